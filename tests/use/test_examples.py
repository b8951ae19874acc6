"""Every example, really run."""

import json
import runpy
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import epi_envs
from epi_envs.envs.registry import BUILT_IN, ENTRIES
from epi_envs.files import bundled

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def example(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name, needs="gymnasium"):
        pytest.importorskip(needs)
        return runpy.run_path(str(EXAMPLES / f"{name}.py")), capsys.readouterr().out

    return run


def test_plain_sb3(example):
    names, _ = example("plain_sb3")
    assert names["after"] > names["before"]


def test_recurrent_ppo(example):
    names, _ = example("recurrent_ppo", "sb3_contrib")
    assert names["model"].num_timesteps >= 2500
    assert names["mean"] < 0 < names["spread"]


def test_several_agents(example):
    main, short = example("several_agents", "pettingzoo")[0]["main"], {"scenario": {"steps": 4}}
    result = main(2500, skip="threshold,staged,rule,national,selfish,optimal", **short)
    costs = result.table["net_cost"]
    # In four weeks, closing pays for nobody. An untrained network closes every region by half.
    half = epi_envs.simulate("covid-regions", lambda seen: [2] * 11 + [0] * 11, **short)
    for team in ("own-reward", "shared-reward"):
        assert costs["none"] <= costs[team] < 0.8 * half["net_cost"].sum()
    assert result.by_stratum.shape[0] == 11


def test_vector_loop(example):
    assert "{'sharing_reduction': 0.57, 'treatment': 0.2}" in example("vector_loop")[1]


def test_multi_objective(example):
    assert "7973.9" in example("multi_objective", "mo_gymnasium")[1]


def test_record_video(example, tmp_path):
    example("record_video", "moviepy")
    from moviepy import VideoFileClip

    (film,) = (tmp_path / "videos").glob("*.mp4")
    with VideoFileClip(film) as clip:
        assert clip.duration == pytest.approx(52 / 12, abs=0.3)


def test_cleanrl_ppo(example):
    returns = example("cleanrl_ppo")[0]["returns"]
    assert len(returns) == 12
    assert returns[-1] > returns[0] + 1


def test_torchrl_ppo(example):
    steps = example("torchrl_ppo", "torchrl")[0]["steps"]["next"]
    assert steps["terminated"].ravel().tolist() == [False] * 79 + [True]
    assert float(steps["net_cost"].sum()) == pytest.approx(
        -1300 * float(steps["reward"].sum()), 1e-5
    )


def test_minari_dataset(example, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", "")  # so that the example's is undone
    printed = example("minari_dataset", "minari")[1]
    assert "5 episodes, 400 steps" in printed
    assert "replayed: True" in printed


def test_rllib_ppo(on_loopback, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", secrets.token_hex(32))  # or Ray leaves one in ~/.ray
    pytest.importorskip("tree", reason="needs ray[rllib]")
    assert "iteration 2: 80 steps an episode" in on_loopback(EXAMPLES / "rllib_ppo.py")


def test_rejax_ppo(example):
    names, _ = example("rejax_ppo", "rejax")
    assert names["after"] > names["before"] + 1
    assert names["rows"].loc[("hcv-uncertain", "rejax"), "score"] > 0.8


def test_covasim_bridge(example):
    bridge = example("covasim_bridge", "covasim")[0]
    short = {"scenario": {"steps": 16}}
    levels = {"schools": 1, "work": 0.75, "leisure": 1, "doses": 1}
    idle, closed, agent = (
        bridge["play"](epi_envs.Controller("covid-ages-uncertain", policy, **short), seed=0)
        for policy in ("none", levels, "apg")
    )
    assert closed["infected"] < 0.05 and idle["infected"] > 0.7
    assert closed["dead"] <= agent["dead"] < idle["dead"]
    ours = epi_envs.simulate("covid-ages", levels, progress=False, **short)
    assert closed["money"] == pytest.approx(ours["intervention_cost"].sum(), rel=2e-3)

    bridge["P"]["vaccine_day"] = 0
    belgium = bridge["Belgium"](0, weeks=1)
    given = belgium.week(dict.fromkeys(ours, 0) | {"doses_70plus": 1})["vaccinated"]
    assert given == pytest.approx([0, 0, 0, 7 * 0.004 * 11_727_682])
    assert (belgium.covid.rel_sus.raw == 0).sum() == pytest.approx(0.9 * 7 * 80, rel=0.1)


def test_rl_zoo(tmp_path):
    pytest.importorskip("rl_zoo3")
    file = bundled("configs", "rl_zoo.yaml")
    ids = {entry.id for entry in ENTRIES.values() if entry.model in BUILT_IN}
    assert yaml.safe_load(file.read_text()).keys() == ids
    arguments = "--algo ppo --env epi/Malaria-v0 --gym-packages epi_envs -n 4096 --conf-file"
    command = [sys.executable, "-m", "rl_zoo3.train", *arguments.split(), file]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert list(tmp_path.glob("logs/ppo/*/epi-Malaria-v0.zip"))


def test_a_model_of_64_compartments_gets_its_optimum(tmp_path):
    shutil.copy(EXAMPLES / "age_groups.py", tmp_path)
    arguments = ["-m", "epi_envs", "evaluate", "--env", "age_groups:my/AgeGroups-v0", "--json"]
    printed = subprocess.check_output([sys.executable, *arguments], cwd=tmp_path)
    costs = {name: row["net_cost"] for name, row in json.loads(printed)["policies"].items()}
    assert costs["optimal"] < costs["best-fixed"] < costs["none"]
