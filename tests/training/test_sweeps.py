import json
import os
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from epi_envs.training import cluster, search, workers
from epi_envs.training.runs import FINISHED, MODEL, create_run, is_finished, recipe_for
from epi_envs.training.sweeps import RunOutcome, Study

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


def test_workers_load_their_libraries_with_one_thread_and_the_caller_keeps_its_own(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    monkeypatch.setattr(workers, "work", partial(os.getenv, "OPENBLAS_NUM_THREADS"))
    before, heard = dict(os.environ), []
    with workers.local_workers(1) as run:
        run(["a job"], lambda job, answer: heard.append(answer))
    assert (heard, dict(os.environ)) == (["1"], before)


def test_only_unfinished_runs_are_trained_and_other_settings_are_refused(cli, trained_here):
    command = ("sweep", "--env", "hcv", "--out", "out", *SMALL)
    cli(*command, "--seeds", "0-1")
    Path("out/hcv/ppo/seed1/model.zip").unlink()
    assert "hcv/ppo" in cli(*command, "--seeds", "0-2").out
    assert [folder.name for folder in trained_here] == ["seed0", "seed1", "seed1", "seed2"]
    refused = cli(*command, "--param", "mu=0.1")
    assert (refused.code, "holds a run with other keywords" in refused.err) == (2, True)


def test_a_sweep_knows_a_finished_run_that_has_no_model(cli, trained_here):
    pytest.importorskip("optax")
    command = ("sweep", "--env", "hcv", "--algo", "apg", "--seeds", 0, "--out", "out", *SMALL)
    first, again = cli(*command, "--json"), cli(*command, "--json")
    assert (first.code, len(trained_here), again.out) == (0, 1, first.out)
    assert not (trained_here[0] / MODEL).exists()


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


def test_a_trial_is_judged_by_the_mean_of_its_seeds(tmp_path, monkeypatch):
    """The last trial is best on average, but on neither seed."""
    pytest.importorskip("optuna")
    objectives, rates = {"trial0": [0, 9], "trial1": [9, 0], "trial2": [4, 4]}, {}

    def sweep(studies, *_):
        for study, folder in studies:
            rates[folder.name] = study.changes["learning_rate"]
            for seed, objective in zip(study.seeds, objectives[folder.name], strict=True):
                card = SimpleNamespace(measured=SimpleNamespace(objective=objective))
                yield RunOutcome(folder / f"seed{seed}", study.recipe(seed), card)

    monkeypatch.setattr(search, "sweep", lambda *given: list(sweep(*given)))
    space = {"learning_rate": "1e-5..1e-2"}
    search.search([Study("hcv", "ppo", [0, 1])], space, 3, 1, tmp_path, None, print)
    best = yaml.safe_load((tmp_path / "hcv" / "ppo" / search.BEST).read_text())
    assert best["learning_rate"] == rates["trial2"] and len(set(rates.values())) == 3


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


def test_a_trial_that_is_cut_off_has_sent_files_from_which_it_resumes(
    trained_here, tmp_path, monkeypatch
):
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.001)
    recipe = recipe_for("hcv", {}, "ppo", 0, {"steps": 1600, "num_envs": 4})
    cut, whole = (create_run(recipe, tmp_path / name).folder for name in ("cut", "whole"))
    reports = list(cluster._reports("hcv", cluster._pack(whole)))
    assert [report["ended"] for report in reports] == [False] * (len(reports) - 1) + [True]
    for report in reports:
        cluster._unpack(dict(report["files"]), whole, report["ended"])
    assert cluster._pack(whole) == dict(reports[-1]["files"])

    early = dict.fromkeys([MODEL, FINISHED], b"")
    cluster._unpack(dict(reports[0]["files"]) | early, cut, whole=False)
    assert (cut / "checkpoint.npz").exists()
    assert not is_finished(cut)
    assert workers.work(workers.Job("hcv", cut)) is None
    resumed, unbroken = (np.load(run / "agent" / "weights.npz") for run in (cut, whole))
    assert all(np.array_equal(resumed[name], unbroken[name]) for name in unbroken)


def test_a_sweep_on_ray_survives_the_loss_of_a_node(tmp_path, on_loopback):
    pytest.importorskip("ray.tune")
    on_loopback(Path(__file__).with_name("ray_cluster.py"))
    runs = json.loads((tmp_path / "out" / "results.json").read_text())["runs"]
    assert [run["seed"] for run in runs if run["net_cost"] > 0] == [0, 1]
    assert len(list((tmp_path / "out").rglob("weights.npz"))) == 2
    # The lost run went on from its checkpoint: what its first node logged is still there.
    assert len(list((tmp_path / "out").rglob("seed*/events.out.tfevents.*"))) == 3
