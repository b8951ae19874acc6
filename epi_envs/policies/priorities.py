"""Policies that hand out a scarce supply in a fixed order, such as the oldest first."""

from collections.abc import Callable, Sequence

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.policies.policy import Policy, Steer


class Priority(Policy):
    """Gives each of `tiers` in turn as much of the supply as it can take at the step's start.

    The levers of a tier share in proportion to what they can take. Other levers hold the levels of
    `background`, since with nothing else done an epidemic may be over before the supply comes.
    Like those who hand a supply out, it knows how much there is and how much is asked for.
    """

    sets_levels = True

    def __init__(self, task: Task, tiers: Sequence[Sequence[str]], background: Callable[[], Steer]):
        self._task, self._tiers, self._background = task, tiers, background
        named = {lever for tier in tiers for lever in tier}
        supply = next(s for s in task.model.supplies.values() if named <= set(s.levers))
        wanted = supply.wanted or [supply.amount] * len(supply.levers)
        self._levers, self._terms = supply.levers, task.equations.bind([supply.amount, *wanted])

    def start(self, simulator: Simulator) -> None:
        self._simulator, task = simulator, self._task
        shared = np.isin(list(task.model.levers), self._levers)
        self._held = np.where(shared, task.lowest, self._background().targets)

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        task, truth = self._task, self._simulator
        time = step * task.scenario.step_length
        terms = task.evaluate(self._terms, truth.state.T, levels.T, time, truth.values)
        # Floored, so that a supply which begins within the step goes to the first in line.
        amount, *wanted = (np.maximum(x, 1e-30) for x in terms)
        asked = dict(zip(self._levers, wanted, strict=True))

        chosen, left = np.tile(self._held, (len(levels), 1)), np.ones(len(levels))
        for tier in self._tiers:
            together = sum(asked[lever] for lever in tier)
            share = np.minimum(left, together / amount)
            left = left - share
            for lever in tier:
                chosen[:, list(task.model.levers).index(lever)] = share * asked[lever] / together
        return np.clip(chosen, task.lowest, task.highest)
