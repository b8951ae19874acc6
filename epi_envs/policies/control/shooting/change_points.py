"""Plans under a cap on changes, held as the dates of their changes and the positions then taken."""

import numpy as np

from epi_envs.engine.simulation.jit import jit
from epi_envs.policies.control.shooting.shooter import InitialState
from epi_envs.policies.control.shooting.space import Space

# Finding the best stages takes the square of the number of steps at which one may begin.
_MAX_BEGINNINGS = 160


def changes_in(
    space: Space, initial: InitialState, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The dates [group, plan, change] and positions [..., lever] of the changes that are allowed.

    A change that is not used is dated at the horizon.
    """
    assert initial.changes is not None
    steps, levels = positions.shape[2], space.levels(positions, initial.levels)
    first = np.broadcast_to(initial.levels[:, None, None], levels[:, :, :1].shape)
    changed = (np.abs(np.diff(levels, axis=2, prepend=first)) > 1e-9 * space.span).any(axis=3)
    dates = np.argsort(~changed, axis=2, kind="stable")[..., : max(initial.changes.max(), 1)]
    used = np.take_along_axis(changed, dates, axis=2)
    dates = np.where(used, dates, steps)
    return dates, np.take_along_axis(positions, np.minimum(dates, steps - 1)[..., None], axis=2)


def laid_out(
    space: Space, initial: InitialState, dates: np.ndarray, values: np.ndarray, steps: int
) -> np.ndarray:
    """Positions [group, plan, step, lever] that make these changes, and else hold the levers."""
    assert initial.changes is not None
    held = space.positions(initial.levels[:, None, None], initial.levels)
    allowed = np.arange(dates.shape[2]) < initial.changes[:, None, None]
    made = np.zeros((*dates.shape[:2], steps + 1), int)
    np.put_along_axis(made, np.where(allowed, dates, steps), 1 + np.arange(dates.shape[2]), axis=2)
    made = made[..., :steps]
    latest = np.maximum.accumulate(np.where(made > 0, np.arange(steps), 0), axis=2)
    choices = np.concatenate([np.broadcast_to(held, values[:, :, :1].shape), values], axis=2)
    positions = np.take_along_axis(choices, np.take_along_axis(made, latest, 2)[..., None], 2)
    return np.where(space.steered & (made == 0)[..., None], held, positions)


def capped(space: Space, initial: InitialState, positions: np.ndarray) -> np.ndarray:
    """`positions` [group, plan, step, lever] without the changes that are one too many."""
    if initial.changes is None:
        return positions
    return laid_out(space, initial, *changes_in(space, initial, positions), positions.shape[2])


def in_stages(space: Space, initial: InitialState, levels: np.ndarray) -> np.ndarray:
    """The levels nearest to `levels` [group, plan, step, lever] that keep the cap on changes."""
    assert initial.changes is not None
    shares, first = space.shares(levels), space.shares(initial.levels)
    stride = -(-levels.shape[2] // _MAX_BEGINNINGS)
    for group, plan in np.ndindex(levels.shape[:2]):
        _flatten(shares[group, plan], first[group], int(initial.changes[group]), stride)
    return space.low + shares * space.span


@jit
def _flatten(shares: np.ndarray, first: np.ndarray, changes: int, stride: int) -> None:
    """Make `shares` [step, lever] stay at `first`, and then at the means of `changes` stages.

    The stages are those of least squared error, by dynamic programming on where the last begins.
    """
    steps, levers = shares.shape
    count = -(-steps // stride)
    changes = min(changes, count)
    sums = np.zeros((steps + 1, levers))
    for step in range(steps):
        for j in range(levers):
            sums[step + 1, j] = sums[step, j] + shares[step, j] - first[j]
    # gains[k, end] is the most error that k stages can remove before block `end`.
    gains, begins = np.zeros((changes + 1, count + 1)), np.zeros((changes + 1, count + 1), np.intp)
    for end in range(1, count + 1):
        last = min(end * stride, steps)
        for begin in range(end):
            gain = 0.0
            for j in range(levers):
                gain += (sums[last, j] - sums[begin * stride, j]) ** 2 / (last - begin * stride)
            for k in range(1, changes + 1):
                if gains[k - 1, begin] + gain >= gains[k, end]:
                    gains[k, end], begins[k, end] = gains[k - 1, begin] + gain, begin
    end = count
    for k in range(changes, -1, -1):
        begin, last = begins[k, end] * stride, min(end * stride, steps)
        for step in range(begin, last):
            for j in range(levers):
                mean = (sums[last, j] - sums[begin, j]) / (last - begin)
                shares[step, j] = first[j] + (mean if k else 0.0)
        end = begins[k, end]
