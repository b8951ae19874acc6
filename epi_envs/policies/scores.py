"""Score and gain: where a policy stands between a simple baseline and the best plan known."""

from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

from epi_envs.policies.intervals import Interval, ratio_interval

# The policy at which each figure is 0.
ORIGINS = {"score": "none", "gain": "best-fixed"}


class Share(NamedTuple):
    value: float | None = None
    interval: Interval | None = None


def reference_among(names: Container[str]) -> str | None:
    """The policy at which score and gain are 1."""
    return next((name for name in ("clairvoyant", "optimal") if name in names), None)


def share_of_gap(costs: np.ndarray, origin: np.ndarray, best: np.ndarray) -> np.ndarray:
    """0 at `origin` and 1 at `best`, or NaN where those cannot be told apart. All are means."""
    gap = np.subtract(origin, best)
    apart = gap > 1e-7 * np.maximum(np.abs(origin), np.abs(best))
    return (origin - costs) / np.where(apart, gap, np.nan)


def paired_share(costs: np.ndarray, origin: np.ndarray, best: np.ndarray) -> Share:
    """`share_of_gap` with its interval, from the objectives of the same episodes."""
    value = float(share_of_gap(costs.mean(), origin.mean(), best.mean()))
    return (
        Share() if np.isnan(value) else Share(value, ratio_interval(origin - costs, origin - best))
    )


def shares(costs: np.ndarray, others: Mapping[str, np.ndarray]) -> dict[str, Share]:
    """The score and the gain of `costs`, given the `others` of the baselines by name."""
    best = reference_among(others)
    return {
        figure: paired_share(costs, others[origin], others[best]) if best else Share()
        for figure, origin in ORIGINS.items()
    }
