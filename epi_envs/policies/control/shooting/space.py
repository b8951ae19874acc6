"""The plans that a task allows, and the forms in which planners hold them.

*Levels* are what the levers stand at. *Positions* are what actions choose: for each lever, the
index of a level or a move, or under continuous actions a number from 0 to 1. Both have the shape
[group, plan, step, lever], where the plans of a group start from the same levels.
"""

from collections.abc import Callable, Collection, Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError, unknown
from epi_envs.policies.control.shooting import loops

Free = Collection[str] | None
# The columns of `Space.reach`: a lever's range, and its largest moves down and up.
FLOOR, CEILING, SPAN, DOWN, UP = range(5)
# Beyond this many, trying each lever at each step costs more than all of a gradient descent.
MANY_LEVERS = 64


class Space:
    """Only the levers in `free` may leave their `floor`, which is their lowest level."""

    def __init__(self, task: Task, free: Free = None):
        names = list(task.model.levers)
        if isinstance(free, str):
            raise InputError(f"free must be a list of levers' names, as in [{free!r}].")
        for name in set(free or ()) - set(names):
            raise unknown(f"lever of {task.model.name}", name, names)
        self.task, levers = task, task.levers
        self.free = np.array([free is None or name in free for name in names])
        self.steered = np.array([bool(lever.moves) for lever in levers])
        self.low, self.high, self.initial = np.array([[x.low, x.high, x.initial] for x in levers]).T
        self.span = self.high - self.low
        self.floor = self.low
        self._leaders: np.ndarray | None = None
        self.ceiling = np.asarray(np.where(self.free, self.high, self.low))

        ends = [(lever.choices[0], lever.choices[-1]) for lever in levers]
        self.least, self.most = np.array(ends).T
        self._smooth = self._coding(ends, self.steered)
        self.coding = self._coding([lever.choices for lever in levers], self.steered)
        if task.continuous:
            self.coding = self._smooth
        self.last = self.coding[:, loops.LAST]
        self._counts = [len(lever.choices) for lever in levers]
        # A lever that is not free has one choice, its first: the lowest level, or the move down.
        self.free_counts: list[int] = np.where(self.free, self._counts, 1).tolist()
        moves = [
            np.where(self.steered, end, side * np.inf)
            for end, side in ((self.least, -1), (self.most, 1))
        ]
        self.reach = np.column_stack([self.low, self.ceiling, self.span, *moves])

    @property
    def has_many_levers(self) -> bool:
        return len(self.free) > MANY_LEVERS

    def holding(self, held: np.ndarray) -> "Space":
        """With the levers of the mask `held` at their highest level."""
        other = self.moving(self.free & ~held)
        other.floor = np.where(held, self.high, self.floor)
        other.reach = np.column_stack([other.floor, self.reach[:, CEILING:]])
        return other

    def moving(self, free: np.ndarray) -> "Space":
        """In which local search moves only the levers of the mask `free`."""
        other = copy(self)
        other.free = free
        return other

    def tied(self, leaders: np.ndarray) -> "Space":
        """In which each lever stands where the one numbered in `leaders` does."""
        other = self.moving(self.free & (leaders == np.arange(len(leaders))))
        other._leaders = leaders
        return other

    def led(self, plans: np.ndarray) -> np.ndarray:
        """Levels or positions [..., lever] in which those that are tied follow their leaders."""
        return plans if self._leaders is None else plans[..., self._leaders]

    def pooled(self, slopes: np.ndarray) -> np.ndarray:
        """From derivatives [..., lever], the mean of those that are tied together."""
        if self._leaders is None:
            return slopes
        together = np.equal.outer(self._leaders, self._leaders)
        return np.ascontiguousarray(self.led(slopes @ (together / together.sum(axis=0))))

    def shares(self, levels: np.ndarray) -> np.ndarray:
        return (levels - self.low) / self.span

    def levels(self, positions: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Where `positions` lead from `start` [group, lever], if no budget cuts them."""
        return _each_plan(loops.follow, positions, start, self.coding)

    def positions(self, levels: np.ndarray, start: np.ndarray, memory: float = 0) -> np.ndarray:
        """The nearest to `levels`. With `memory` 1, errors of rounding cancel over time."""
        whole = not self.task.continuous
        return _each_plan(loops.approach, levels, start, self.coding, whole, float(memory))

    def reachable(self, levels: np.ndarray, start: np.ndarray) -> np.ndarray:
        """The nearest to `levels` that continuous actions can follow."""
        allowed = np.clip(self.led(levels), self.floor, self.ceiling)
        if not self.steered.any():
            return allowed
        positions = _each_plan(loops.approach, allowed, start, self._smooth, False, 0.0)
        return _each_plan(loops.follow, positions, start, self._smooth)

    def actions(self, positions: np.ndarray) -> np.ndarray:
        """The environment's actions for `positions` [..., lever]."""
        if self.task.continuous:
            return np.clip(2 * positions - 1, -1, 1)
        if self.task.multi_discrete:
            return positions.astype(int)
        picks = np.moveaxis(positions.astype(int), -1, 0)
        return np.ravel_multi_index(tuple(picks), self._counts)

    def positions_of(self, actions: np.ndarray) -> np.ndarray:
        """The inverse of `actions`."""
        if self.task.continuous:
            return (np.asarray(actions, float) + 1) / 2
        if self.task.multi_discrete:
            return np.array(actions, float)
        return np.stack(np.unravel_index(actions.astype(int), self._counts), axis=-1).astype(float)

    def _coding(self, requests: Sequence[Sequence[float]], carry: ArrayLike) -> np.ndarray:
        coding = np.zeros((len(requests), loops.REQUESTS + max(map(len, requests))))
        coding[:, loops.CARRY], coding[:, loops.LOW] = carry, self.low
        coding[:, loops.HIGH] = self.high
        for row, values in zip(coding, requests, strict=True):
            row[loops.LAST] = len(values) - 1
            row[loops.REQUESTS : loops.REQUESTS + len(values)] = values
        return coding


def _each_plan(
    loop: Callable[..., np.ndarray], plans: np.ndarray, start: np.ndarray, *settings: Any
) -> np.ndarray:
    flat = np.array(plans, float, order="C").reshape(-1, *plans.shape[2:])
    return loop(flat, np.repeat(start, plans.shape[1], axis=0), *settings).reshape(plans.shape)
