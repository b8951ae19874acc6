"""The interface of every policy, and the policies that need no observation."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.actions import actions_toward
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.errors import InputError


class Policy(ABC):
    """Decides for a whole batch of episodes at once."""

    # True where decisions are lever levels outright, which no action need be able to reach.
    sets_levels = False
    # Time within `decide` that went to something other than deciding, in the latest episodes.
    idle_seconds = 0.0
    # True where it knows more than the observations. That may only come to light as it plays.
    privileged = False

    def start(self, simulator: Simulator) -> None:  # noqa: B027 (most policies remember nothing)
        """Hear that episodes begin. Only a clairvoyant may read the simulator's true values."""

    def suited_to(self, task: Task) -> "Policy":
        """This policy for `task`, which may not be the one that it was made for."""
        made_for = getattr(self, "task", None)
        if isinstance(made_for, Task) and _interface(made_for) != _interface(task):
            raise InputError(
                f"This policy was made for a task of {made_for.model.name} with other actions, "
                f"observations or steps. Use the environment and keywords that it came from."
            )
        return self

    @abstractmethod
    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        """One action for each population, whose levers stand at `levels` [population, lever]."""


class Steer(Policy):
    """Takes the actions that come nearest to `targets`: [lever], or [population, lever]."""

    def __init__(self, task: Task, targets: Sequence[float] | np.ndarray):
        self.task, self.targets = task, np.array(targets, float)

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        return actions_toward(self.task, self.targets, levels)


class Replay(Policy):
    """Plays the same `actions` [step, ...] in every population, whatever happens.

    With `each`, every population has its own: [population, step, ...].
    """

    def __init__(self, actions: np.ndarray, sets_levels: bool = False, each: bool = False):
        self.actions, self.sets_levels, self._each = actions, sets_levels, each

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        if self._each:
            return self.actions[:, step]
        return np.repeat(self.actions[step, None], len(levels), axis=0)


class Schedule(Policy):
    """Sets the levers to `levels` [step, lever]. The last row holds to the end."""

    sets_levels = True

    def __init__(self, levels: np.ndarray):
        self.levels = np.asarray(levels, float)

    @staticmethod
    def from_levers(task: Task, given: Mapping[str, Sequence[float]]) -> "Schedule":
        """From each lever's levels by name. A lever that is left out does nothing."""
        columns = [
            given.get(name, [lever.low])
            for name, lever in zip(task.model.levers, task.levers, strict=True)
        ]
        steps = max(map(len, columns))
        return Schedule(np.array([np.pad(c, (0, steps - len(c)), "edge") for c in columns]).T)

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.levels[min(step, len(self.levels) - 1)], levels.shape)


def _interface(task: Task) -> list[object]:
    actions = actions_toward(task, np.zeros(len(task.levers)), np.zeros((1, len(task.levers))))
    clock = task.steps, task.scenario.step_length
    return [task.levers, task.continuous, actions.shape, clock, list(Simulator(task).bounds)]
