"""What simplicity costs: the plans and tables of each length, on a comparison's own episodes."""

from dataclasses import dataclass

import numpy as np

from epi_envs.analysis.comparison import Comparison
from epi_envs.policies.interpretable import Guideline
from epi_envs.policies.intervals import Interval
from epi_envs.policies.rollout import Episodes, rollout
from epi_envs.policies.scores import Share, paired_share

# The share of what the best policy wins over the fixed levels that is near enough.
ENOUGH = 0.9


@dataclass(frozen=True)
class Rung:
    """One length of the entry `name`.

    `share_of_best` is its part of what the best policy wins over the fixed levels, and
    `gain` its part of what the reference wins. They are the same without uncertainty, or
    where there is no reference.
    """

    name: str
    policy: Guideline
    played: Episodes
    gain: float | None
    gain_interval: Interval | None
    share_of_best: float | None

    @property
    def objective(self) -> float:
        return float(self.played.objective.mean())

    @property
    def keeps_limits(self) -> bool:
        return self.played.keeps_limits

    @property
    def stem(self) -> str:
        return "staged" if self.policy.part == "stage" else "rule"

    @property
    def file(self) -> str:
        return f"{self.stem}-{self.policy.size}.yaml"


def ladder(comparison: Comparison) -> list[Rung]:
    """Shortest first. Of equal lengths a plan comes first, since it needs no surveillance."""
    played, rungs = comparison.played, []
    fixed, best = played["best-fixed"].objective, comparison.best

    def share(costs: np.ndarray, yardstick: str | None) -> Share:
        return paired_share(costs, fixed, played[yardstick].objective) if yardstick else Share()

    for name, entry in comparison.entries.items():
        if entry.kind != "simple" or not isinstance(longest := entry.policy, Guideline):
            continue
        for policy in (*longest.simpler, longest):
            own = entry.played
            if policy is not longest:
                own = rollout(comparison.task, policy, comparison.episodes, comparison.seed)
            gain = share(own.objective, comparison.reference or best)
            rungs.append(Rung(name, policy, own, *gain, share(own.objective, best).value))
    return sorted(rungs, key=lambda rung: (rung.policy.size, rung.policy.part != "stage"))


def simplest(rungs: list[Rung]) -> Rung | None:
    """The first that keeps the limits and wins `ENOUGH`."""
    return next((r for r in rungs if r.keeps_limits and (r.share_of_best or 0) >= ENOUGH), None)


def nearest(rungs: list[Rung]) -> Rung | None:
    """The best that keeps the limits."""
    return min((r for r in rungs if r.keeps_limits), key=lambda r: r.objective, default=None)
