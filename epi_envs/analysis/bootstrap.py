"""Figures over several training seeds or worlds, with stratified percentile bootstraps.

A figure is an array [1 + resample, seed], of which the first row is that of the real sample. A
resample draws episodes and seeds with replacement (Agarwal et al. 2021). It has the same episodes
for every policy, so differences are paired.
"""

import warnings
from functools import lru_cache

import numpy as np

from epi_envs.policies.intervals import Interval
from epi_envs.policies.scores import ORIGINS, reference_among, share_of_gap

RESAMPLES = 4000
Costs = np.ndarray  # [seed, episode]


def resampled_means(costs: Costs, env: str, world: str = "") -> np.ndarray:
    """Each world has episodes of its own, but all those of `env` have the same seeds."""
    seeds, count = costs.shape
    weights = _times_drawn(f"{env} {world}", count)
    drawn = np.random.default_rng(list(env.encode())).integers(seeds, size=(RESAMPLES, seeds))
    return np.vstack([costs.mean(1), np.take_along_axis(weights @ costs.T / count, drawn, axis=1)])


@lru_cache(maxsize=32)
def _times_drawn(label: str, count: int) -> np.ndarray:
    """[resample, episode]"""
    random = np.random.default_rng(list(label.encode()))
    return random.multinomial(count, [1 / count] * count, RESAMPLES).astype(np.int16)


def resampled_figures(
    costs: Costs, others: dict[str, Costs], env: str, world: str = ""
) -> dict[str, np.ndarray]:
    """The `net_cost`, `score`, `gain` and `excess_cost` of `costs`. `others` are the baselines."""
    reference = reference_among(others)
    assert reference is not None
    own, best = (resampled_means(x, env, world) for x in (costs, others[reference]))
    shares = {
        figure: share_of_gap(own, resampled_means(others[origin], env, world), best)
        for figure, origin in ORIGINS.items()
    }
    return {"net_cost": own, **shares, "excess_cost": own - best}


def interquartile_mean(values: np.ndarray) -> np.ndarray:
    """Along the last axis. Of fewer than four values, it is their mean."""
    cut = values.shape[-1] // 4
    return np.sort(values)[..., cut : values.shape[-1] - cut].mean(axis=-1)


def with_interval(figure: np.ndarray) -> tuple[float, Interval]:
    """The value and the 95% interval of a figure [1 + resample]."""
    with warnings.catch_warnings(action="ignore"):  # where there is no gap, all are NaN
        low, high = np.nanquantile(figure[1:], [0.025, 0.975])
    return float(figure[0]), (float(low), float(high))
