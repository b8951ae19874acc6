"""The raw results in data/benchmark, and the gains and intervals that follow from them."""

import json
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from filelock import FileLock

from epi_envs.analysis import protocol
from epi_envs.analysis.bootstrap import resampled_figures
from epi_envs.analysis.protocol import Record
from epi_envs.analysis.robustness import robust_figures
from epi_envs.files import bundled, write_text
from epi_envs.policies.scores import paired_share, reference_among, share_of_gap

MODELS = protocol.settings()["models"]
FORMS = {"discrete": "", "continuous": "-continuous", "uncertain": "-uncertain"}
ALGORITHMS = ("ppo", "dqn", "apg")
RUNS = Path("sweeps", "benchmark")


@dataclass(frozen=True)
class Results:
    """One environment's baselines and shipped agents by name, and its runs by algorithm."""

    env: str
    track: str
    policies: dict[str, Record]
    runs: dict[str, list[Record]]
    _figures: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)

    def share(self, record: Record, baseline: str = "best-fixed") -> float | None:
        rows = (record, self.policies[baseline], self.policies[reference_among(self.policies)])
        return paired_share(*(np.array(each["net_costs"]) for each in rows)).value

    def figures(self, name: str) -> dict[str, np.ndarray]:
        """Each as [1 + resample, seed]: first the real sample, and then the bootstrap's."""
        if name not in self._figures:
            costs = np.array([x["net_costs"] for x in self.runs.get(name) or [self.policies[name]]])
            others = {n: np.array([row["net_costs"]]) for n, row in self.policies.items()}
            self._figures[name] = (
                robust_figures(self.env.removesuffix("-robust"), costs, others)
                if self.track == "robust"
                else resampled_figures(costs, others, self.env)
            )
        return self._figures[name]

    def median(self, name: str, figure: str = "gain") -> np.ndarray:
        """Over an algorithm's seeds, as [1 + resample]."""
        return np.median(self.figures(name)[figure], axis=1)

    def gain(self, name: str, figure: str = "gain") -> float | None:
        return float(self.median(name, figure)[0]) if name in self.policies else None


def by_policy(name: str, env: str) -> dict[str, Record]:
    return {row["policy"]: row for row in protocol.read_records(name) if row["env"] == env}


@cache
def results(env: str, track: str = "standard") -> Results:
    runs: dict[str, list[Record]] = {}
    for row in protocol.records(env, track):
        if "seed" in row:
            runs.setdefault(row["policy"], []).append(row)
    return Results(env, track, protocol.stored(env, track), runs)


def store(name: str, rows: list[Record]) -> None:
    """Replace the stored rows of the same environments and policies."""
    path = bundled("data", "benchmark", f"{name}.jsonl")
    order = [env for track in protocol.TRACKS for env in protocol.environments(track)]
    for folder in (RUNS, path.parent):
        folder.mkdir(parents=True, exist_ok=True)
    with FileLock(RUNS / ".results.lock"):
        replaced = {(row["env"], row["policy"]) for row in rows}
        rows = [
            r for r in protocol.read_records(name) if (r["env"], r["policy"]) not in replaced
        ] + rows
        rows.sort(key=lambda row: (order.index(row["env"]), row["policy"]))
        write_text(path, "".join(json.dumps(row, separators=(",", ":")) + "\n" for row in rows))


def of_form(*forms: str) -> list[Results]:
    return [results(model + FORMS[form]) for form in forms for model in MODELS]


def curve(run: Record) -> np.ndarray:
    """The gain on the validation episodes, through training."""
    baselines = run["validation_baselines"]
    fixed, best = baselines["best-fixed"], baselines[reference_among(baselines)]
    return share_of_gap(np.array(run["curve"]["net_cost"]), fixed, best)
