import os
import shutil
import subprocess
import sys
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import settings

from epi_envs.cli.main import main
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import ENTRIES, make_task
from epi_envs.policies.agent import Agent, Card, Measured

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")
# Test workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["EPI_ENVS_CACHE"] = "off"


@pytest.fixture(scope="session")
def public_data(pytestconfig):
    """The folder of public data sets, which are not part of the project."""
    name = os.environ.get("EPI_ENVS_TEST_DATA", "")
    folder = pytestconfig.invocation_params.dir / name  # a test may have changed folder by now
    if not name or not folder.is_dir():
        pytest.skip("EPI_ENVS_TEST_DATA does not name a folder of public data")
    return folder.resolve()


@pytest.fixture
def own_registry():
    """Forgets afterwards the models that a test registers."""
    names, ids = set(ENTRIES), set(gym.registry)
    yield
    for registry, before in ((ENTRIES, names), (gym.registry, ids)):
        for key in registry.keys() - before:
            del registry[key]


@dataclass
class Finished:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `epi-envs ...` in this process, with `tmp_path` as the working folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Finished(stopped.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    def save(text, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.fixture
def make_agent():
    """Saves an agent that always takes `action`."""

    def make(folder, env="hcv", algorithm="ppo", action=0, **keywords):
        task = make_task(env, **keywords)
        names = list(Simulator(task).bounds)
        chosen = np.eye(len(task.action_table), dtype=np.float32)[action]
        hidden, head = {
            "ppo": ("mlp_extractor.policy_net.0", "action_net"),
            "dqn": ("q_net.q_net.0", "q_net.q_net.2"),
        }[algorithm]
        weights = {
            f"{hidden}.weight": np.zeros((1, len(names)), np.float32),
            f"{hidden}.bias": np.zeros(1, np.float32),
            f"{head}.weight": np.zeros((len(chosen), 1), np.float32),
            f"{head}.bias": chosen,
        }
        measured = Measured(episodes=1, objective=0, net_cost=0, score=0, gain=0, baselines={})
        card = Card(
            env=env, keywords=task.keywords(), algorithm=algorithm, hyperparameters={}, seed=0,
            steps=1, command="", versions={}, model=task.model.name, observation_names=names,
            continuous=False, activation="tanh", chosen_at_step=1, measured=measured,
        )  # fmt: skip
        Agent(card, weights, folder).save()
        return folder

    return make


@pytest.fixture
def on_loopback(tmp_path):
    """Runs a script in `tmp_path` with no network but loopback, and returns what it printed.

    Ray can probe cloud metadata addresses. The script is also the first process of a new process
    namespace, so all that it starts ends with it.
    """
    if not (shutil.which("unshare") and shutil.which("ip")):
        pytest.skip("needs the commands unshare and ip")
    isolated = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    isolated += ["--map-root-user"] if os.geteuid() else []
    isolated += ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("this user may not make network namespaces")

    def run(script):
        command = [*isolated, sys.executable, script]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=400)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run
