"""What the two searches share: changing levels at random, and keeping only what earns its place."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.policies.interpretable.guideline import Guideline
from epi_envs.policies.tuning import Grid, Tuner, is_better, judged

G = TypeVar("G", bound=Guideline)


def climbed(task: Task, found: Sequence[G], least_gain: float = 0) -> G:
    """The best of `found`, which remembers as `simpler` each one that beats all shorter ones.

    To be kept, a longer one must add the share `least_gain` of all that is won over the shortest.
    """
    found = sorted(found, key=lambda each: each.size)
    costs = np.array([judged(task, policy) for policy in found])
    margin = np.array([0, least_gain * np.ptp(costs[:, 1])])
    kept, lowest = {found[0].size: found[0]}, costs[0]
    for policy, cost in zip(found, costs, strict=True):
        if is_better(cost + margin * (policy.size not in kept), lowest):
            kept[policy.size], lowest = policy, cost
    *simpler, best = kept.values()
    best.simpler = simpler
    return best


def lowered(tuner: Tuner, row: np.ndarray, is_level: np.ndarray) -> np.ndarray:
    """`row` with each level that does no good at its lowest, where it goes without saying."""
    raised = np.flatnonzero(is_level & (row > 0))
    tried = np.tile(row, (1 + len(raised), 1))
    tried[1 + np.arange(len(raised)), raised] = 0
    costs = tuner.costs(tried, tuner.screening_episodes)
    for place in raised[~is_better(costs[:, :1], costs[:, 1:])]:
        lower = np.where(np.arange(len(row)) == place, 0, row)
        if not is_better(*tuner.costs(np.array([row, lower])).T):
            row = lower
    return row


def nudged(places: np.ndarray, levels: Grid, random: np.random.Generator) -> np.ndarray:
    """`places` [candidate, lever] with one lever or several moved, more often near than far.

    Where the levers come in groups, every other candidate moves all those of one group alike.
    """
    sizes = levels.sizes
    moved = random.random(places.shape) < 0.4 / np.sqrt(len(sizes))
    moved[np.arange(len(places)), random.integers(len(sizes), size=len(places))] = True
    strides = np.ceil((sizes - 1) * random.random(places.shape) ** 2.5).astype(int)
    strides *= random.choice((-1, 1), places.shape)
    blocked = np.clip(places + strides, 0, sizes - 1) == places
    strides = np.where(blocked, -strides, strides) * moved
    if len(levels.members):
        whole = levels.members[random.integers(len(levels.members), size=len(places))]
        share = random.uniform(-1, 1, (len(places), 1)) ** 3
        alike = whole * (np.sign(share) * np.ceil(abs(share) * (sizes - 1))).astype(int)
        strides = np.where(random.random(share.shape) < 0.5, alike, strides)
    return np.clip(places + strides, 0, sizes - 1)
