"""The simulator beneath a user's policy, which notes its actions and what it has looked at."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.seeds import Seed
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator, State
from epi_envs.errors import InputError

Outcome = tuple[np.ndarray, np.ndarray]
# The entries of `info` that surveillance shows anyway.
_PUBLIC = ("time", "budget_left", "changes_left", "action_scale")


@dataclass(frozen=True, eq=False, repr=False)
class _StateWithActions(State):
    """`actions` [population, step, entry] led here, so that restoring it takes back later ones."""

    actions: np.ndarray | None = field(default=None, kw_only=True)


class Retake(Simulator):
    """Resets to the start of another simulator's episodes, and keeps the actions that it gets.

    `privileged` says whether anything was read or tried that the task hides from its policies.
    With `garbled`, the rewards and infos are false.
    """

    def __init__(self, task: Task, count: int):
        self.privileged, self.garbled, self.finished = False, False, False
        # The actions so far, or None after a jump to a state that is not of this episode.
        self._taken: tuple[np.ndarray, ...] | None = ()
        self._completed: tuple[np.ndarray, ...] | None = None
        # By step, so that the time of a trial stays the wrapper's own.
        self._seconds: dict[int, float] = {}
        self._source: Simulator | None = None
        super().__init__(task, count)

    def aim(self, source: Simulator, first: int, observations: np.ndarray) -> None:
        """The next reset starts the episodes of `source` from `first` on."""
        self._source, self._chosen = source, np.arange(first, first + self.count)
        self._opening, self.finished, self._seconds = observations[self._chosen], False, {}

    @property
    def seconds(self) -> float:
        """Spent in simulating the episodes once."""
        return sum(self._seconds.values())

    def actions(self) -> np.ndarray:
        """[step, episode, entry] of the episodes that have just ended."""
        if self._completed is None:
            raise InputError("Its wrappers set a state that is not of this episode, and kept it.")
        return np.array(self._completed)

    def reset(self, seed: Seed = None) -> np.ndarray:
        self._taken = ()
        if self._source is None:  # a wrapper may try its environment when it is made
            return super().reset(seed)
        began = time.perf_counter()
        self.copy_episodes(self._source, self._chosen)
        self._seconds[-1] = self._seconds.get(-1, 0) + time.perf_counter() - began
        return self._opening.copy()

    def set_params(self, *args: Any, **kwargs: Any) -> None:
        raise InputError("A wrapper cannot change parameters here. Pass params= for all policies.")

    def step(self, actions: ArrayLike) -> Outcome:
        return self._noted(super().step, actions)

    def step_unchecked(self, actions: np.ndarray) -> Outcome:
        return self._noted(super().step_unchecked, actions)

    def _noted(self, step: Callable[..., Outcome], actions: ArrayLike) -> Outcome:
        number, began = self.steps_taken, time.perf_counter()
        if number in self._seconds:
            self._saw_ahead()
        observations, results = step(actions)
        if self._taken is not None:
            self._taken += (np.asarray(actions).astype(float).reshape(self.count, -1),)
        self.finished, self._completed = not self.running, self._taken
        if self.garbled:  # by turns far too small and far too large, to cross any threshold
            hidden = [name not in _PUBLIC for name in self.result_names]
            results[hidden] = results[hidden] * 1e3 + 1 if number % 2 else results[hidden] / 1e3
        self._seconds[number] = time.perf_counter() - began
        return observations, results

    @property
    def state(self) -> np.ndarray:
        self._saw(self.task.surveillance)
        return super().state

    @property
    def values(self) -> Values:
        self._saw(self.task.randomize or self.task.robust)
        self.privileged |= self.task.world is not None
        return self._values

    @values.setter
    def values(self, values: Values) -> None:
        self._values = values

    def get_state(self) -> State:
        self._saw_ahead()
        actions = None
        if self._taken is not None:
            actions = np.stack(self._taken, 1) if self._taken else np.empty((self.count, 0, 0))
        return _StateWithActions(**vars(super().get_state()), actions=actions)

    def set_state(self, state: State, seed: Seed = None) -> np.ndarray:
        observations = super().set_state(state, seed)
        self._taken, actions = None, getattr(state, "actions", None)
        if actions is not None and len(actions) == self.count:
            self._taken = tuple(np.swapaxes(actions, 0, 1))
        self.finished, self._completed = not self.running, self._taken
        return observations

    def __getstate__(self) -> dict[str, Any]:
        """Every copy and pickle passes here, and holds all that `get_state` would give."""
        self._saw_ahead()
        return vars(self) | {"_seconds": {}}

    def _saw(self, hidden: bool) -> None:
        """Before it is aimed, it runs no episode that is scored."""
        self.privileged |= hidden and self._source is not None

    def _saw_ahead(self) -> None:
        self._saw(self.task.uncertain)
        self.privileged |= self.task.world is not None
