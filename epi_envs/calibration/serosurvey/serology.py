"""The force of infection, from who tests positive after how long an exposure."""

import warnings
from dataclasses import dataclass

import numpy as np
import statsmodels.api as sm
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, logit, xlogy
from statsmodels.genmod.generalized_linear_model import GLMResults
from statsmodels.tools.numdiff import approx_hess

from epi_envs.calibration.results import Interval
from epi_envs.errors import InputError
from epi_envs.tables.surveys import Survey

Array = NDArray[np.float64]

# Above this standard error on the log scale, a 95% interval spans a factor of 50.
_UNIDENTIFIED_LOG_ERROR = 1.0


@dataclass(frozen=True)
class WeibullFit:
    """Prevalence after t years is 1 − exp(−alpha·t^beta), with every covariate at 0."""

    alpha: float
    beta: float
    hazard_ratios: dict[str, float]
    intervals: dict[str, Interval]
    deviance: float
    pearson_chi2: float
    degrees_of_freedom: int
    aic: float
    warnings: list[str]

    def prevalence(self, years: Array) -> Array:
        return -np.expm1(-self.alpha * years**self.beta)


@dataclass(frozen=True)
class TwoHazards:
    """A share of people at a low constant hazard, and the rest at a high one, per year."""

    low_share: float
    low: float
    high: float
    deviance: float
    aic: float
    # [draw, the three above], by a normal approximation. None if the data cannot tell two groups.
    draws: Array | None

    def prevalence(self, years: Array) -> Array:
        return 1 - _escape(self.low_share, self.low, self.high, years)


def fit_weibull(survey: Survey, *, constant: bool = False, covariates: bool = True) -> WeibullFit:
    """A binomial GLM with a complementary log-log link. `constant` holds beta at 1."""
    _check(survey)
    log_years = np.log(survey.years)
    terms = survey.covariates if covariates else {}
    columns = [np.ones_like(log_years), *([] if constant else [log_years]), *terms.values()]
    fit = _glm(survey, np.column_stack(columns), log_years if constant else None)

    names = ["alpha", *([] if constant else ["beta"]), *terms]
    rows = np.column_stack([fit.params, fit.conf_int()])
    logged = [n for n in range(len(names)) if constant or n != 1]
    rows[logged] = np.exp(np.clip(rows[logged], -700, 700))
    # A covariate's error is judged over its own spread, so that its unit does not matter.
    errors = fit.bse * [np.std(column) or 1 for column in columns]
    doubts = [
        f"The survey cannot identify {name}: its 95% interval is {low:.3g} to {high:.3g}."
        for name, error, (_, low, high) in zip(names, errors, rows, strict=True)
        if not error < _UNIDENTIFIED_LOG_ERROR
    ]
    beta = 1.0 if constant else float(rows[1, 0])
    if beta <= 0:
        doubts.append("Prevalence falls with duration, which no force of infection can explain.")
    return WeibullFit(
        alpha=float(rows[0, 0]),
        beta=beta,
        hazard_ratios=dict(zip(terms, rows[len(names) - len(terms) :, 0].tolist(), strict=True)),
        intervals={name: tuple(row[1:].tolist()) for name, row in zip(names, rows, strict=True)},
        deviance=float(fit.deviance),
        pearson_chi2=float(fit.pearson_chi2),
        degrees_of_freedom=int(fit.df_resid),
        aic=float(fit.aic),
        warnings=doubts,
    )


def fit_two_hazards(survey: Survey) -> TwoHazards:
    """Maximum likelihood for two groups, each with a constant hazard. This is no GLM."""
    constant = fit_weibull(survey, constant=True, covariates=False)
    negative = survey.tested - survey.positive

    def unpack(x: Array) -> tuple[float, float, float]:
        return float(expit(x[0])), float(np.exp(x[1])), float(np.exp(x[1] + x[2]))

    def deviance(x: Array) -> float:
        escape = np.clip(_escape(*unpack(x), survey.years), 1e-15, 1 - 1e-15)
        return 2 * float(
            np.sum(xlogy(survey.positive, survey.positive / (survey.tested * (1 - escape))))
            + np.sum(xlogy(negative, negative / (survey.tested * escape)))
        )

    centre = np.log(constant.alpha)
    bounds = [(-5, 5), (centre - 6, centre + 1), (0, 8)]
    starts = [(logit(share), centre - gap / 2, gap) for share in (0.3, 0.7) for gap in (1, 3)]
    best = min((minimize(deviance, x, bounds=bounds) for x in starts), key=lambda r: r.fun)
    # The two AICs share the saturated likelihood, and this model has two more parameters.
    aic = constant.aic + best.fun - constant.deviance + 4
    information = approx_hess(best.x, deviance) / 2
    draws = None
    if np.linalg.eigvalsh(information).min() > _UNIDENTIFIED_LOG_ERROR**-2 / 4:
        rng = np.random.default_rng(0)
        points = rng.multivariate_normal(best.x, np.linalg.inv(information), 400)
        draws = np.array([unpack(x) for x in points])
    return TwoHazards(*unpack(best.x), float(best.fun), float(aic), draws)


def _escape(low_share: float, low: float, high: float, years: Array) -> Array:
    return low_share * np.exp(-low * years) + (1 - low_share) * np.exp(-high * years)


def _check(survey: Survey) -> None:
    if survey.positive.sum() in (0, survey.tested.sum()):
        raise InputError(
            "Everyone in the survey has the same result, so no force of infection follows from "
            "it. Check the column of results."
        )
    if np.unique(survey.years).size < 3:
        raise InputError(
            "The survey has fewer than three different durations. Give each person's own, or "
            "narrower groups."
        )


def _glm(survey: Survey, design: Array, offset: Array | None) -> GLMResults:
    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise InputError(
            f"One of the covariates ({', '.join(survey.covariates)}) is constant, or follows from "
            "the others. Leave it out."
        )
    outcomes = np.column_stack([survey.positive, survey.tested - survey.positive])
    family = sm.families.Binomial(sm.families.links.CLogLog())
    # Separation shows as a huge standard error, which the caller reports in plain words.
    with warnings.catch_warnings(action="ignore"):
        return sm.GLM(outcomes, design, family, offset=offset).fit(tol=1e-12, maxiter=200)
