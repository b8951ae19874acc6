"""The benchmark's protocol, and the rows in which its results are stored."""

import json
from functools import cache
from typing import Any

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import BUILT_IN
from epi_envs.files import bundled
from epi_envs.policies.baselines import do_nothing
from epi_envs.policies.rollout import Episodes, rollout
from epi_envs.text.yaml_files import read_yaml

Record = dict[str, Any]
_DIGITS, _FINGERPRINT = 8, 16


@cache
def settings() -> dict[str, Any]:
    return read_yaml(bundled("configs", "benchmark.yaml"))


def environments() -> list[str]:
    suffixes = ["" if form == "discrete" else f"-{form}" for form in settings()["forms"]]
    return [model + suffix for suffix in suffixes for model in BUILT_IN]


def episodes_of(env: str, task: Task) -> dict[str, int]:
    """The `episodes` and `seed` on which `env` is measured."""
    chosen = settings()["evaluation"]
    episodes = chosen.get("fewer", {}).get(env, chosen["episodes"])
    return {"episodes": episodes if task.uncertain else 1, "seed": chosen["seed"]}


def record(env: str, task: Task, policy: str, played: Episodes) -> Record:
    return {
        "env": env,
        "policy": policy,
        "task": task.fingerprint[:_FINGERPRINT],
        "seconds_per_decision": float(f"{played.seconds_per_decision:.3g}"),
        "net_costs": [float(f"{value:.{_DIGITS}g}") for value in played.objective],
    }


def published(env: str, task: Task) -> dict[str, Record]:
    """The stored rows of the baselines and shipped agents, if they are of today's episodes."""
    chosen = episodes_of(env, task)
    rows = {
        name: row
        for name, row in stored(env).items()
        if row["task"] == task.fingerprint[:_FINGERPRINT]
        and len(row["net_costs"]) == chosen["episodes"]
    }
    if not ({"none", "best-fixed"} <= rows.keys() and rows.keys() & {"optimal", "clairvoyant"}):
        return {}
    # A fingerprint knows nothing of the seed or the random draws. On another processor, rounding
    # may tip the odd draw, but other draws would move nearly every episode.
    again = rollout(task, do_nothing(task), chosen["episodes"], chosen["seed"]).objective
    same = np.isclose(again, rows["none"]["net_costs"], rtol=1e-6, atol=0)
    return rows if same.mean() >= 0.95 else {}


def stored(env: str) -> dict[str, Record]:
    """The rows of the baselines and the shipped agents, by policy, whether current or not."""
    files = (bundled("data", "benchmark", f"{name}.jsonl") for name in ("baselines", "runs"))
    rows = (json.loads(line) for file in files for line in file.read_text("utf-8").splitlines())
    return {row["policy"]: row for row in rows if row["env"] == env and row.get("shipped", True)}
