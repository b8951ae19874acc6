import json
import os
import shutil
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest
import yaml

from epi_envs.training import workers

SMALL = ("--steps", 400, "--num-envs", 4)


@pytest.fixture
def trained_here(monkeypatch):
    """Trains in this process, which is quicker to start, and lists what it trains."""
    folders = []

    def run(jobs, ended):
        for job in jobs:
            folders.append(job.folder)
            ended(job, workers.work(job))

    monkeypatch.setattr(workers, "local_workers", lambda _: nullcontext(run))
    monkeypatch.setattr("epi_envs.training.board.Board._draw", lambda *_: None)
    return folders


def test_a_sweep_on_local_cores_resumes_without_repeating(cli, tmp_path):
    command = ("sweep", "--env", "hcv,hcv-continuous", "--algo", "ppo,dqn", "--seeds", "0", *SMALL)
    first = cli(*command, "--json")
    assert "Leaving out dqn on hcv-continuous" in first.err
    runs = json.loads(first.out)["runs"]
    assert [(run["env"], run["algorithm"]) for run in runs] == [
        ("hcv", "ppo"), ("hcv", "dqn"), ("hcv-continuous", "ppo"),
    ]  # fmt: skip
    again = cli(*command, "--json")
    assert "0 runs to train, 3 finished already" in again.err
    assert again.out == first.out


def test_only_unfinished_runs_are_trained_and_other_settings_are_refused(cli, trained_here):
    command = ("sweep", "--env", "hcv", "--out", "out", *SMALL)
    cli(*command, "--seeds", "0-1")
    Path("out/hcv/ppo/seed1/model.zip").unlink()
    assert "hcv/ppo" in cli(*command, "--seeds", "0-2").out
    assert [folder.name for folder in trained_here] == ["seed0", "seed1", "seed1", "seed2"]
    refused = cli(*command, "--param", "mu=0.1")
    assert (refused.code, "holds a run with other keywords" in refused.err) == (2, True)


def test_a_search_resumes_and_leaves_its_best_settings(cli, trained_here):
    pytest.importorskip("optuna")
    command = ("sweep", "--env", "hcv", "--seeds", 0, "--out", "out", "--json", *SMALL)
    command += ("--search", "learning_rate=1e-5..1e-2", "--search", "net_arch=8,16x16")
    cli(*command, "--trials", 2)
    runs = json.loads(cli(*command, "--trials", 5).out)["runs"]
    assert len(trained_here) == len({run["hyperparameters"]["learning_rate"] for run in runs}) == 5
    best = min(runs, key=lambda run: run["objective"])
    config = Path("out/hcv/ppo/best.yaml")
    assert (
        yaml.safe_load(config.read_text())["learning_rate"]
        == best["hyperparameters"]["learning_rate"]
    )
    again = json.loads(cli("train", "--env", "hcv", "--config", config, "--json").out)
    assert again["objective"] == best["objective"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--seeds 3-1", "--seeds takes"),
        ("--algo sac", "SAC needs continuous"),
        ("--search gamma=0..1", "needs --trials"),
        ("--trials 1 --search gamma=1..0", "no range"),
        ("--trials 1 --search gamma=0..2", "gamma"),
        ("--ray local", "HOST:PORT"),
    ],
)
def test_mistakes(cli, arguments, message):
    refused = cli("sweep", "--env", "hcv", *arguments.split())
    assert (refused.code, message in refused.err) == (2, True)


def test_a_sweep_on_ray_survives_the_loss_of_a_node(tmp_path):
    pytest.importorskip("ray.tune")
    # Ray can probe cloud metadata addresses, so it gets a network with nothing but loopback. When
    # the first process of the new process namespace ends, all that it started ends with it.
    isolated = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    if not (shutil.which("unshare") and shutil.which("ip")):
        pytest.skip("needs the commands unshare and ip")
    isolated += ["--map-root-user"] if os.geteuid() else []
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("this user may not make network namespaces")
    script = Path(__file__).with_name("ray_cluster.py")
    done = subprocess.run(
        [*isolated, sys.executable, script],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    runs = json.loads((tmp_path / "out" / "results.json").read_text())["runs"]
    assert [run["seed"] for run in runs if run["net_cost"] > 0] == [0, 1, 2]
    assert len(list((tmp_path / "out").rglob("weights.npz"))) == 3
