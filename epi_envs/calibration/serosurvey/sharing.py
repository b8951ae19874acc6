"""From a serosurvey to the sharing rates and the endemic start of the hepatitis C models."""

import numpy as np
from scipy.linalg import null_space
from scipy.special import ndtri

from epi_envs.calibration.forward_model import Array
from epi_envs.calibration.likelihood import intervals
from epi_envs.calibration.results import Calibration, Panel, fitted
from epi_envs.calibration.serosurvey.serology import (
    TwoHazards,
    WeibullFit,
    fit_two_hazards,
    fit_weibull,
)
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import substitute
from epi_envs.errors import InputError, option
from epi_envs.tables.surveys import Survey

# The endings of each group's `force` and `sharing_rate`.
GROUPS = {"hcv": ("",), "hcv-two-groups": ("_low", "_high")}
_DRAWS = 32
_PLOTTED_GROUPS = 12


def fit_serosurvey(task: Task, survey: Survey) -> Calibration:
    """Sharing rates at which the endemic force of infection is the survey's constant hazard.

    The models have no duration of injecting, so the Weibull fit describes the survey and tests
    that assumption, but gives them no parameter.
    """
    weibull, constant = fit_weibull(survey), fit_weibull(survey, constant=True)
    overall = fit_weibull(survey, constant=True, covariates=False)
    result = Calibration(
        "serosurvey",
        "Binomial GLM of seroprevalence on duration. The sharing rates reproduce its constant "
        "hazards at the endemic state.",
        {"alpha": weibull.alpha, "beta": weibull.beta, **weibull.hazard_ratios},
        weibull.deviance,
        "deviance of the Weibull fit",
        {},
        [],
        dict(weibull.intervals),
        statistics={
            "people": int(survey.tested.sum()),
            "positive": int(survey.positive.sum()),
            "weibull": {
                "deviance": weibull.deviance,
                "aic": weibull.aic,
                "degrees_of_freedom": weibull.degrees_of_freedom,
            },
            "constant": {"deviance": constant.deviance, "aic": constant.aic},
        },
        notes=list(survey.notes),
        warnings=list(weibull.warnings),
    )
    curves: dict[str, WeibullFit | TwoHazards] = {
        "Weibull": fit_weibull(survey, covariates=False),
        "constant hazard": overall,
    }
    if survey.covariates:
        result.notes.append(
            "Covariates are given as hazard ratios. The sharing rates and the plot are for "
            "everyone together."
        )
    if len(GROUPS[task.model.name]) == 1:
        values = _one_group(task, overall, result)
        if constant.aic > weibull.aic + 2:
            result.warnings.append(
                f"The hazard is not constant (AIC {constant.aic:.1f}, against {weibull.aic:.1f} "
                "for the Weibull), but one group assumes so. Consider "
                f"{option('env', 'hcv-two-groups')}."
            )
    else:
        curves["two hazards"] = two = fit_two_hazards(survey)
        values = _two_groups(task, two, result)
        if two.draws is None or two.aic > overall.aic:
            result.warnings.append(
                f"The data cannot identify two groups (AIC {two.aic:.1f}, against "
                f"{overall.aic:.1f} for one). Use {option('env', 'hcv')}, or a larger survey."
            )
    for name, value in values.items():
        start = name.startswith("initial_")
        result.params[name] = fitted(value, "the endemic state" if start else "fit to a serosurvey")
        result.estimates |= {} if start else {name: value}
    result.panels.append(_panel(survey, curves))
    return result


def endemic(task: Task, hazards: Array, **changes: float) -> dict[str, float]:
    """The sharing rates and starting counts at which each group's force rests at its hazard."""
    model, equations, groups = task.model, task.equations, GROUPS[task.model.name]
    forces = equations.bind([model.definitions[f"force{group}"] for group in groups])
    lowest = [lever.low for lever in task.levers]

    # With the forces known, the flows are linear in the compartments.
    linear = substitute(equations.derivative, dict(zip(forces, map(float, hazards), strict=True)))
    rest = null_space(np.array(task.evaluate(linear, np.eye(len(linear)), lowest, values=changes)))
    state = np.abs(rest[:, 0]) / np.abs(rest[:, 0]).sum() * task.population

    names, rates = [f"sharing_rate{group}" for group in groups], np.ones(len(groups))
    # A force is its own rate times a risk that depends only on the ratio of the rates.
    for _ in range(200):
        tried = changes | dict(zip(names, rates, strict=True))
        now = np.array(task.evaluate(forces, state, lowest, values=tried))
        if rest.shape[1] > 1 or not (now > 1e-9 * hazards).all():
            raise InputError(
                "This scenario has no endemic state to match the survey to: people must enter and "
                f"leave, and needles must infect. Use {option('scenario', 'default')}, or raise mu."
            )
        if np.allclose(now, hazards, rtol=1e-10, atol=0):
            break
        rates *= hazards / now
    names += [compartment.start for compartment in model.compartments.values()]
    return dict(zip(names, map(float, [*rates, *state]), strict=True))


def _one_group(task: Task, fit: WeibullFit, result: Calibration) -> dict[str, float]:
    ends = fit.intervals["alpha"]
    low, high = (endemic(task, np.array([end]))["sharing_rate"] for end in ends)
    result.estimates["hazard"] = fit.alpha
    result.intervals |= {"hazard": ends, "sharing_rate": (low, high)}
    # The interval is symmetric in the logarithm.
    scores = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS) / ndtri(0.975)
    hazards = fit.alpha * (ends[1] / ends[0]) ** (scores / 2)
    result.draws = _by_name([endemic(task, np.array([hazard])) for hazard in hazards])
    return endemic(task, np.array([fit.alpha]))


def _by_name(draws: list[dict[str, float]]) -> dict[str, np.ndarray]:
    return {name: np.array([each[name] for each in draws]) for name in draws[0]}


def _two_groups(task: Task, fit: TwoHazards, result: Calibration) -> dict[str, float]:
    def values(share: float, low: float, high: float) -> dict[str, float]:
        found = endemic(task, np.array([low, high]), low_risk_share=share)
        return {"hazard_low": low, "hazard_high": high, "low_risk_share": share, **found}

    best = values(fit.low_share, fit.low, fit.high)
    result.statistics["two_hazards"] = {"deviance": fit.deviance, "aic": fit.aic}
    if fit.draws is not None:
        result.draws = drawn = _by_name([values(*draw) for draw in fit.draws])
        shown = [name for name in best if not name.startswith("initial_")]
        result.intervals |= intervals({name: drawn[name] for name in shown})
    result.estimates |= {name: best.pop(name) for name in ("hazard_low", "hazard_high")}
    return best


def _panel(survey: Survey, curves: dict[str, WeibullFit | TwoHazards]) -> Panel:
    edges = np.quantile(survey.years, np.linspace(0, 1, _PLOTTED_GROUPS + 1)[1:-1])
    _, group = np.unique(np.searchsorted(edges, survey.years), return_inverse=True)
    tested = np.bincount(group, survey.tested)
    years = np.linspace(0.01, 1, 200) * survey.years.max()
    return Panel(
        "Seroprevalence, in groups of similar duration",
        "years of exposure",
        "share seropositive",
        np.bincount(group, survey.years * survey.tested) / tested,
        np.bincount(group, survey.positive) / tested,
        years,
        {name: fit.prevalence(years) for name, fit in curves.items()},
    )
