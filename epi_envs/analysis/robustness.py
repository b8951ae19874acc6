"""How policies fare in worlds that differ from the scenario which they were made for."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epi_envs.analysis import protocol
from epi_envs.analysis.baselines import BaselineSource
from epi_envs.analysis.bootstrap import Costs, resampled_figures, resampled_means
from epi_envs.analysis.cache import Cache, cache_folder
from epi_envs.analysis.playing import Progress, silent
from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.task import Task
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import rollout
from epi_envs.policies.scores import Share, paired_share, share_of_gap

# The groups of frozen worlds that are summed up, and what the names of their figures begin with.
_SUMMED = {"nine": "", "unseen": "unseen_"}


def robust_figures(model: str, costs: Costs, others: dict[str, Costs]) -> dict[str, np.ndarray]:
    """Means and worst gains over the frozen worlds, and then the gain in each, as resampled."""
    each, figures = protocol.frozen_worlds(model), dict[str, np.ndarray]()
    by_world = {
        world.name: resampled_figures(
            costs[:, world.episodes],
            {name: other[:, world.episodes] for name, other in others.items()},
            model,
            world.name,
        )
        for world in each
    }
    for group, prefix in _SUMMED.items():
        chosen = [world for world in each if world.group == group]
        cost, excess, gains = (
            np.array([by_world[world.name][name] for world in chosen])
            for name in ("net_cost", "excess_cost", "gain")
        )
        none = [resampled_means(others["none"][:, x.episodes], model, x.name) for x in chosen]
        # In a world where the fixed levels cannot be bettered, there is no gain to count.
        counted = np.ma.masked_invalid(gains)
        found = {
            "net_cost": cost.mean(axis=0),
            # Of the mean costs, since in some worlds doing nothing is all but the best.
            "score": share_of_gap(*np.mean(np.broadcast_arrays(cost, none, cost - excess), axis=1)),
            "gain": counted.mean(axis=0).filled(np.nan),
            "worst_gain": counted.min(axis=0).filled(np.nan),
            "excess_cost": excess.mean(axis=0),
        }
        figures |= {prefix + name: figure for name, figure in found.items()}
    return figures | {f"gain_in_{name}": found["gain"] for name, found in by_world.items()}


def gains_by_world(
    task: Task,
    policies: Mapping[str, Policy],
    episodes: int = 20,
    seed: int = 0,
    progress: Progress = silent,
    cache: Cache | None = None,
) -> dict[str, dict[str, Share]]:
    """Each policy's gain in the assumed world and the nine, by policy and then by world.

    Every world has the same `episodes`. One whose fault `task` could not show is left out.
    """
    task, cache = task.assumed, cache or Cache(cache_folder())
    named = {"assumed": {}} | protocol.settings()["robust"]["worlds"]["nine"]
    hidden = {key for key, flag in worlds.NEEDS.items() if not getattr(task, flag)}
    named = {name: faults for name, faults in named.items() if not hidden & faults.keys()}
    params = protocol.truth_of(task, [x for x in named.values() for _ in range(episodes)], seed)
    seeds = np.random.default_rng(seed).integers(2**63, size=episodes).tolist() * len(named)

    def costs(name: str, policy: Policy) -> np.ndarray:
        progress(f"Playing {name} in {len(named)} worlds")
        played = rollout(task, policy, len(seeds), seeds, params=params)
        return played.objective.reshape(len(named), episodes)

    source = BaselineSource(replace(task, robust=True), cache)
    fixed = costs("best-fixed", source.fixed)
    best = cache.tuned(
        task, f"clairvoyant in {named}, on {episodes} from {seed}",
        lambda _: costs("clairvoyant", source.found["clairvoyant"].policy),
        np.ndarray.tolist, np.array,
    )  # fmt: skip
    return {
        name: dict(zip(named, map(paired_share, costs(name, policy), fixed, best), strict=True))
        for name, policy in policies.items()
    }
