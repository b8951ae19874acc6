"""The shipped agents are what their cards and the benchmark say."""

import json
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import epi_envs
from epi_envs.analysis import protocol
from epi_envs.analysis.baselines import BaselineSource
from epi_envs.envs.registry import make_task
from epi_envs.files import bundled
from epi_envs.policies import control
from epi_envs.policies.rollout import rollout
from epi_envs.policies.tuning import Tuner
from epi_envs.training.runs import Run, recipe_for
from epi_envs.training.sb3.export import export
from epi_envs.training.sb3.models import ALGORITHMS
from epi_envs.training.validation import validate

FORMS = {"": ("ppo", "dqn", "apg"), "-uncertain": ("ppo", "dqn", "apg"), "-continuous": ("ppo",)}
FORMS |= {"-robust": ("ppo", "apg")}
MODELS = protocol.settings()["models"]
SHIPPED = [(m + form, name) for m in MODELS for form, names in FORMS.items() for name in names]
REGIONS = protocol.environments("regions")
SHIPPED += [(env, name) for env in REGIONS for name in ("ppo", "apg")]
# Another processor rounds differently, which can tip a choice between nearly equal actions.
ROUNDING = 1e-3


@pytest.mark.parametrize(("env", "algorithm"), SHIPPED)
def test_an_agent_plays_as_its_card_and_the_benchmark_say(env, algorithm):
    agent, task = epi_envs.load_agent(env, algorithm), make_task(env)
    assert agent.task().fingerprint == task.fingerprint
    assert not agent.trained_on_other_equations(task)
    cost = validate(task, agent).objective.mean()
    assert cost == pytest.approx(agent.card.measured.net_cost, rel=ROUNDING)

    track = protocol.track_of(env)
    run = protocol.stored(env, track)[algorithm]
    cost = rollout(task, agent, **protocol.episodes_of(env, task, track)).objective.mean()
    assert cost == pytest.approx(np.mean(run["net_costs"]), rel=ROUNDING)

    if "seed" in run:  # any other is an earlier release's, with that release's defaults
        words = shlex.split(agent.card.command)[2:]
        assert words == ["--env", env, "--algo", algorithm, "--seed", str(run["seed"])]
        recipe = recipe_for(env, {}, algorithm, run["seed"], {})
        assert (recipe.steps, recipe.hyperparameters) == (
            agent.card.steps,
            agent.card.hyperparameters,
        )


@pytest.mark.parametrize(
    ("env", "algorithm"),
    [
        ("malaria", "ppo"),
        ("malaria", "dqn"),
        ("hcv-continuous", "ppo"),
        ("sir-stringency-uncertain", "dqn"),
        ("covid-ages-uncertain", "ppo"),
        ("covid-regions-uncertain", "ppo"),
    ],
)
def test_its_actions_are_sb3s(env, algorithm, tmp_path):
    agent, envs = epi_envs.load_agent(env, algorithm), epi_envs.make_sb3_env(env, 16)
    export(agent, agent.task(), Run(tmp_path, agent.card).settings, tmp_path)
    model = ALGORITHMS[algorithm].load(tmp_path / "model.zip")
    envs.seed(0)
    seen = envs.reset()
    assert agent.predict(seen[0])[0].shape == model.predict(seen[0])[0].shape
    for _ in range(60):
        ours, theirs = (each.predict(seen, deterministic=True)[0] for each in (agent, model))
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert ours == pytest.approx(theirs, abs=1e-4)
        seen = envs.step(agent.predict(seen, deterministic=False)[0])[0]


def test_playing_and_evaluating_import_neither_torch_nor_jax(tmp_path):
    code = (
        "import sys, gymnasium, epi_envs, epi_envs.cli.main\n"
        "observation, _ = gymnasium.make('epi/HCVUncertain-v0').reset()\n"
        "epi_envs.load_agent('hcv-uncertain', 'apg').predict(observation)\n"
        "epi_envs.cli.main.group(['evaluate', '--env', 'hcv', '--json'], standalone_mode=False)\n"
        "assert not {'torch', 'jax'} & sys.modules.keys()"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    assert {"ppo", "dqn", "apg", "optimal"} <= json.loads(printed)["policies"].keys()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("malria",), "Did you mean 'malaria'"), (("hcv-continuous", "dqn"), "Choose from: ppo")],
)
def test_asking_for_an_agent_that_is_not_there(arguments, message):
    with pytest.raises(epi_envs.InputError, match=message):
        epi_envs.load_agent(*arguments)


def test_an_observation_of_another_environment_is_refused():
    with pytest.raises(epi_envs.InputError, match="7 values"):
        epi_envs.load_agent("hcv").predict(np.zeros(8))


def test_the_agents_fit_in_10_megabytes():
    assert sum(file.stat().st_size for file in bundled("agents").rglob("*.*")) < 10e6


def test_the_published_tables_are_those_of_the_raw_results_on_todays_tasks(monkeypatch):
    for track, files in protocol.TRACKS.items():
        today = {(env, protocol.stamp(make_task(env))) for env in protocol.environments(track)}
        for name in files:
            assert {(row["env"], row["task"]) for row in protocol.read_records(name)} == today
    monkeypatch.syspath_prepend(folder := Path(__file__).parents[2] / "benchmarks")
    publish = runpy.run_path(str(folder / "publish.py"))
    for page, text in publish["pages"]().items():
        assert page.read_text(encoding="utf-8") == text


@pytest.mark.parametrize("env", protocol.environments() + REGIONS)
def test_the_tuned_baselines_ship_and_are_those_of_the_benchmark(env, monkeypatch):
    monkeypatch.delattr(Tuner, "costs")
    monkeypatch.setattr(control, "blind_plan", None)
    for search in ("national_plan", "selfish_plan"):
        monkeypatch.setattr(control, search, None)
    task, rows = make_task(env), protocol.stored(env, track := protocol.track_of(env))
    found, chosen = BaselineSource(task).found, protocol.episodes_of(env, task, track)
    chosen["episodes"] = count = min(chosen["episodes"], 40)
    tuned = {"best-fixed", "threshold", "staged", "rule", "plan", "national", "selfish"}
    for name in found.keys() & tuned:
        costs = rollout(task, found[name].policy, **chosen).objective
        assert costs.mean() == pytest.approx(np.mean(rows[name]["net_costs"][:count]), rel=ROUNDING)


@pytest.mark.parametrize("env", protocol.environments("robust"))
def test_the_rule_of_a_robust_forms_shipped_agents_ships(env, monkeypatch):
    monkeypatch.delattr(Tuner, "costs")
    task = make_task(env)
    rule, chosen = BaselineSource(task).found["rule"], protocol.episodes_of(env, task, "robust")
    published = np.mean(protocol.stored(env, "robust")["rule"]["net_costs"])
    cost = rollout(task, rule.policy, **chosen).objective.mean()
    assert cost == pytest.approx(published, rel=ROUNDING)


@pytest.mark.parametrize(
    ("env", "track"), [("hcv-uncertain", "standard"), ("sir-stringency-robust", "robust")]
)
@pytest.mark.parametrize("name", ["mpc", "clairvoyant"])
def test_the_planners_rows_are_those_of_todays_planners(env, track, name):
    task, count = make_task(env), 5
    chosen = protocol.episodes_of(env, task, track) | {"episodes": count}
    if task.robust:
        chosen["params"] = {n: x[:count] if np.ndim(x) else x for n, x in chosen["params"].items()}
    costs = rollout(task, BaselineSource(task).found[name].policy, **chosen).objective
    published = protocol.stored(env, track)[name]["net_costs"][:count]
    # Rounding may tip an episode or two, but another planner would move them all.
    assert np.isclose(costs, published, rtol=1e-6).sum() >= 2
