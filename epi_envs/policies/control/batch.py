"""Good plans for many situations at once, in a small part of the time that an optimum takes."""

import numpy as np

from epi_envs.policies.control.descent import descend, varied_starts
from epi_envs.policies.control.shooting import Outset, Shooter, best_of

# From rounding to the nearest position, to rounding whose errors cancel over time.
_MEMORIES = (0, 0.7, 1)
BOLD_RATE, CAREFUL_RATE = 0.15, 0.05


def roundings(shooter: Shooter, outset: Outset, levels: np.ndarray) -> np.ndarray:
    """Positions for `levels` [group, plan, step, lever], each plan rounded in several ways."""
    memories = _MEMORIES[: 1 if shooter.task.continuous else None]
    return np.concatenate([shooter.space.positions(levels, outset.levels, m) for m in memories], 1)


def replanned(
    shooter: Shooter, outset: Outset, positions: np.ndarray, iterations: int, explore: bool
) -> np.ndarray:
    """Descend from `positions` [group, 1, step, lever], round, and keep whichever is better.

    To `explore` is to descend from varied starts first, and to go on from the best.
    """
    levels = shooter.space.levels(positions, outset.levels)
    if explore:
        starts = varied_starts(shooter.space, levels.shape[2])
        levels = np.concatenate([levels, np.broadcast_to(starts, (len(levels), *starts.shape))], 1)
        levels = descend(shooter, outset, levels, iterations, BOLD_RATE)
        levels = best_of(levels, shooter.objective_of_levels(outset, levels))
    levels = descend(shooter, outset, levels, iterations, CAREFUL_RATE)
    tried = np.concatenate([positions, roundings(shooter, outset, levels)], axis=1)
    return best_of(tried, shooter.objective(outset, tried))
