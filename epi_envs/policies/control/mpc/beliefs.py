"""What MPC believes: its hypotheses about the world, and the filter fed from its observations."""

from math import log, sqrt

import numpy as np

from epi_envs.engine.problem.observation import HALF_LOG_RANGE, SMALLEST_SHARE
from epi_envs.engine.problem.task import Task
from epi_envs.policies.control.filtering.hypotheses import Hypothesis, Unknown
from epi_envs.policies.control.filtering.mixture import Filter

MEMBERS, REVIVAL, MAX_LATENESS = 64, 0.01, 6


def hypotheses(task: Task) -> list[Hypothesis]:
    """That the scenario is right, and the ways in which it may not be."""
    pace = 1 / sqrt(task.steps)
    doubt = 1 if task.robust else 0.03
    reporting = Unknown(0.6, correlation=0.95)
    effect = Unknown(0.2, 0.1 * pace, log(0.8), correlation=0.8)
    return [
        Hypothesis(0.35),
        Hypothesis(0.15 * doubt, reporting=reporting),
        Hypothesis(0.2 * doubt, effect=effect, fatigue=Unknown(0.25, centre=0.15)),
        Hypothesis(
            0.2 * doubt, transmission=Unknown(walk=0.3 * pace), drift=Unknown(0.2, centre=0.05)
        ),
        Hypothesis(
            0.1 * doubt,
            widening=1.8,
            transmission=Unknown(walk=0.6 * pace),
            reporting=Unknown(0.6, 0.2 * pace, correlation=0.8),
            effect=Unknown(0.25, 0.3 * pace, log(0.85), correlation=0.5),
        ),
    ]


class Beliefs:
    """For a batch of episodes, whose observations have the entries `names`."""

    def __init__(self, task: Task, episodes: int, names: list[str], fineness: float = 1):
        self._task, self._column = task, {name: i for i, name in enumerate(names)}
        self.filter = Filter(
            task,
            hypotheses(task) if task.uncertain else [Hypothesis()],
            episodes=episodes,
            members=MEMBERS if task.uncertain else 1,
            revival=REVIVAL,
            max_lateness=MAX_LATENESS,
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
        counts = np.rint(shares * self._task.evaluate([each.size for each in series]))
        if self._task.robust:
            counts[observations[:, [column[x.missing_entries[0]] for x in series]] > 0.5] = np.nan
        return counts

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
