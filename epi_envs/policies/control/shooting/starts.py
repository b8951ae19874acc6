"""Plans from which searches begin. All are [plan, step, lever]."""

from itertools import product
from math import prod

import numpy as np

from epi_envs.policies.baselines import best_fixed, best_threshold
from epi_envs.policies.control.shooting.space import Space
from epi_envs.policies.rollout import recorded, rollout

MAX_EXHAUSTIVE_PLANS = 20_000


def varied_levels(space: Space, steps: int) -> np.ndarray:
    """Every lever held low, high or between, or turned on or off part of the way.

    They are meant to fall into different basins.
    """
    time = (np.arange(steps) + 0.5) / steps
    shares = [np.full(steps, share) for share in (1, 0, 0.5, 0.75)]
    shares += [time < 0.5, time < 0.2, time > 0.3]
    return space.low + np.array(shares, float)[..., None] * space.span


def easing_levels(space: Space, steps: int) -> np.ndarray:
    """Every lever high for a while, and then held lower. They are many, to be tried as they are."""
    time = (np.arange(steps) + 0.5) / steps
    pairs = product((0, 0.1, 0.2, 0.3, 0.45, 0.6), np.linspace(0.15, 0.9, 12))
    shares = [np.where(time < until, 1, share) for until, share in pairs]
    return space.low + np.array(shares)[..., None] * space.span


def baseline_levels(space: Space) -> np.ndarray:
    """What the best fixed levels and the threshold rule ask for, where they exist.

    With many levers, the search for that rule takes longer than the optimum, and it is left out.
    """
    task = space.task
    if not space.free.all():
        return np.empty((0, task.steps, len(task.levers)))
    fixed = best_fixed(task)
    asked = []
    for policy in [fixed] if space.has_many_levers else [fixed, best_threshold(task, fixed)]:
        # The levels that were played would hide what a budget cut.
        decisions = recorded(rollout(task, policy, record=True)).decisions
        asked.append(space.positions_of(decisions[:, 0]))
    return space.levels(np.array(asked)[None], space.initial[None])[0]


def every_plan(space: Space) -> np.ndarray | None:
    """The positions of all discrete plans, if they are few enough to play."""
    steps = space.task.steps
    if prod(space.free_counts) ** min(steps, 64) > MAX_EXHAUSTIVE_PLANS:
        return None
    every = np.array(list(product(*map(range, space.free_counts * steps))), float)
    return every.reshape(len(every), steps, -1)
