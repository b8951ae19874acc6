"""Runs of a paper's own experiments, through the same simulator as every environment."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epi_envs.analysis.outcomes import times
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task
from epi_envs.policies.policy import Schedule
from epi_envs.policies.rollout import recorded, rollout


@dataclass(frozen=True)
class Runs:
    """`counts` has each compartment's head count as [time, run]."""

    times: np.ndarray
    counts: dict[str, np.ndarray]

    def percent(self, *compartments: str) -> np.ndarray:
        """These compartments together, as a share of all."""
        return 100 * np.sum([self.counts[n] for n in compartments], 0) / sum(self.counts.values())

    def at(self, time: float) -> int:
        return int(np.abs(self.times - time).argmin())


def paper_task(env: str, **changes: Any) -> Task:
    """The scenario `paper` with these keys of a scenario file changed."""
    return make_task(env, scenario={"extends": "paper", **changes})


def held(task: Task, levels: ArrayLike, **params: float | np.ndarray) -> Runs:
    """One run for each row of `levels` [run, lever], or for each value of the `params`."""
    rows = np.atleast_2d(np.asarray(levels, float))
    count = max([len(rows), *map(np.size, params.values())])
    policy = Schedule(np.broadcast_to(rows, (1, count, rows.shape[1])))
    states = recorded(rollout(task, policy, count, params=params, record=True)).states
    counts = dict(zip(task.model.compartments, np.moveaxis(states, -1, 0), strict=True))
    return Runs(times(task), counts)
