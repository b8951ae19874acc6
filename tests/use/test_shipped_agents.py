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
from epi_envs.envs.registry import BUILT_IN, make_task
from epi_envs.files import bundled
from epi_envs.policies.rollout import play
from epi_envs.text.yaml_files import read_yaml
from epi_envs.training.runs import Run, recipe_for
from epi_envs.training.sb3.models import ALGORITHMS, build, set_weights
from epi_envs.training.validation import validate

FORMS = {"": ("ppo", "dqn"), "-uncertain": ("ppo", "dqn"), "-continuous": ("ppo",)}
SHIPPED = [(m + form, name) for m in BUILT_IN for form, names in FORMS.items() for name in names]
# Another processor rounds differently, which can tip a choice between nearly equal actions.
ROUNDING = 1e-3


def records(name):
    lines = bundled("data", "benchmark", f"{name}.jsonl").read_text().splitlines()
    return [json.loads(line) for line in lines]


@pytest.mark.parametrize(("env", "algorithm"), SHIPPED)
def test_an_agent_plays_as_its_card_and_the_benchmark_say(env, algorithm):
    agent, task = epi_envs.load_agent(env, algorithm), make_task(env)
    assert agent.task().fingerprint == task.fingerprint
    cost = validate(task, agent).objective.mean()
    assert cost == pytest.approx(agent.card.measured.net_cost, rel=ROUNDING)

    key = (env, algorithm, agent.card.seed)
    (run,) = (r for r in records("runs") if (r["env"], r["policy"], r["seed"]) == key)
    seed = read_yaml(bundled("configs", "benchmark.yaml"))["evaluation"]["seed"]
    cost = play(task, agent, len(run["net_costs"]), seed).objective.mean()
    assert run["shipped"]
    assert cost == pytest.approx(np.mean(run["net_costs"]), rel=ROUNDING)


@pytest.mark.parametrize(("env", "algorithm"), SHIPPED)
def test_its_command_gives_its_settings_and_its_actions_are_sb3s(env, algorithm):
    agent, envs = epi_envs.load_agent(env, algorithm), epi_envs.make_sb3_env(env, 16)
    words = shlex.split(agent.card.command)[2:]
    flags = dict(zip(words[::2], words[1::2], strict=True))
    recipe = recipe_for(
        flags["--env"], {}, flags["--algo"], int(flags["--seed"]), {"steps": flags["--steps"]}
    )
    for name in ("env", "algorithm", "seed", "steps", "hyperparameters"):
        assert getattr(recipe, name) == getattr(agent.card, name)

    model = build(ALGORITHMS[algorithm], Run(Path(), recipe).settings, envs, 10, 0)
    set_weights(model, agent.weights)
    envs.seed(0)
    seen = [envs.reset()]
    for _ in range(60):
        seen.append(envs.step(agent.predict(seen[-1], deterministic=False)[0])[0])
    ours, theirs = (
        each.predict(np.concatenate(seen), deterministic=True)[0] for each in (agent, model)
    )
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    assert ours == pytest.approx(theirs, abs=1e-4)
    assert agent.predict(seen[0][0])[0].shape == model.predict(seen[0][0])[0].shape


def test_playing_and_evaluating_import_no_torch(tmp_path):
    code = (
        "import sys, gymnasium, epi_envs, epi_envs.cli.main\n"
        "observation, _ = gymnasium.make('epi/HCV-v0').reset()\n"
        "epi_envs.load_agent('hcv', 'dqn').predict(observation)\n"
        "epi_envs.cli.main.group(['evaluate', '--env', 'hcv', '--json'], standalone_mode=False)\n"
        "assert 'torch' not in sys.modules"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    assert {"ppo", "dqn", "optimal"} <= json.loads(printed)["policies"].keys()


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


def test_the_published_tables_are_those_of_the_raw_results_on_todays_tasks():
    tasks = {(r["env"], r["task"]) for r in records("runs") + records("baselines")}
    assert tasks == {(env, make_task(env).fingerprint[:16]) for env, _ in SHIPPED}
    publish = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "publish.py"))
    for page, text in publish["pages"]().items():
        assert page.read_text(encoding="utf-8") == text
