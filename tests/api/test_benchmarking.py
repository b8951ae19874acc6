import json
from functools import partial

import numpy as np
import pytest

import epi_envs
from epi_envs.analysis import protocol
from epi_envs.analysis.comparison import compare
from epi_envs.api import benchmarking
from epi_envs.envs.registry import make_task
from epi_envs.files import bundled


def test_the_published_rows_are_reused_and_a_shipped_agent_gets_its_own(monkeypatch):
    monkeypatch.delattr(benchmarking, "compare")
    env = "hcv-uncertain"
    rows = epi_envs.benchmark({env: {"mine": epi_envs.load_agent(env, "ppo")}}).loc[env]
    lines = bundled("data", "benchmark", "baselines.jsonl").read_text().splitlines()
    cost = {r["policy"]: np.mean(r["net_costs"]) for r in map(json.loads, lines) if r["env"] == env}
    gain = (cost["best-fixed"] - cost["mpc"]) / (cost["best-fixed"] - cost["clairvoyant"])
    assert rows.loc["mpc", "gain_low"] < rows.loc["mpc", "gain"] == pytest.approx(gain)
    assert rows.loc["mine", "gain"] == pytest.approx(rows.loc["ppo", "gain"], abs=0.002)
    assert list(rows.index[rows["yours"]]) == ["mine"]


def test_rows_of_other_episodes_are_not_reused(monkeypatch):
    task = make_task("hcv-uncertain", scenario={"steps": 4})
    chosen = {"episodes": 3, "seed": 1}
    played = compare(task, **chosen, skip=["mpc", "threshold", "plan", "staged", "rule"]).played
    stored = [protocol.record("hcv-uncertain", task, n, each) for n, each in played.items()]
    monkeypatch.setattr(protocol, "records", lambda env, track: stored)
    monkeypatch.setattr(protocol, "episodes_of", lambda env, task, track: chosen)
    assert protocol.published("hcv-uncertain", task).keys() == played.keys()
    assert not protocol.published("hcv-uncertain", task.with_params({"wtp": 1}))
    chosen["seed"] = 2
    assert not protocol.published("hcv-uncertain", task)


def test_without_stored_rows_the_baselines_are_played(monkeypatch):
    monkeypatch.setattr(protocol, "records", lambda env, track: [])
    monkeypatch.setattr(benchmarking, "compare", partial(compare, skip=["staged", "rule"]))
    rows = epi_envs.benchmark(lambda env: {"ppo": lambda x: 19} if env == "hcv" else None)
    assert rows.loc[("hcv", "ppo"), "gain"] == 0 < rows.loc[("hcv", "built-in-ppo"), "gain"]
    with pytest.raises(epi_envs.InputError, match="environment 'mine'"):
        epi_envs.benchmark({"mine": len})
