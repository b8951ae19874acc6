"""Good plans for many situations at once, in a small part of the time that an optimum takes."""

import numpy as np

from epi_envs.policies.control.trials.descent import descend
from epi_envs.policies.control.trials.shooting import Outset, Shooter, best_of
from epi_envs.policies.control.trials.starts import easing_levels, varied_levels

BOLD_RATE, CAREFUL_RATE = 0.15, 0.05
# From rounding to the nearest position, to rounding whose errors cancel over time.
_MEMORIES = (0, 0.7, 1)


def roundings(shooter: Shooter, outset: Outset, levels: np.ndarray) -> np.ndarray:
    """Positions for `levels` [group, plan, step, lever], each plan rounded in several ways."""
    memories = _MEMORIES[: 1 if shooter.task.continuous else None]
    return np.concatenate([shooter.space.positions(levels, outset.levels, m) for m in memories], 1)


def replanned(
    shooter: Shooter, outset: Outset, positions: np.ndarray, iterations: int, explore: bool
) -> np.ndarray:
    """Descend from `positions` [group, 1, step, lever], round, and keep whichever is better.

    To `explore` is to try other basins first, and to go on from the best.
    """
    space, steps = shooter.space, positions.shape[2]
    levels = space.levels(positions, outset.levels)

    def for_each_group(plans: np.ndarray) -> np.ndarray:
        return np.broadcast_to(plans, (len(positions), *plans.shape))

    def best(*plans: np.ndarray) -> np.ndarray:
        tried = np.concatenate(plans, axis=1)
        return best_of(tried, shooter.objective(outset, tried))

    if explore:
        starts = np.concatenate([levels, for_each_group(varied_levels(space, steps))], axis=1)
        levels = descend(shooter, outset, starts, iterations, BOLD_RATE)
        levels = best_of(levels, shooter.objective_of_levels(outset, levels))
        if shooter.task.equations.own_reward:  # its jumps may leave descent with nothing to go by
            easing = np.minimum(for_each_group(easing_levels(space, steps)), space.ceiling)
            positions = best(positions, space.positions(easing, outset.levels))
    levels = descend(shooter, outset, levels, iterations, CAREFUL_RATE)
    return best(positions, roundings(shooter, outset, levels))
