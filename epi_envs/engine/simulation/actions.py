"""How actions, or lever levels given outright, become requests to the driver."""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
from numpy.typing import ArrayLike

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation import driver
from epi_envs.errors import InputError

_LARGEST = float(np.finfo(float).max)
# A wrapper that maps another range onto −1 to 1 in float32 overshoots by a few roundings.
ROUNDING = 32 * float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class Decoder:
    """`decoding` and `table` are the driver's. An input has `width` entries in `low` to `high`.

    Where each entry is one lever's choice, `choices` [choice, lever] holds what it stands for, with
    NaN past the lever's last. The driver then gets those levels, or moves, outright.
    """

    decoding: np.ndarray
    table: np.ndarray
    width: int
    low: float
    high: float
    expected: str
    choices: np.ndarray | None = None

    def checked(self, given: ArrayLike, count: int) -> np.ndarray:
        """`given` as floats [population, entry], if every one of them is valid."""
        try:
            array = np.asarray(given)
        except ValueError:
            array = np.asarray(None)
        fits = array.size == count * self.width and (count == 1 or array.shape[:1] == (count,))
        if array.dtype.kind not in "iuf" or not fits:
            each = f"for each of the {count} environments " if count > 1 else ""
            found = f"an array of shape {array.shape}" if array.size > 8 else repr(given)
            raise InputError(f"Expected {each}{self.expected}, but got {found}.")
        actions = np.array(array, dtype=float, order="C").reshape(count, self.width)
        whole = len(self.table) > 0 or self.choices is not None
        wrong = driver.first_invalid(actions.ravel(), self.low, self.high, whole)
        if wrong >= 0 and not whole:
            low, high = self.low - ROUNDING, self.high + ROUNDING
            wrong = driver.first_invalid(actions.ravel(), low, high, whole)
            actions = actions.clip(self.low, self.high)
        if wrong < 0 and self.choices is not None:
            actions = self.choices.take(
                actions.astype(np.intp) * self.width + np.arange(self.width)
            )
            wrong = driver.first_invalid(actions.ravel(), -_LARGEST, _LARGEST, False)
        if wrong >= 0:
            beyond_bounds = not whole and np.isfinite(array.flat[wrong])
            remedy = " To clip actions, use Gymnasium's ClipAction wrapper." * bool(beyond_bounds)
            wrong //= self.width
            place = f" in environment {wrong}" if count > 1 else ""
            found = array.reshape(count, -1)[wrong].squeeze().tolist()
            raise InputError(f"Expected {self.expected}, but got {found}{place}.{remedy}")
        return actions

    def scaled(self, given: ArrayLike, count: int) -> np.ndarray:
        """Valid inputs as [population, lever] from −1 to 1, for the record of past actions."""
        actions = np.reshape(given, (count, self.width))
        table = self.table if self.choices is None else self.choices
        if not len(table):
            return np.clip(actions, -1, 1)
        chosen = np.take_along_axis(table, actions.astype(np.intp), axis=0)
        return 2 * (chosen - table[0]) / (np.nanmax(table, axis=0) - table[0]) - 1


def action_decoder(task: Task) -> Decoder:
    """For the task's own action space."""
    levers, rows = len(task.levers), []
    for lever in task.levers:
        first, last = lever.choices[0], lever.choices[-1]
        offset, slope = (first + last) / 2, (last - first) / 2
        # −1 must be the lowest level itself: a rounding above it would set off a cost of starting.
        if offset - slope > first and not lever.moves:
            slope = np.nextafter(offset - first, np.inf)
        rows.append([offset, slope, bool(lever.moves), lever.low, lever.high])
    if task.continuous:
        expected = f"an action of {levers} number{'s' * (levers > 1)} from -1 to 1"
        return Decoder(np.array(rows), np.empty((0, levers)), levers, -1.0, 1.0, expected)
    if task.multi_discrete:
        choices = np.array([*zip_longest(*(x.choices for x in task.levers), fillvalue=np.nan)])
        ends = [len(lever.choices) - 1 for lever in task.levers]
        expected = f"an action with a whole number for each lever, from 0 up to {ends}"
        outright, no_table = np.array([[0, 1, *row[2:]] for row in rows]), np.empty((0, levers))
        return Decoder(outright, no_table, levers, 0.0, float(max(ends)), expected, choices)
    last_action = len(task.action_table) - 1
    expected = f"an action that is a whole number from 0 to {last_action}"
    return Decoder(np.array(rows), task.action_table, 1, 0.0, float(last_action), expected)


def level_decoder(task: Task) -> Decoder:
    """For any finite levels, such as a paper's policy or a country's record."""
    levers = len(task.levers)
    decoding = np.array([[0, 1, 0, -np.inf, np.inf]] * levers)
    expected = f"finite levels of {', '.join(task.model.levers)}"
    return Decoder(decoding, np.empty((0, levers)), levers, -_LARGEST, _LARGEST, expected)


def actions_toward(task: Task, targets: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The actions that come nearest to `targets` from `levels`, both [population, lever]."""
    wanted = targets - levels * [bool(lever.moves) for lever in task.levers]
    if task.continuous:
        offset, slope, carry, low, _ = action_decoder(task).decoding.T
        return np.where((wanted <= low) & (carry == 0), -1, (wanted - offset) / slope).clip(-1, 1)
    picks = []
    for j, lever in enumerate(task.levers):
        # Judged by where the lever lands, so that a move which is clipped can reach an end.
        landed = np.array(lever.choices) + (levels[:, j, None] if lever.moves else 0)
        distance = np.abs(np.clip(landed, lever.low, lever.high) - targets[..., j, None])
        smallest_move = 1e-9 * np.abs(lever.choices) if lever.moves else 0
        picks.append(np.broadcast_to(np.argmin(distance + smallest_move, axis=-1), len(levels)))
    if task.multi_discrete:
        return np.column_stack(picks)
    return np.ravel_multi_index(picks, [len(lever.choices) for lever in task.levers])
