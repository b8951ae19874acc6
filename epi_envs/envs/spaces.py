"""The Gymnasium spaces of one environment."""

from typing import Any

import numpy as np
from gymnasium import spaces

from epi_envs.engine.problem.observation import Bounds
from epi_envs.engine.problem.task import Task


def observation_space(bounds: Bounds) -> spaces.Box:
    low, high = np.array(list(bounds.values()), np.float32).T
    return spaces.Box(low, high, dtype=np.float32)


def action_space(task: Task) -> spaces.Space[Any]:
    if task.continuous:
        return spaces.Box(-1, 1, (len(task.levers),), np.float32)
    if task.multi_discrete:
        return spaces.MultiDiscrete([len(lever.choices) for lever in task.levers])
    return spaces.Discrete(len(task.action_table))
