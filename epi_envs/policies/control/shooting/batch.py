"""Good plans for many situations at once, in a small part of the time that an optimum takes."""

import numpy as np

from epi_envs.policies.control.shooting.change_points import capped, in_stages
from epi_envs.policies.control.shooting.descent import descend
from epi_envs.policies.control.shooting.shooter import InitialState, Shooter, best_of
from epi_envs.policies.control.shooting.starts import easing_levels, varied_levels

BOLD_RATE, CAREFUL_RATE = 0.15, 0.05
# From rounding to the nearest position, to rounding whose errors cancel over time.
_MEMORIES = (0, 0.7, 1)


def roundings(shooter: Shooter, initial: InitialState, levels: np.ndarray) -> np.ndarray:
    """Positions for `levels` [group, plan, step, lever], each plan rounded in several ways."""
    space = shooter.space
    if initial.changes is not None:
        staged = np.concatenate([in_stages(space, initial, levels), levels], axis=1)
        return capped(space, initial, space.positions(staged, initial.levels))
    memories = _MEMORIES[: 1 if shooter.task.continuous else None]
    return np.concatenate([space.positions(levels, initial.levels, m) for m in memories], axis=1)


def replanned(
    shooter: Shooter,
    initial: InitialState,
    positions: np.ndarray,
    iterations: int,
    scouts: InitialState | None = None,
) -> np.ndarray:
    """Descend from `positions` [group, 1, step, lever], round, and keep whichever is better.

    With `scouts`, which is `initial` or a cheaper stand-in for it, other basins are tried first,
    and the descent goes on from the best.
    """
    space, steps = shooter.space, positions.shape[2]
    levels = space.levels(positions, initial.levels)

    def best(*plans: np.ndarray) -> np.ndarray:
        tried = np.concatenate(plans, axis=1)
        return best_of(tried, shooter.objective(initial, tried))

    if scouts:
        starts = (initial, levels), (scouts, _for_each_group(initial, varied_levels(space, steps)))
        reached = [descend(shooter, *start, iterations, BOLD_RATE) for start in starts]
        levels = np.concatenate(reached, axis=1)
        levels = best_of(levels, shooter.objective_of_levels(initial, levels))
        if shooter.task.equations.own_reward:  # its jumps may leave descent with nothing to go by
            easing = np.minimum(
                _for_each_group(initial, easing_levels(space, steps)), space.ceiling
            )
            positions = best(
                positions, capped(space, initial, space.positions(easing, initial.levels))
            )
    levels = descend(shooter, initial, levels, iterations, CAREFUL_RATE)
    return best(positions, roundings(shooter, initial, levels))


def _for_each_group(initial: InitialState, plans: np.ndarray) -> np.ndarray:
    return np.broadcast_to(plans, (len(initial.points), *plans.shape))
