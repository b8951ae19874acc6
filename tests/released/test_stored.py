"""What a release stored opens whole. Its `model.zip` files, which are never read, are emptied."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import epi_envs

HERE = Path(__file__).parent
SMALL = ("--steps", 200, "--num-envs", 2, "--set", "net_arch=8,8", "--jobs", 1)


def read(path):
    return json.loads(path.read_text())


def stored(release, name):
    return read(HERE / release / "stored.json")[name]


def found(pattern):
    return sorted(path.relative_to(HERE).as_posix() for path in HERE.glob(pattern))


@pytest.fixture
def copied(tmp_path):
    return lambda name: shutil.copytree(HERE / name, tmp_path / Path(name).name)


@pytest.mark.parametrize(
    ("release", "file", "label", "id"),
    [
        ("2d4d53a", "calibrated.yaml", "calibrated", "epi/Chlamydia-v0"),
        ("03553e2", "country.yaml", "country.yaml", "epi/CovidAges-v0"),
        ("03553e2", "towns.yaml", "towns.yaml", "my/Towns-v0"),
    ],
)
def test_a_scenario_is_the_same_task(release, file, label, id, probes):
    now = probes.episode(id, {"scenario": HERE / release / file})
    assert now["return"] == pytest.approx(stored(release, label)["return"], rel=1e-4)


@pytest.mark.parametrize(
    "name", ["rule.yaml", "staged.yaml", "edited-rule.yaml", "edited-calendar.yaml"]
)
def test_a_rule_or_staged_plan_sets_the_same_levels(name, probes):
    (env, keywords), then = probes.GUIDELINES[name], stored("03553e2", name)
    now = probes.played(env, HERE / "03553e2" / name, **keywords)
    np.testing.assert_allclose(now["levels"], then["levels"], rtol=1e-9)
    assert now["net_cost"] == pytest.approx(then["net_cost"], rel=1e-4)


def test_a_finished_run_acts_as_it_did(release, probes):
    assert probes.decisions(release / "finished") == stored(release, "finished")
    now = epi_envs.load_agent(release / "finished").card.model_dump(mode="json")
    assert probes.keys(read(release / "finished" / "agent" / "card.json")) <= probes.keys(now)


def test_a_run_on_a_users_model_finds_its_equations_unchanged(probes):
    run, then = HERE / "03553e2" / "finished-towns", stored("03553e2", "finished-towns")
    now = probes.played("my/Towns-v0", run)
    assert now["levels"] == then["levels"]
    assert now["net_cost"] == pytest.approx(then["net_cost"], rel=1e-4)
    skipped = "optimal,threshold,staged,rule"
    notes = epi_envs.evaluate("my/Towns-v0", run, skip=skipped, progress=False).notes
    assert "equations" not in " ".join(notes)


def test_a_finished_run_is_evaluated_and_built_on(release, cli, copied):
    run = copied(release / "finished")
    skipped = ("--skip", "mpc", "--skip", "threshold")
    # The searches for these take long, and one release's run is enough to meet them.
    skipped += () if release.name == "2d4d53a" else ("--skip", "staged,rule,plan,clairvoyant")
    done = cli("evaluate", "--run", run, "--episodes", 2, *skipped, "--no-report", "--json")
    assert done.code == 0, done.err
    assert "equations" not in done.err + " ".join(json.loads(done.out)["notes"])
    done = cli("train", "--env", "hcv-uncertain", "--init", run, "--steps", 100, "--num-envs", 2)
    assert done.code == 0, done.err


@pytest.mark.parametrize("name", found("*/interrupted-*"))
def test_an_interrupted_run_resumes(name, cli, copied):
    run = copied(name)
    before = (run / "progress.csv").read_text().splitlines()
    done = cli("train", "--resume", run, "--json")
    assert done.code == 0, done.err
    after = (run / "progress.csv").read_text().splitlines()
    assert after[: len(before)] == before
    assert int(after[-1].split(",")[0]) == read(run / "run.json")["steps"]
    assert len(after) > len(before) > 2


@pytest.mark.parametrize(
    ("name", "flags"),
    [("2d4d53a/swept", ("--algo", "dqn")), ("2d4d53a/searched", ("--trials", 1))],
)
def test_a_sweep_is_found_finished(name, flags, cli, copied):
    done = cli("sweep", "--env", "hcv", "--seeds", 0, *flags, *SMALL, "--out", copied(name))
    assert done.code == 0, done.err
    assert "0 runs to train, 1 finished already" in done.err


def test_a_new_run_keeps_the_keys_of_its_files_and_says_which_version_made_it(cli, probes):
    assert cli("train", "--env", "hcv-uncertain", *SMALL[:6], "--out", "new").code == 0
    for name in ("run.json", "agent/card.json"):
        new = read(Path("new", name))
        assert new["versions"]["epi-envs"] == epi_envs.__version__
        for run in ("2d4d53a/finished", "03553e2/interrupted-ppo"):
            old = read(HERE / run / name)
            assert probes.keys(old) - probes.keys(new) == set()
            assert old["versions"]["epi-envs"] != new["versions"]["epi-envs"]
