"""Runs as users meet them: their files, their seeds, and what survives an interruption."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import gymnasium as gym
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import epi_envs
from epi_envs.training import trainer
from epi_envs.training.board import Board
from epi_envs.training.runs import create_run, is_finished, open_run, recipe_for
from epi_envs.training.sb3.models import ALGORITHMS

QUICK = {
    "ppo": ("hcv", {"steps": 3000, "num_envs": 8}),
    "dqn": ("hcv", {"steps": 3000, "num_envs": 8, "learning_starts": 100, "buffer_size": 800}),
    "ppo with memory": ("hcv-uncertain", {"steps": 1500, "num_envs": 8}),
    "dqn with memory": ("hcv-uncertain", {"steps": 1000, "num_envs": 8, "learning_starts": 100}),
    "dqn in worlds": ("hcv-robust", {"steps": 1000, "num_envs": 8, "learning_starts": 100}),
    "apg": ("hcv", {"steps": 3000, "num_envs": 4, "imitation": 0.2}),
    "apg with soap": ("hcv", {"steps": 3000, "num_envs": 4, "imitation": 0.2, "optimiser": "soap"}),
    "sac": ("hcv-continuous", {"steps": 600, "num_envs": 4, "learning_starts": 100}),
}
TRAIN = ("train", "--env", "hcv", "--steps", 3000, "--num-envs", 8)


def start(folder, algorithm="ppo", seed=0):
    env, changes = QUICK[algorithm]
    return create_run(recipe_for(env, {}, algorithm[:3], seed, changes), folder)


def final_state(folder):
    with np.load(folder / "checkpoint.npz") as arrays:
        return {name: arrays[name].tobytes() for name in arrays if name != "notes"}


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(Board, "_draw", lambda *_: None)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    run = start(tmp_path_factory.mktemp("finished"))
    trainer.train(run)
    return run.folder


@pytest.mark.parametrize("algorithm", QUICK)
def test_a_resumed_run_ends_as_an_unbroken_one_and_exports_its_best(
    tmp_path, monkeypatch, no_pictures, algorithm
):
    whole, broken = (start(tmp_path / name, algorithm) for name in ("whole", "broken"))
    outcome = trainer.train(whole)

    def stop_halfway(steps, _):
        if steps > whole.recipe.steps / 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(trainer, "checkpoint_interval", lambda _: 0)
    with pytest.raises(KeyboardInterrupt):
        trainer.train(broken, stop_halfway)
    heard = []
    trainer.train(open_run(broken.folder), lambda steps, _: heard.append(steps))
    assert heard[0] > whole.recipe.steps / 2
    assert final_state(whole.folder) == final_state(broken.folder)

    best, agent = outcome.agent.card.measured.objective, epi_envs.load_agent(whole.folder)
    curve = [row[2] for row in outcome.progress.curve]
    assert best in curve if agent.task().uncertain else best == min(curve)
    assert is_finished(whole.folder)
    model = algorithm[:3] != "apg" and ALGORITHMS[algorithm[:3]].load(whole.folder / "model.zip")
    env = gym.make(epi_envs.envs.registry.find(QUICK[algorithm][0]).id)
    (observation, _), cost, ended = env.reset(seed=0), 0, False
    while not ended:
        action, _ = agent.predict(observation)
        if model:
            theirs = model.predict(observation, deterministic=True)[0]
            assert action == pytest.approx(theirs, abs=1e-4)
        observation, _, ended, _, info = env.step(action)
        cost += info["net_cost"]
    assert agent.task().uncertain or cost == pytest.approx(best)
    assert agent.card.started_from == (None if model else "imitating the optimal plan")


def test_another_seed_gives_other_weights(finished, tmp_path, no_pictures):
    trainer.train(start(tmp_path, seed=1))
    assert final_state(tmp_path) != final_state(finished)


@pytest.mark.parametrize(
    "flags",
    [
        "--env chlamydia --steps 1.5e5 --num-envs 32 --set action_repeat=3",
        "--env hcv-continuous --surveillance --algo apg --steps 6e4 --num-envs 4",
    ],
)
def test_it_learns_to_beat_the_best_fixed_levels(cli, no_pictures, flags):
    printed = json.loads(cli("train", *flags.split(), "--json").out)
    assert printed["net_cost"] < printed["baselines"]["best-fixed"]
    assert 0.5 < printed["gain"] < printed["score"] <= 1


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_resuming_after_a_signal(cli, tmp_path, stop, no_pictures):
    arguments = ["train", "--env", "hcv", "--steps", "8000", "--num-envs", "8", "--out", "run"]
    process = subprocess.Popen(
        [sys.executable, "-m", "epi_envs", *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not (tmp_path / "run" / "progress.csv").exists():
        assert process.poll() is None
        time.sleep(0.02)
    process.send_signal(signal.SIGSTOP)
    assert "Another process is training" in cli("train", "--resume", "run").err
    process.send_signal(stop)
    process.send_signal(signal.SIGCONT)
    said = process.communicate()[1]
    assert "Traceback" not in said
    assert stop == signal.SIGKILL or (process.returncode == 130 and "--resume run" in said)
    assert not (tmp_path / "run" / "model.zip").exists()
    assert cli("train", "--resume", "run").code == 0
    assert (tmp_path / "run" / "model.zip").exists()


def test_a_full_disk_leaves_the_last_checkpoint(cli, tmp_path, monkeypatch, finished, no_pictures):
    room = iter(range(18))

    def sync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as full:
        full.setattr(trainer, "checkpoint_interval", lambda _: 0)
        full.setattr(os, "fsync", sync)
        stopped = cli(*TRAIN, "--out", "run")
    assert (stopped.code, "No space left" in stopped.err, "--resume" in stopped.err) == (
        1,
        True,
        True,
    )
    printed = cli("train", "--resume", "run").out
    assert "evaluate --env hcv --run run" in printed
    assert "draws from the scenario's priors" in printed.splitlines()[-1]
    assert final_state(tmp_path / "run") == final_state(finished)


def test_tensorboard_has_the_curves_the_baselines_and_a_picture(finished):
    events = EventAccumulator(str(finished)).Reload()
    wanted = {"eval/net_cost", "eval/score", "eval/gain", "eval/health_loss", "eval/cost"}
    assert wanted | {"rollout/ep_rew_mean", "train/value_loss"} <= set(events.Tags()["scalars"])
    assert events.Scalars("baselines/net_cost/none")[-1].value == pytest.approx(35637.5, rel=1e-5)
    first, second, *_ = sorted(events.Tags()["scalars"])
    assert (first, second) == ("agent/gain", "agent/net_cost_against_baselines")
    assert EventAccumulator(str(finished / "baselines" / "optimal")).Reload().Scalars(second)
    assert events.Images("policy/current")
    assert events.PluginTagToContent("hparams")


def test_a_run_outlives_its_scenario_file_and_is_never_overwritten(cli, tmp_path, no_pictures):
    (tmp_path / "mine.yaml").write_text("steps: 4\nparams: {sharing_rate: 7}")
    for _ in range(2):
        assert cli(*TRAIN[:3], "--scenario", "mine.yaml", "--steps", 64).code == 0
    (tmp_path / "mine.yaml").unlink()
    first, second = sorted((tmp_path / "runs").iterdir())
    assert open_run(second).recipe.task().values["sharing_rate"] == 7
    refused = cli(*TRAIN, "--out", first)
    assert (refused.code, "already holds a run" in refused.err) == (2, True)


def test_init_starts_where_the_agent_left_off(cli, tmp_path, finished, no_pictures):
    assert cli(*TRAIN, "--init", finished, "--seed", 5, "--out", "more").code == 0
    first = np.loadtxt(tmp_path / "more" / "progress.csv", delimiter=",", skiprows=1)[0, 2]
    assert first == pytest.approx(epi_envs.load_agent(finished).card.measured.objective)
    assert "cannot play malaria" in cli("train", "--env", "malaria", "--init", finished).err


@pytest.mark.parametrize(
    "name", ["checkpoint.npz", "run.json", "agent/weights.npz", "agent/card.json"]
)
@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b"[]"])
def test_damaged_files_are_named(cli, tmp_path, finished, name, damage):
    file = shutil.copytree(finished, tmp_path / "run") / name
    file.write_bytes(damage(file.read_bytes()))
    refused = cli(*TRAIN, "--init", "run") if "agent" in name else cli("train", "--resume", "run")
    assert (refused.code, name in refused.err) == (2, True)


def test_pickles_in_weights_are_refused(tmp_path, finished):
    folder = shutil.copytree(finished / "agent", tmp_path / "agent")
    np.savez(folder / "weights.npz", payload=np.array([print], object))
    with pytest.raises(epi_envs.InputError, match="damaged"):
        epi_envs.load_agent(folder)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Name an environment"),
        ("--env malria", "Did you mean 'malaria'"),
        ("--env hcv-continuous --algo dqn", "DQN cannot take continuous"),
        ("--env hcv --algo sac", "SAC needs continuous"),
        ("--env hcv --algo apg --max-changes 2", "use ppo or dqn"),
        ("--env hcv --algo a2c", "Unknown algorithm"),
        ("--env hcv --reward vector", "not a vector"),
        ("--env hcv --steps 0", "steps"),
        ("--env hcv --seed -1", "seed must be"),
        ("--env hcv --param mu", "NAME=VALUE"),
        ("--env hcv --param mu=nan", "finite"),
        ("--env hcv --set lerning_rate=1", "Did you mean 'learning_rate'"),
        ("--env hcv --set gamma=2", "gamma"),
        ("--resume nowhere", "run.json is missing"),
        ("--resume . --steps 5", "no other settings"),
    ],
)
def test_mistakes_exit_2_and_write_nothing(cli, tmp_path, arguments, message):
    refused = cli("train", *arguments.split())
    assert (refused.code, refused.err.count("\n")) == (2, 1)
    assert message in refused.err
    assert not list(tmp_path.iterdir())
