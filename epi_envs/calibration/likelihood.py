"""Fitting a batched model to counts: negative binomial noise, weak priors, Laplace intervals."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, minimize_scalar
from scipy.special import expit, gammaln, logit, ndtri, xlog1py, xlogy
from scipy.stats import nbinom, qmc

from epi_envs.calibration.results import Calibration, Interval
from epi_envs.errors import InputError

Array = NDArray[np.float64]
# From each unknown's candidate values to expected counts[observation, candidate].
Predict = Callable[[dict[str, Array]], Array]

POOR_FIT = 0.3  # The relative error above which a fit draws a warning.
_SCREENED = 256
_STARTS = 4
_REACH = 4.0  # How far the search may go from a prior's centre, in its standard deviations.
_OWN_SIZE = 12
_STEP = 1e-5
_DRAWS, _RUNS = 1024, 64
_UNREACHABLE = 1e15  # The count that stands for a candidate whose simulation blew up.


@dataclass(frozen=True)
class Unknown:
    """A quantity to fit. Its prior is normal on a scale that maps its range to the real line."""

    name: str
    centre: float
    spread: float
    low: float = 0.0
    high: float = np.inf

    def value(self, z: Array) -> Array:
        """The value that lies `z` standard deviations from the centre of the prior."""
        shift = self.spread * z
        if np.isfinite(self.low) and np.isfinite(self.high):
            width = self.high - self.low
            return self.low + width * expit(logit((self.centre - self.low) / width) + shift)
        if np.isfinite(self.low):
            return self.low + (self.centre - self.low) * np.exp(shift)
        if np.isfinite(self.high):
            return self.high - (self.high - self.centre) * np.exp(-shift)
        return self.centre + (abs(self.centre) or 1) * shift


@dataclass(frozen=True)
class Estimate:
    """The posterior's mode `z` and its covariance, in standard deviations of the priors."""

    unknowns: Sequence[Unknown]
    z: Array
    covariance: Array
    sizes: Array  # The negative binomial's for each count, whose variance is mean + mean² / size.
    loss: float  # The negative log-likelihood.
    observed: Array
    expected: Array
    gain: Array  # [unknown, count]: how far `z` moves with each count's residual.

    @property
    def mode(self) -> dict[str, Array]:
        """The best values, as a batch of one."""
        return _values(self.unknowns, self.z[:, None])

    @property
    def size(self) -> float:
        """The geometric mean of the sizes."""
        return float(np.exp(np.log(self.sizes).mean()))

    @property
    def relative_error(self) -> float:
        """The absolute errors together, as a share of all that was observed."""
        return float(np.abs(self.observed - self.expected).sum() / max(self.observed.sum(), 1))

    def with_chance(self, simulate: Predict) -> "Estimate":
        """With the further spread of the modes that runs of the stochastic model would give.

        Chance in the epidemic moves whole stretches of counts together, as their noise does not.
        Counts that lie nearer to the fit than whole people could have none.
        """
        if np.mean((self.observed - self.expected) ** 2 / np.maximum(self.expected, 1)) < 0.25:
            return self
        runs = simulate({name: np.repeat(value, _RUNS) for name, value in self.mode.items()})
        # The data are of an epidemic that did not die out at once.
        runs = runs[:, runs.sum(axis=0) > 0.1 * self.expected.sum()]
        errors = _deviance_residuals(runs, self.expected[:, None], self.sizes[:, None])
        moves = self.gain @ errors
        spread = moves @ moves.T / max(runs.shape[1], 1)
        return replace(self, covariance=self.covariance + spread)

    def predictive_band(self) -> Array:
        """[low and high, observation]: where 95% of counts would fall, were the mode true."""
        return nbinom.ppf([[0.025], [0.975]], self.sizes, self.sizes / (self.sizes + self.expected))

    def calibration(
        self, statistics: Mapping[str, Any], warnings: Iterable[str], **own: Any
    ) -> Calibration:
        """The result with this fit's loss, statistics and warnings. `own` are its other fields."""
        quality = {"relative_error": self.relative_error, "negative_binomial_size": self.size}
        return Calibration(
            loss=self.loss, loss_name="negative log-likelihood", **own,
            statistics={**statistics, **quality}, warnings=[*self.warnings(), *warnings],
        )  # fmt: skip

    def warnings(self) -> list[str]:
        found = [f"The data cannot identify {name}: {why}." for name, why in self.doubts().items()]
        if self.relative_error > POOR_FIT:
            found.append(
                f"The fit is poor: its errors add up to {self.relative_error:.0%} of the counts."
            )
        return found

    def draws(self) -> dict[str, Array]:
        """Values from the normal approximation. The same ones every time."""
        spread = np.linalg.cholesky(self.covariance) @ _normal_points(len(self.z), _DRAWS)
        return _values(self.unknowns, np.clip(self.z[:, None] + spread, -_REACH, _REACH))

    def doubts(self) -> dict[str, str]:
        """For each unknown that the data do not pin down, why."""
        errors = np.sqrt(np.diag(self.covariance))
        correlation = self.covariance / np.outer(errors, errors) - np.eye(len(errors))
        doubts = {}
        for index, unknown in enumerate(self.unknowns):
            partner = int(np.abs(correlation[index]).argmax())
            tied = abs(correlation[index, partner]) > 0.9
            if abs(self.z[index]) > 0.99 * _REACH:
                doubts[unknown.name] = "it ran to the edge of the range searched"
            elif errors[index] > 0.5 or errors[index] * unknown.spread > 0.6:
                doubts[unknown.name] = (
                    f"it trades off against {self.unknowns[partner].name}"
                    if tied
                    else "its value rests mostly on the assumed prior"
                )
        return doubts


def fit_counts(
    predict: Predict,
    observed: Array,
    unknowns: Sequence[Unknown],
    series: NDArray[np.int64] | None = None,
) -> Estimate:
    """Find the posterior's mode. `series` numbers the time series that each count belongs to."""
    problem = _Problem(predict, observed, unknowns)
    # A rough likelihood first: a sharp one, far from the data, is all cliffs.
    size, weight = np.full(len(observed), 5.0), 1.0
    candidates = np.column_stack(
        [np.zeros(len(unknowns)), _normal_points(len(unknowns), _SCREENED)]
    )
    misfit = np.sum(problem.residuals(candidates, size, weight) ** 2, axis=0)
    starts = candidates.T[np.argsort(misfit)[:_STARTS]]
    z, _, _ = min((problem.descend(z, size, weight) for z in starts), key=lambda found: found[1])
    for _ in range(4):
        expected = problem.expected(z[:, None])[:, 0]
        size = _fit_sizes(observed, expected, series)
        errors = _deviance_residuals(observed, expected, size)
        weight = _independent_share(errors, series) * max(1 - len(z) / len(observed), 0.1)
        z, _, jacobian = problem.descend(z, size, weight)
    expected = problem.expected(z[:, None])[:, 0]
    if expected.max() >= _UNREACHABLE:
        raise InputError(
            "The model cannot be simulated near these data. Check their unit, or start from a "
            "scenario that is closer to them."
        )
    covariance = np.linalg.inv(jacobian.T @ jacobian)
    loss = _negative_log_likelihood(observed, expected, size)
    covariance = (covariance + covariance.T) / 2
    gain = covariance @ jacobian[: len(observed)].T * np.sqrt(weight)
    return Estimate(unknowns, z, covariance, size, loss, observed, expected, gain)


def intervals(draws: Mapping[str, Array]) -> dict[str, Interval]:
    """The middle 95% of each quantity's draws."""
    ends = {name: np.quantile(values, [0.025, 0.975]) for name, values in draws.items()}
    return {name: (float(low), float(high)) for name, (low, high) in ends.items()}


@dataclass(frozen=True)
class _Problem:
    """The negative log-posterior as a sum of squares, so that Gauss-Newton steps apply."""

    predict: Predict
    observed: Array
    unknowns: Sequence[Unknown]

    def expected(self, z: Array) -> Array:
        counts = self.predict(_values(self.unknowns, z))
        return np.where(np.isfinite(counts), np.clip(counts, 1e-9, _UNREACHABLE), _UNREACHABLE)

    def residuals(self, z: Array, size: Array, weight: float) -> Array:
        errors = _deviance_residuals(self.observed[:, None], self.expected(z), size[:, None])
        return np.vstack([np.sqrt(weight) * errors, z])

    def descend(self, z: Array, size: Array, weight: float) -> tuple[Array, float, Array]:
        """The nearest minimum, its height, and the Jacobian there."""
        shifts = _STEP * np.hstack([np.zeros((len(z), 1)), np.eye(len(z)), -np.eye(len(z))])

        # A batch costs little more than one run, so the slopes come with each value.
        @lru_cache(maxsize=1)
        def around(*at: float) -> Array:
            return self.residuals(np.array(at)[:, None] + shifts, size, weight)

        found = least_squares(
            lambda at: around(*at)[:, 0].copy(),
            np.clip(z, -_REACH, _REACH),
            lambda at: np.subtract(*np.hsplit(around(*at)[:, 1:], 2)) / (2 * _STEP),
            bounds=(-_REACH, _REACH),
            ftol=1e-6,
            max_nfev=40,
        )
        return found.x, found.cost, found.jac


def _values(unknowns: Sequence[Unknown], z: Array) -> dict[str, Array]:
    return {unknown.name: unknown.value(row) for unknown, row in zip(unknowns, z, strict=True)}


def _normal_points(dimensions: int, count: int) -> Array:
    return ndtri(qmc.Sobol(dimensions, seed=0).random(count)).T


def _deviance_residuals(observed: Array, expected: Array, size: Array) -> Array:
    gap = observed - expected
    # log1p keeps the digits where the fit is close; a plain logarithm, where it is far off.
    close = np.abs(gap) < 0.5 * expected
    own = np.where(
        close, xlog1py(observed, close * gap / expected), xlogy(observed, observed / expected)
    )
    shared = np.where(
        close,
        np.log1p(close * gap / (expected + size)),
        np.log((observed + size) / (expected + size)),
    )
    return np.sign(gap) * np.sqrt(2 * np.maximum(own - (observed + size) * shared, 0))


def _negative_log_likelihood(observed: Array, expected: Array, size: Array) -> float:
    ways = gammaln(observed + size) - gammaln(size) - gammaln(observed + 1)
    chance = xlogy(observed, expected / (expected + size)) - size * np.log1p(expected / size)
    return -float(np.sum(ways + chance))


def _fit_sizes(observed: Array, expected: Array, series: NDArray[np.int64] | None) -> Array:
    """Beds are counted more exactly than cases, so a series that is long enough has its own."""
    series = np.zeros(len(observed), np.int64) if series is None else series
    groups = np.where(np.bincount(series)[series] >= _OWN_SIZE, series, -1)
    sizes = np.empty(len(observed))
    for group in np.unique(groups):
        own = groups == group
        basis = own if own.sum() >= _OWN_SIZE else slice(None)
        sizes[own] = _fit_size(observed[basis], expected[basis])
    return sizes


def _fit_size(observed: Array, expected: Array) -> float:
    found = minimize_scalar(
        lambda log_size: _negative_log_likelihood(observed, expected, np.exp(log_size)),
        bounds=(np.log(0.05), np.log(1e6)),
    )
    return float(np.exp(found.x))


def _independent_share(errors: Array, series: NDArray[np.int64] | None) -> float:
    """The effective share of the observations, if their errors are first-order autoregressive.

    A simple model misses real data in long runs. Taking each week as fresh evidence would give
    intervals that are far too narrow.
    """
    neighbours = errors[1:] * errors[:-1]
    if series is not None:
        neighbours = neighbours[series[1:] == series[:-1]]
    # Errors far below the counting noise, as in exact data, are no sign of a poor model.
    correlation = np.clip(neighbours.sum() / max(errors @ errors, 0.25 * len(errors)), 0, 0.9)
    return float((1 - correlation) / (1 + correlation))
