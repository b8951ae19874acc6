"""What a release stored opens whole. Its `model.zip` files, which are never read, are emptied."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import epi_envs

RELEASE = Path(__file__).with_name("2d4d53a")
STORED = json.loads((RELEASE / "stored.json").read_text())
SMALL = ("--steps", 200, "--num-envs", 2, "--set", "net_arch=8,8", "--jobs", 1)


@pytest.fixture
def copied(tmp_path):
    return lambda name: shutil.copytree(RELEASE / name, tmp_path / name)


def test_a_calibrated_scenario(probes):
    now = probes.episode("epi/Chlamydia-v0", {"scenario": RELEASE / "calibrated.yaml"})
    assert now["return"] == pytest.approx(STORED["calibrated"]["return"], rel=1e-4)


def test_a_finished_run_acts_as_it_did(probes):
    observations = np.sin(np.arange(600).reshape(60, 10)).astype("float32")
    agent = epi_envs.load_agent(RELEASE / "finished")
    assert agent.predict(observations)[0].tolist() == STORED["finished"]
    card = json.loads((RELEASE / "finished" / "agent" / "card.json").read_text())
    assert probes.keys(card) <= probes.keys(agent.card.model_dump(mode="json"))


def test_a_finished_run_is_evaluated_and_built_on(cli, copied):
    run = copied("finished")
    skipped = ("--skip", "mpc", "--skip", "threshold")
    done = cli("evaluate", "--run", run, "--episodes", 2, *skipped, "--no-report", "--json")
    assert done.code == 0, done.err
    assert "equations" not in done.err + " ".join(json.loads(done.out)["notes"])
    done = cli("train", "--env", "hcv-uncertain", "--init", run, "--steps", 100, "--num-envs", 2)
    assert done.code == 0, done.err


@pytest.mark.parametrize("name", ["interrupted-ppo", "interrupted-dqn"])
def test_an_interrupted_run_resumes(name, cli, copied):
    run = copied(name)
    before = (run / "progress.csv").read_text().splitlines()
    done = cli("train", "--resume", run, "--json")
    assert done.code == 0, done.err
    after = (run / "progress.csv").read_text().splitlines()
    assert after[: len(before)] == before
    assert int(after[-1].split(",")[0]) == json.loads((run / "run.json").read_text())["steps"]
    assert len(after) > len(before) > 2


@pytest.mark.parametrize(
    ("name", "flags"), [("swept", ("--algo", "dqn")), ("searched", ("--trials", 1))]
)
def test_a_sweep_is_found_finished(name, flags, cli, copied):
    done = cli("sweep", "--env", "hcv", "--seeds", 0, *flags, *SMALL, "--out", copied(name))
    assert done.code == 0, done.err
    assert "0 runs to train, 1 finished already" in done.err


def test_a_new_run_keeps_the_keys_of_its_files(cli, probes):
    assert cli("train", "--env", "hcv-uncertain", *SMALL[:6], "--out", "new").code == 0
    for name in ("run.json", "agent/card.json"):
        old, new = (json.loads((f / name).read_text()) for f in (RELEASE / "finished", Path("new")))
        assert probes.keys(old) - probes.keys(new) == set()
