"""What can be known of the state and the parameters from counts alone.

Each hypothesis about drift and noise has an ensemble Kalman filter, and the filters are weighted by
their likelihoods. Unlike a particle filter, they do not collapse on fixed parameters.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy, deepcopy
from dataclasses import dataclass

import numpy as np

from epi_envs.engine.problem.observation import SMALLEST_SHARE
from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.reports import Reported
from epi_envs.engine.problem.sections import Surveillance
from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import Expr
from epi_envs.policies.control.filtering.ensemble import Ensemble
from epi_envs.policies.control.filtering.hypotheses import Hypothesis
from epi_envs.policies.control.filtering.midway import begin_midway
from epi_envs.policies.control.filtering.square_root import Measurements
from epi_envs.policies.control.filtering.unknowns import member_mean

# The least error allowed to a logarithm, which stands for all that a linear update gets wrong.
_REPORT_ERROR, _STATE_ERROR = 0.03, 0.003
# Until the first report has come, the chance that a zero stands for one that is late.
_LATE = 0.05


def counted(task: Task, name: str, value: Expr, is_flow: bool, settings: Surveillance) -> Reported:
    """A series for `Filter` that counts any declared expression, whatever the task reports."""
    equations = _flexible(task).equations
    bound = equations.bind([value])[0]
    return Reported(name, name, bound, is_flow, equations.heads, None, settings)


@dataclass(frozen=True)
class Judgement:
    """What was made of one step's counts. Each is [episode, series], and NaN without a count.

    `expected` is the count foreseen, `miss` how many standard deviations the one seen lay above it,
    and `doubt` the chance that it was a false zero or an outlier.
    """

    expected: np.ndarray
    miss: np.ndarray
    doubt: np.ndarray


@dataclass(frozen=True)
class Draws:
    """Joint draws, by [episode, draw]. `values` has an array for each parameter that varies.

    `reporting` [..., series] is the share reported, `expected` the mean of the reports now due,
    and `counts` those reports with their noise. A report that is not due yet is NaN.
    """

    values: Values
    state: np.ndarray
    effective_r: np.ndarray
    reporting: np.ndarray
    expected: np.ndarray
    counts: np.ndarray


class Filter:
    """Follows `episodes` at once. Each step is an `advance` and then, if there are counts, an
    `observe`. It starts from the scenario's start, at the beginning of `step`.

    `series` are those that the task reports, unless they are given. A hypothesis whose weight falls
    below `revival` times its first begins again from the members of the best, since it may come
    true later. The series that are not exact may be up to `max_lateness` steps later than they
    say, which is read from how long the first report takes.
    """

    def __init__(
        self,
        task: Task,
        hypotheses: Sequence[Hypothesis] = (Hypothesis(),),
        series: Sequence[Reported] | None = None,
        *,
        episodes: int = 1,
        members: int = 128,
        step: float = 0,
        revival: float | np.ndarray = 0.0,
        max_lateness: int = 0,
        fineness: float = 1.0,
    ):
        self.task, self.hypotheses = (task := _flexible(task)), hypotheses
        if series is None:
            series = task.reports if task.surveillance else []
        self.series, self._max_lateness = series, max_lateness
        self.ensemble = Ensemble(task, hypotheses, series, episodes, members, fineness)
        self.ensemble.step = step
        first = self._each("weight")[:, 0] / self._each("weight").sum()
        # [episode, hypothesis], and [episode]: of all the counts so far, as a density of counts.
        self.weights, self.log_likelihood = np.tile(first, (episodes, 1)), np.zeros(episodes)
        self._floor = revival * first
        settings = [each.settings for each in series]
        self._delays = np.array([each.delay for each in settings], int)
        self._inexact = np.array([not each.exact for each in settings], bool)
        self._shares = np.array([each.reporting for each in settings])
        self._own_noise = np.array([each.noise for each in settings])
        further = [np.broadcast_to(each.noise, len(series)) for each in hypotheses]
        self._noise = np.hypot(self._own_noise, further)[:, None]
        self.lateness, self._waiting = np.zeros(episodes, int), np.full(episodes, max_lateness > 0)
        self._least = np.full(episodes, np.inf)
        self._sides = np.zeros((episodes, len(hypotheses), len(series)))

    def begin_midway(
        self, counts: np.ndarray, levels: np.ndarray, spread: float = 1.0, steady: bool = True
    ) -> None:
        """Before the first step, put in place of the scenario's infected an epidemic of about the
        size that gives `counts` [episode, series] at `levels`, within a lognormal `spread`.

        If `steady`, transmission is centred where the effective R is 1.
        """
        self.ensemble.levels = self._by_episode(levels)
        begin_midway(self.ensemble, self._by_episode(counts) / self._shares, spread, steady)

    def adopt(self, other: Filter, hypotheses: slice) -> None:
        """Give these `hypotheses` the members that they have in a copy at the same step."""
        self.ensemble.columns[:, hypotheses] = other.ensemble.columns[:, hypotheses]
        self.ensemble.state[:, hypotheses] = other.ensemble.state[:, hypotheses]

    def advance(self, levels: np.ndarray, reaction: float | None = None, aim: float = 1) -> None:
        """Go through a step at `levels` [episode, lever]. `reaction` replaces the hypotheses'.

        It pulls the effective R toward `aim`.
        """
        shares = self._each("reaction") if reaction is None else np.array([reaction])
        kept = 1 + self._delays.max(initial=0) + self.lateness.max()
        self.ensemble.advance(self._by_episode(levels), shares, kept, aim)

    def observe(self, counts: np.ndarray, completeness: np.ndarray | float = 1.0) -> Judgement:
        """Take in the reports [episode, series] that came after the last step, with NaN for none.

        A count that is still incomplete holds about the share `completeness` of what it will.
        """
        counts, part = self._by_episode(counts), self._by_episode(completeness)[:, None]
        due = self._lags() < self.ensemble.recent.shape[-2]
        counts = np.where(due & (counts >= 0), counts, np.nan)
        if not due.any():
            return Judgement(counts, counts, counts)
        self._measure_lumps(counts)
        grain, seen = self.ensemble.grain, counts[:, None]
        lumps = self._expected() * part[:, None] / grain
        typical = lumps * np.exp(-(self._noise**2) / 2)
        # These follow the mean and variance of log(n + ½) for a Poisson count n, down to 0.
        predicted = np.log(typical + np.exp(-0.9 * np.minimum(typical, 50)) / 2)
        middle = np.maximum(np.exp(member_mean(predicted)[:, :, 0]) - 0.5, 0)
        variance = self._noise[:, 0] ** 2 + _REPORT_ERROR**2 + (middle + 0.1) / (middle**2 + 1)
        variance += (np.log(part) / 2) ** 2
        zero, chance = seen == 0, np.array(np.nan)
        if zero.any():
            spread = self._noise**2 + _REPORT_ERROR**2
            chance = member_mean(np.exp(-np.log1p(spread * lumps) / spread))[:, :, 0]
        late = _LATE * (self._waiting[:, None, None] & self._inexact)
        faulty = np.where(zero, np.maximum(self._each("false_zeros"), late), self._each("outliers"))
        logs = np.log(seen / grain[..., 0] + 0.5)
        evidence = Measurements(logs, variance, faulty, np.where(zero, chance, np.nan), self._sides)
        expected = self._mean(member_mean(lumps)[:, :, 0] * grain[..., 0])
        verdict = self.ensemble.update(predicted, evidence)

        side = np.sign(verdict.miss) * (verdict.doubt > 0.5)
        self._sides = np.where(seen > 0, side, self._sides)
        miss = self._mean(verdict.miss)
        stretch = np.where(seen > 0, logs + np.log(grain[..., 0]), 0)
        self._weigh((verdict.log_density - stretch).sum(axis=-1))
        doubt = self._mean(verdict.doubt)
        self._time(due, (counts > 0) | ((counts == 0) & (doubt < 0.5)))
        self._revive()
        return Judgement(*(np.where(np.isnan(counts), np.nan, x) for x in (expected, miss, doubt)))

    def observe_state(self, shares: np.ndarray) -> None:
        """Take in each compartment's share of its species, as [episode, compartment].

        For a counter it is the count, or NaN. What that leaves open is parameters and head counts.
        """
        ensemble, compartments = self.ensemble, self.task.model.compartments.values()
        people = np.array([not each.is_counter for each in compartments])
        kinds = [each.species for each in compartments]
        species = np.equal.outer(kinds, kinds)[:, people].astype(float)
        totals, known = np.maximum(ensemble.state @ species, 1e-100), shares[:, None, None]
        least = np.maximum(ensemble.offset / member_mean(totals), SMALLEST_SHARE)
        predicted = np.log(ensemble.state[..., people] / totals + least)
        # The members' noise is only roughly that of a step, so exact shares would mislead.
        variance = _STATE_ERROR**2 + 2 * predicted.var(axis=2)
        seen, never = np.log(known[..., people] + least)[:, :, 0], np.zeros(1)
        verdict = ensemble.update(
            predicted, Measurements(seen, variance, never, never + np.nan, never)
        )
        self._weigh(verdict.log_density.sum(axis=-1))
        self._revive()
        counts = known[..., people] * (ensemble.state @ species)
        ensemble.state = np.where(people | np.isnan(known), ensemble.state, known)
        ensemble.state[..., people] = np.rint(counts) if self.task.stochastic else counts

    def forget(self, names: Sequence[str]) -> None:
        """Put these parameters back to their priors, as when the counts can say nothing of them.

        A finite ensemble would learn of them all the same, from chance correlations.
        """
        ensemble, columns = self.ensemble, [self.ensemble.unknowns.drawn.index(x) for x in names]
        ensemble.columns[..., columns] = ensemble.prior[..., columns]

    def latest(self) -> np.ndarray:
        """[episode, series]: the mean of what each truly came to in the last step."""
        return self._mean(member_mean(self.ensemble.recent[..., 0, :])[:, :, 0])

    def draws(self, count: int) -> Draws:
        """Members in proportion to their hypotheses' weights.

        Until the next `observe` they are the same members, so that steps ahead join up into paths.
        """
        ensemble, places = self.ensemble, (np.arange(count) + 0.5) / count
        hypothesis = (places[:, None] > self.weights.cumsum(axis=1)[:, None, :-1]).sum(axis=-1)
        at = np.arange(len(hypothesis))[:, None], hypothesis, np.arange(count) % ensemble.members
        due = self._lags() < ensemble.recent.shape[-2]
        expected = np.where(due[:, None], self._expected()[at], np.nan)
        random = np.random.default_rng(seed_for(Purpose.ESTIMATION, 1 + round(ensemble.step)))
        noise, grain = self._noise[hypothesis, 0], ensemble.grain[at[0], hypothesis, 0]
        mean = expected * np.exp(noise * random.standard_normal(expected.shape) - noise**2 / 2)
        counts = grain * random.poisson(np.minimum(np.nan_to_num(mean) / grain, 1e15))
        return Draws(
            ensemble.unknowns.values(ensemble.columns[at]),
            ensemble.state[at],
            ensemble.effective_r()[at],
            self._shares * ensemble.unknowns.reporting(ensemble.columns[at]),
            expected,
            np.where(due[:, None], counts, np.nan),
        )

    def copy(self) -> Filter:
        """One that goes on by itself, as into a forecast."""
        twin, ensemble = copy(self), copy(self.ensemble)
        for name in ("columns", "state", "recent", "random"):
            setattr(ensemble, name, deepcopy(getattr(ensemble, name)))
        twin.ensemble = ensemble
        return twin

    def _each(self, name: str) -> np.ndarray:
        """[hypothesis, 1]"""
        return np.array([[getattr(each, name)] for each in self.hypotheses], float)

    def _by_episode(self, given: np.ndarray | float) -> np.ndarray:
        rows = np.atleast_2d(np.asarray(given, float))
        return np.broadcast_to(rows, (len(self.weights), rows.shape[1]))

    def _mean(self, each: np.ndarray) -> np.ndarray:
        """Of [episode, hypothesis, series], by the hypotheses' weights."""
        return (self.weights[..., None] * each).sum(axis=1)

    def _lags(self) -> np.ndarray:
        """[episode, series]: how many steps ago the reports now due were counted."""
        return self._delays + self.lateness[:, None] * self._inexact

    def _expected(self) -> np.ndarray:
        """[episode, hypothesis, member, series]: the mean of the reports now due."""
        ensemble = self.ensemble
        shares = self._shares * ensemble.unknowns.reporting(ensemble.columns)
        if not (kept := ensemble.recent.shape[-2]):
            return 0 * shares
        episodes, series = np.ix_(*map(np.arange, self._lags().shape))
        true = ensemble.recent[episodes, :, :, np.minimum(self._lags(), kept - 1), series]
        return shares * np.moveaxis(true, 1, -1)

    def _measure_lumps(self, counts: np.ndarray) -> None:
        """Exact series are left out, since some are planned amounts, such as doses."""
        least = counts.min(axis=1, where=(counts > 0) & self._inexact, initial=np.inf)
        self._least = np.minimum(self._least, least)
        lumps = np.where(self._least < np.inf, np.maximum(self._least, 1), 1)
        self.ensemble.grain = np.where(self._each("lumpy"), lumps[:, None, None], 1)[..., None]

    def _weigh(self, log_densities: np.ndarray) -> None:
        with np.errstate(divide="ignore"):
            logs = np.log(self.weights) + log_densities
        best = logs.max(axis=1, keepdims=True)
        weights = np.exp(logs - best)
        self.log_likelihood = self.log_likelihood + best[:, 0] + np.log(weights.sum(axis=1))
        self.weights = weights / weights.sum(axis=1, keepdims=True)

    def _revive(self) -> None:
        if (fallen := self.weights < self._floor).any():
            self.ensemble.replace(fallen, self.weights.argmax(axis=1))
            weights = np.maximum(self.weights, self._floor)
            self.weights = weights / weights.sum(axis=1, keepdims=True)

    def _time(self, due: np.ndarray, arrived: np.ndarray) -> None:
        """Each step in which reports are due and the first has still not come, they are later.

        A wait beyond `max_lateness` was a gap instead.
        """
        waiting = self._waiting & ~(arrived & self._inexact).any(axis=1)
        lateness = self.lateness + (waiting & (due & self._inexact).any(axis=1))
        gap = lateness > self._max_lateness
        self.lateness, self._waiting = np.where(gap, 0, lateness), waiting & ~gap


def _flexible(task: Task) -> Task:
    """`task` as it is assumed to be, with a world's parameters for the members to vary."""
    return task.assumed.in_world({})
