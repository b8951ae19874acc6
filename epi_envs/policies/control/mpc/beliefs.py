"""What MPC believes: its hypotheses about the world, and the filter fed from its observations."""

from dataclasses import replace
from math import log, sqrt

import numpy as np

from epi_envs.engine.problem.observation import HALF_LOG_RANGE, SMALLEST_SHARE
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import symbols_in
from epi_envs.policies.control.filtering.hypotheses import Hypothesis, RandomWalk
from epi_envs.policies.control.filtering.mixture import Filter

# The members of all hypotheses together.
_MEMBERS = 360
_REVIVAL, _MAX_LATENESS = 0.01, 6


def hypotheses(task: Task) -> list[Hypothesis]:
    """That the scenario is right, and the ways in which it may not be. All sizes are assumed.

    The robust form says that faults are common, and of which kinds. Elsewhere they are held to be
    rare, and it takes strong evidence to leave the scenario.
    """
    pace = 1 / sqrt(task.steps)  # of a walk whose spread at the horizon is 1
    anything = Hypothesis(
        widening=1.8,
        transmission=RandomWalk(walk=0.6 * pace),
        reporting=RandomWalk(0.6, 0.2 * pace, correlation=0.8),
        effect=RandomWalk(0.25, 0.3 * pace, log(0.85), correlation=0.5),
    )
    foreign = replace(anything, noise=0.2, lumpy=True, outliers=0.02)
    if not task.robust:
        return [Hypothesis(), replace(anything, weight=0.004), replace(foreign, weight=0.001)]
    return [
        Hypothesis(0.3),
        Hypothesis(0.2, reporting=RandomWalk(0.6, correlation=0.95)),
        Hypothesis(0.12, effect=RandomWalk(0.2, centre=log(0.72), correlation=0.9)),
        Hypothesis(0.16, fatigue=RandomWalk(0.18, centre=0.35)),
        Hypothesis(
            0.16, transmission=RandomWalk(walk=0.3 * pace), drift=RandomWalk(0.2, centre=0.1)
        ),
        replace(anything, weight=0.05),
        replace(foreign, weight=0.01),
    ]


class Beliefs:
    """For a batch of episodes, whose observations have the entries `names`."""

    def __init__(self, task: Task, episodes: int, names: list[str], fineness: float = 1):
        self._task, self._column = task, {name: i for i, name in enumerate(names)}
        held = hypotheses(task) if task.uncertain else [Hypothesis()]
        self.filter = Filter(
            task,
            held,
            episodes=episodes,
            members=_MEMBERS // len(held) if task.uncertain else 1,
            revival=_REVIVAL,
            max_lateness=_MAX_LATENESS,
            fineness=fineness,
        )

    def hear(self, observations: np.ndarray, step: int, levels: np.ndarray) -> None:
        """Take in what is seen before `step`, after the levers stood at `levels`."""
        if step:
            self.filter.advance(levels)
        if self._task.surveillance:
            self.filter.observe(self._counts(observations.astype(float)))
        else:
            self.filter.observe_state(self._shares(observations.astype(float)))

    def _counts(self, observations: np.ndarray) -> np.ndarray:
        """[episode, series]: the newest reports, with NaN for those marked as missing."""
        series, column = self.filter.series, self._column
        shares = _share(observations[:, [column[each.entries[0]] for each in series]])
        counts = np.rint(shares * self._sizes())
        if self._task.robust:
            counts[observations[:, [column[x.missing_entries[0]] for x in series]] > 0.5] = np.nan
        return counts

    def _sizes(self) -> np.ndarray:
        """The people of whom each series is shown as a share. Their number may be unknown too."""
        task, known = self._task, self.filter
        sizes = [each.size for each in known.series]
        read = symbols_in(*(size for size in sizes if size is not task.equations.heads))
        if {x.value for x in read}.isdisjoint([*task.scenario.priors, *task.model.formulas]):
            return np.array(task.evaluate(sizes))
        return np.einsum("eh,ehs->es", known.weights, known.ensemble.now(sizes).mean(axis=2))

    def _shares(self, observations: np.ndarray) -> np.ndarray:
        """[episode, compartment]: shares, and for a counter its count if that is observed."""
        compartments, column = self._task.model.compartments.values(), self._column
        shares = np.full((len(observations), len(compartments)), np.nan)
        for i, each in enumerate(compartments):
            if each.role == "infected":
                shares[:, i] = _share(observations[:, column[f"log_{each.name}"]])
            elif each.name in column:
                shares[:, i] = observations[:, column[each.name]]
            if each.is_counter:
                shares[:, i] *= self._task.population / np.maximum(1 - shares[:, i], 1e-9)
        return shares


def _share(log_share: np.ndarray) -> np.ndarray:
    """The share behind an observed logarithm."""
    return np.maximum(np.exp((log_share - 1) * HALF_LOG_RANGE) - SMALLEST_SHARE, 0)
