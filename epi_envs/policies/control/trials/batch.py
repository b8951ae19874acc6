"""Good plans for many situations at once, in a small part of the time that an optimum takes."""

import numpy as np

from epi_envs.policies.control.trials.descent import descend
from epi_envs.policies.control.trials.shooting import Outset, Shooter, best_of
from epi_envs.policies.control.trials.stages import capped, in_stages
from epi_envs.policies.control.trials.starts import easing_levels, varied_levels

BOLD_RATE, CAREFUL_RATE = 0.15, 0.05
# From rounding to the nearest position, to rounding whose errors cancel over time.
_MEMORIES = (0, 0.7, 1)


def roundings(shooter: Shooter, outset: Outset, levels: np.ndarray) -> np.ndarray:
    """Positions for `levels` [group, plan, step, lever], each plan rounded in several ways."""
    space = shooter.space
    if outset.changes is not None:
        staged = np.concatenate([in_stages(space, outset, levels), levels], axis=1)
        return capped(space, outset, space.positions(staged, outset.levels))
    memories = _MEMORIES[: 1 if shooter.task.continuous else None]
    return np.concatenate([space.positions(levels, outset.levels, m) for m in memories], axis=1)


def replanned(
    shooter: Shooter,
    outset: Outset,
    positions: np.ndarray,
    iterations: int,
    scouts: Outset | None = None,
) -> np.ndarray:
    """Descend from `positions` [group, 1, step, lever], round, and keep whichever is better.

    With `scouts`, which is `outset` or a cheaper stand-in for it, other basins are tried first, and
    the descent goes on from the best.
    """
    space, steps = shooter.space, positions.shape[2]
    levels = space.levels(positions, outset.levels)

    def best(*plans: np.ndarray) -> np.ndarray:
        tried = np.concatenate(plans, axis=1)
        return best_of(tried, shooter.objective(outset, tried))

    if scouts:
        starts = (outset, levels), (scouts, _for_each_group(outset, varied_levels(space, steps)))
        reached = [descend(shooter, *start, iterations, BOLD_RATE) for start in starts]
        levels = np.concatenate(reached, axis=1)
        levels = best_of(levels, shooter.objective_of_levels(outset, levels))
        if shooter.task.equations.own_reward:  # its jumps may leave descent with nothing to go by
            easing = np.minimum(_for_each_group(outset, easing_levels(space, steps)), space.ceiling)
            positions = best(
                positions, capped(space, outset, space.positions(easing, outset.levels))
            )
    levels = descend(shooter, outset, levels, iterations, CAREFUL_RATE)
    return best(positions, roundings(shooter, outset, levels))


def _for_each_group(outset: Outset, plans: np.ndarray) -> np.ndarray:
    return np.broadcast_to(plans, (len(outset.points), *plans.shape))
