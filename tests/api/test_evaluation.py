import json
import subprocess
import sys
import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import epi_envs
from epi_envs import InputError
from epi_envs.analysis import cache
from epi_envs.api import progress
from epi_envs.policies import interpretable

SHORT = {"steps": 6, "step_length": 1}
SLOW = ["threshold", "staged", "rule", "ppo", "dqn", "apg"]
MODULE = """
from gymnasium.wrappers import FrameStackObservation

def rising(observations):
    return 19 if observations[1, 0] > observations[0, 0] else 7

def stacked(env):
    return FrameStackObservation(env, 2)
"""


def evaluate(policies, **options):
    return epi_envs.evaluate("hcv", policies, skip=SLOW, **options)


def test_python_and_the_shell_agree(cli, write, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    write(MODULE, "trend_policy.py")
    write(json.dumps({"env": "hcv", **SHORT}), "short.yaml")
    flags = "--policy trend_policy:rising --wrappers trend_policy:stacked --episodes 4 --seed 5"
    flags += " --env hcv-uncertain --scenario short.yaml --skip mpc,staged,rule --json --no-report"
    done = cli("evaluate", *flags.split())
    assert done.code == 0, done.err
    module, shell = sys.modules.pop("trend_policy"), json.loads(done.out)["policies"]

    result = epi_envs.evaluate(
        "hcv-uncertain", {"rising": module.rising}, 4, 5, ["mpc", "staged", "rule"], module.stacked,
        scenario=SHORT,
    )  # fmt: skip
    assert list(result.table.index) == list(shell)
    for name, row in result.table.iterrows():
        for figure in ("net_cost", "score", "gain"):
            theirs = [shell[name][figure], *(shell[name][f"{figure}_interval"] or [np.nan] * 2)]
            ours = list(row[[figure, f"{figure}_low", f"{figure}_high"]])
            assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-9, nan_ok=True)
    saved = result.by_episode["none"] - result.by_episode["rising"]
    assert result.advantage("rising", "none").mean == pytest.approx(saved.mean())
    assert result.best != "clairvoyant"


def test_every_kind_of_policy_holds_the_same_levels(make_agent, tmp_path, write):
    levels = {"sharing_reduction": 0.57, "treatment": 0.2}
    kinds = {
        "function": lambda observation: 19,
        "dict": levels,
        "frame": pd.DataFrame([levels] * 80),
        "file": write("treatment,sharing_reduction\n0.2,0.57\n"),
        "folder": str(make_agent(tmp_path / "run", action=19)),
        "method": epi_envs.load_agent(tmp_path / "run").predict,
    }
    table = evaluate(kinds | {"plan": epi_envs.optimal_plan("hcv")}).table
    assert list(table.loc[list(kinds), "net_cost"]) == pytest.approx([13286.4] * 6, rel=1e-4)
    assert list(table.loc[["function", "plan"], "gain"]) == pytest.approx([0, 1], abs=1e-12)
    assert table["gain_low"].dtype == float and table["gain_low"].isna().all()
    assert evaluate(levels).table.loc["policy", "gain"] == pytest.approx(0, abs=1e-12)


def test_a_built_in_policy_gives_way_to_a_users_name():
    result = epi_envs.evaluate(
        "hcv", {"threshold": lambda x: 0, "ppo": {}}, skip="staged,rule,ppo", scenario=SHORT
    )
    scores = result.table["score"]
    assert (scores["threshold"], scores["ppo"]) == (0, 0) and scores["built-in-threshold"] > 0.5


def test_simple_policies_are_cached_saved_and_read_back(cli, write, tmp_path, monkeypatch):
    monkeypatch.setenv("EPI_ENVS_CACHE", str(tmp_path / "cache"))
    write(json.dumps({"env": "hcv", **SHORT}), "short.yaml")
    first = epi_envs.evaluate("hcv", stages=2, rules=2, scenario="short.yaml")
    for name in ("staged", "rule"):
        assert first.policies[name].size == 2
        first.policies[name].save(f"{name}.yaml")
        monkeypatch.setattr(
            interpretable, f"best_{name}", lambda *arguments: pytest.fail("searched again")
        )
    cache._latest.clear()
    flags = "--env hcv --scenario short.yaml --stages 2 --rules 2 --json --no-report"
    done = cli("evaluate", *flags.split(), "--policy", "rule.yaml", "--policy", "staged.yaml")
    shell = json.loads(done.out)["policies"]
    again = epi_envs.evaluate("hcv", stages=2, rules=2, scenario="short.yaml").policies
    for name in ("staged", "rule"):
        assert (
            shell[f"my-{name}"]["gain"] == shell[name]["gain"] == first.table.loc[name, "gain"] > 0
        )
        assert [each.text() for each in again[name].simpler] == [
            each.text() for each in first.policies[name].simpler
        ]


def test_names_stay_text_in_a_notebook_and_the_report(tmp_path):
    result = evaluate({"<b>mine": lambda x: 19}, draws=100)
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;mine" in result._repr_html_()
    assert "<b>mine" in repr(result) and "13,286.4" in repr(result)
    page = result.write_report(str(tmp_path / "report")).read_text("utf-8")
    assert "<b>mine" not in page and "&lt;b&gt;mine" in page


@pytest.mark.parametrize(
    ("policies", "options", "message"),
    [
        ({"steady": 19}, {}, "Unknown lever 'steady'.*lambda"),
        ({"a": 19, "b": len}, {}, "'a' is no policy"),
        ({"treatment": 20}, {}, "outside its range"),
        ({"treatment": np.nan}, {}, "outside its range"),
        ({3: len}, {}, "name must be text"),
        ({"optimal": {}}, {}, "Two policies"),
        ("runs/nowhere", {}, "neither a file"),
        ("json:lods", {}, "Did you mean 'loads'"),
        ("no_such_module:policy", {}, "Cannot import"),
        (Path("model.pt"), {}, "PPO.load"),
        ({"mine": len}, {"wrappers": {"mien": []}}, "Did you mean 'mine'"),
        ({"treatment": 0}, {"wrappers": []}, "is neither"),
        (None, {"stages": 0}, "stages"),
        (None, {"seed": None}, "seed must be"),
        (None, {"episodes": 2.5}, "episodes must be"),
        (None, {"episode": 3}, "keyword"),
    ],
)
def test_a_mistake_is_named(policies, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(policies, **options)


def test_simulate_is_the_environments_own_record():
    frame = epi_envs.simulate("hcv-uncertain", lambda x: 7, episodes=3, seed=2, scenario=SHORT)
    envs = gym.make_vec("epi/HCVUncertain-v0", 3, scenario=SHORT)
    envs.reset(seed=2)
    assert list(frame["episode"]) == [0] * 6 + [1] * 6 + [2] * 6
    for _, rows in frame.groupby("step"):
        _, reward, _, _, info = envs.step(np.full(3, 7))
        shown = {k: v for k, v in info.items() if not k.startswith("_")} | {"reward": reward}
        shown |= envs.unwrapped.state | envs.unwrapped.levers
        assert set(rows) == {"episode", "step", *shown}
        assert all(np.array_equal(rows[name], values) for name, values in shown.items())


def test_simulate_knows_the_names_that_evaluate_shows():
    assert epi_envs.simulate("hcv")["net_cost"].sum() == pytest.approx(35637.5, rel=1e-4)
    assert epi_envs.simulate("hcv", "best-fixed", render_mode="ansi")["treatment"].eq(0.2).all()
    with pytest.raises(InputError, match="Did you mean 'optimal'"):
        epi_envs.simulate("hcv", "optimum")


def test_the_optimal_plan_is_a_policy_anywhere():
    plan, env = epi_envs.optimal_plan("hcv"), gym.make("epi/HCV-v0")
    assert plan.net_cost <= 12070.6 and "12,0" in repr(plan)
    observation, total = env.reset()[0], 0
    for _ in range(80):
        observation, *_, info = env.step(plan.predict(observation)[0])
        total += info["net_cost"]
    played = [
        ("hcv", plan.levels),
        ("hcv-continuous", plan),
        ("hcv", epi_envs.simulate("hcv", plan)),
    ]
    totals = [total, *(epi_envs.simulate(*pair)["net_cost"].sum() for pair in played)]
    assert totals == pytest.approx([plan.net_cost] * 4, rel=1e-12)
    with pytest.raises(InputError, match="other levers or steps"):
        epi_envs.simulate("hcv", plan, scenario={"step_length": 1})


def test_only_long_work_shows_its_progress(capsys, monkeypatch):
    heard = []
    evaluate({"mine": lambda x: 0}, progress=heard.append)
    assert "Playing mine, step 80 of 80" in heard
    with progress.shown(True) as tell:
        tell("Quick")
    assert capsys.readouterr().err == ""

    printed = threading.Event()
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN", {True: 0.01, False: 0.01})
    monkeypatch.setattr(sys.stderr, "write", lambda text: "Slow" in text and printed.set())
    with progress.shown(True) as tell:
        tell("Slow")
        assert printed.wait(30)


def test_importing_loads_no_heavy_library_until_it_is_needed():
    script = (
        "import sys, epi_envs, gymnasium; gymnasium.make('epi/HCV-v0')\n"
        "assert not {'torch', 'jax', 'casadi', 'pandas', 'matplotlib'} & set(sys.modules)\n"
        "assert set(epi_envs.__all__) <= set(dir(epi_envs))\n"
        "epi_envs.simulate('hcv', lambda x: 0); assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_policy_keeps_the_name_of_a_baseline_that_only_regions_have():
    def national(observation):
        return 7

    result = epi_envs.evaluate("hcv", [national], scenario=SHORT, skip=SLOW, progress=False)
    assert "national" in result.table.index
