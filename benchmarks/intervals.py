"""How often the 95% intervals of a few episodes cover the figure of the benchmark's many.

python benchmarks/intervals.py    writes its table into docs/evaluation.md
"""

from pathlib import Path

import numpy as np

from epi_envs.analysis import protocol
from epi_envs.files import write_text
from epi_envs.papers.markdown import filled, table
from epi_envs.policies.intervals import Interval, mean_interval, ratio_interval

PAGE = Path(__file__).parents[1] / "docs" / "evaluation.md"
POLICIES = ("threshold", "plan", "mpc")
SAMPLES = 500


def covers(interval: Interval | None, truth: float) -> bool:
    return interval is not None and interval[0] <= truth <= interval[1]


def coverage(costs: dict[str, np.ndarray], policy: str, episodes: int) -> np.ndarray:
    own, fixed = costs[policy], costs["best-fixed"]
    saved, gap = fixed - own, fixed - costs["clairvoyant"]
    hits = [
        (
            covers(mean_interval(own[i]), own.mean()),
            covers(ratio_interval(saved[i], gap[i]), saved.mean() / gap.mean()),
            covers(mean_interval(saved[i]), saved.mean()),
        )
        for i in np.random.default_rng(0).integers(len(own), size=(SAMPLES, episodes))
    ]
    return np.mean(hits, axis=0)


if __name__ == "__main__":
    envs = [env for env in protocol.environments() if env.endswith("-uncertain")]
    stored = [protocol.stored(env) for env in envs]
    tasks = [{name: np.array(row["net_costs"]) for name, row in each.items()} for each in stored]
    cases = [(costs, policy) for costs in tasks for policy in POLICIES if policy in costs]
    rows = []
    for episodes in (20, 100, 200):
        found = np.array([coverage(*case, episodes) for case in cases])
        rows.append([str(episodes), *(f"{x.mean():.1%} ({x.min():.0%})" for x in found.T)])
    text = table(["Episodes", "Net cost", "Gain", "Advantage over `best-fixed`"], rows)
    write_text(PAGE, filled(PAGE.read_text("utf-8"), lambda name: text))
    print(text)
