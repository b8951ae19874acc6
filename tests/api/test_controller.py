"""A controller that is fed the simulator's reports, beside the same policy within the simulator."""

import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import epi_envs
from epi_envs import Controller, InputError
from epi_envs.envs.registry import BUILT_IN, find

SHORT = {"scenario": {"steps": 12}}
pytestmark = pytest.mark.filterwarnings("ignore:The report of", "ignore:The policy .* covers")


def beside(name, policy, seed=3, **keywords):
    """The levels that the controller gives an environment, and those of `simulate`."""
    env = gym.make(find(name).id, **keywords).unwrapped
    controller = Controller(name, policy, **keywords)
    inside = epi_envs.simulate(name, policy, seed=seed, progress=False, **keywords)
    observation, given, told = env.reset(seed=seed)[0], [], {}
    for _ in range(controller.horizon):
        given.append(controller.decide(env.reports, **told))
        np.testing.assert_array_equal(list(controller.observation.values()), observation)
        step = inside.iloc[len(given) - 1]
        levels = step[list(env.levers)].to_numpy(float)
        if "budget" in keywords:  # what a lever costs can depend on the hidden state
            told = {"spent": step["intervention_cost"], "applied": dict(step[list(env.levers)])}
        observation = env._simulator.step_levels(levels[None])[0][0]
    return pd.DataFrame(given), inside[list(env.levers)], inside


def restless(observation):
    return int(np.abs(observation).sum() * 1e4) % 20


@pytest.mark.parametrize("model", BUILT_IN)
def test_an_agent_decides_exactly_as_in_the_simulator(model):
    with warnings.catch_warnings(action="error"):
        outside, inside, _ = beside(f"{model}-uncertain", epi_envs.load_agent(f"{model}-uncertain"))
    assert outside.equals(inside) and len(inside.drop_duplicates()) > 1


@pytest.mark.parametrize(
    ("name", "policy", "keywords"),
    [
        ("hcv-uncertain", "apg", {"world": {"missing": 0.3, "lateness": 1}}),
        ("hcv-uncertain", "mpc", {"scenario": {"steps": 6}}),
        ("hcv-uncertain", {"treatment": [0.2, 0.1, 0]}, SHORT),
        ("hcv-uncertain", restless, {"max_changes": 3, **SHORT}),
        ("hcv-robust", restless, {"world": {"missing": 0.3, "lateness": 2}, **SHORT}),
        ("covid-ages-robust", "close-when-hospitals-fill", {"world": {"missing": 0.2}, **SHORT}),
    ],
)
def test_so_does_every_other_kind_of_policy_in_any_world(name, policy, keywords):
    outside, inside, _ = beside(name, policy, **keywords)
    assert outside.equals(inside) and len(inside.drop_duplicates()) > 1


def test_a_budget_follows_what_was_spent():
    keywords = {"budget": 1200.0, **SHORT}
    outside, inside, steps = beside("hcv-uncertain", restless, **keywords)
    paid = steps["action_scale"] == 1
    assert paid[:2].all() and not paid.all()
    assert outside[paid].equals(inside[paid]) and outside.iloc[-1].max() < 1e-3


def test_untold_it_keeps_the_budget_by_the_models_costs():
    closed, keywords = {"schools": 1, "work": 1}, {"budget": 500.0, **SHORT}
    controller = Controller("covid-ages-uncertain", closed, **keywords)
    counts = dict.fromkeys(controller.series, 5)
    levels = [controller.decide(counts if step else None)["work"] for step in range(4)]
    inside = epi_envs.simulate("covid-ages-uncertain", closed, progress=False, **keywords)["work"]
    assert levels == pytest.approx(list(inside[:4]), abs=1e-6) and 0 < levels[2] < 1


def test_levels_that_were_applied_count_in_place_of_those_advised():
    controller = Controller("hcv-uncertain", lambda observation: 19, max_changes=2)
    advised = controller.decide()
    ignored = dict.fromkeys(advised, 0)
    assert controller.decide({"reported": 3}, applied=ignored) == advised
    assert (controller.observation["treatment"], controller.observation["changes_left"]) == (0, 1)
    controller.decide({"reported": 3}, applied={"treatment": 0.05})
    held = controller.decide({"reported": 3}, applied={"treatment": 0.1})
    assert held == advised | {"treatment": 0.1} and controller.observation["changes_left"] == 0
    # Past the cap, a change that was made all the same is what stands.
    assert controller.decide({"reported": 3}, applied=ignored) == ignored

    steered = Controller("sir-stringency-uncertain", lambda observation: 6)
    steered.decide()
    assert steered.decide({"reported": 9}, applied={"stringency": 50})["stringency"] == 60


def test_strata_may_come_by_name_in_a_list_or_by_label():
    controller, seen = Controller("covid-ages-uncertain", "apg"), []
    rest = {"hospital": 40, "vaccinated": np.zeros(4)}
    ages = ["0-19", "20-49", "50-69", "70+"]
    for cases in (
        {"cases": [1, 2, 3, 4]},
        {"cases": pd.Series([4, 3, 2, 1], ages[::-1])},
        dict(zip(controller.series[:4], [1, 2, 3, 4], strict=True)),
        {"cases": [4, 3, 2, 1]},
    ):
        controller.reset()
        controller.decide()
        controller.decide(cases | rest, applied={"doses": 0.5})
        seen.append(controller.observation)
    assert seen[0] == seen[1] == seen[2] != seen[3] and seen[0]["doses_70plus"] == 0.5


@pytest.mark.parametrize(
    ("reports", "keywords", "message"),
    [
        ({"case": 1}, {}, "Unknown series 'case'. Did you mean 'cases'"),
        ({"hospital": -1}, {}, "count of hospital must be a number, 0 or more.* -1"),
        ({"hospital": "12"}, {}, "count of hospital must be a number"),
        ({"hospital": np.inf}, {}, "count of hospital must be a number"),
        ({"cases": 10}, {}, "cases needs a value for each of 0-19; 20-49"),
        ({"cases": {"0-19": 1}}, {}, "lack cases_20_49.*Give None"),
        ({"cases": {"old": 1}}, {}, "Unknown stratum of cases 'old'"),
        ({}, {"applied": {"school": 1}}, "Unknown lever 'school'"),
        ({}, {"applied": {"work": 60}}, "level of work must be a number from 0 to 1, not 60"),
        ({}, {"applied": [0, 1]}, "Give a dict by lever"),
        ({}, {"spent": -1}, "spent must be a number"),
    ],
)
def test_a_refused_call_names_its_cause_and_changes_nothing(reports, keywords, message):
    controller = Controller("covid-ages-uncertain", {"work": [0, 0.5, 1]})
    controller.decide()
    good = {"cases": [1, 2, 3, 4], "hospital": 1, "vaccinated": [0] * 4}
    with pytest.raises(InputError, match=message):
        controller.decide(good | reports, **keywords)
    assert controller.decide(good)["work"] == 0.5


def test_what_it_cannot_do_it_says():
    with pytest.raises(InputError, match="uncertain or robust form"):
        Controller("hcv", "ppo")
    for policy in ("clairvoyant", lambda observation, reward: 0):
        with pytest.raises(InputError, match="has only reports"):
            Controller("hcv-uncertain", policy, **SHORT)
    controller = Controller("hcv-uncertain", "none", **SHORT)
    with pytest.raises(InputError, match="there was none yet"):
        controller.decide(applied={"treatment": 0})
    with pytest.warns(UserWarning, match="before any report"):
        controller.decide({"reported": 7})
    with pytest.warns(UserWarning, match="as a count of 0") as warned:
        for _ in range(11):
            controller.decide({"reported": None})
    assert len(warned) == 1 and warned[0].filename == __file__
    with pytest.raises(InputError, match=r"All 12 steps are decided. Call reset\(\)"):
        controller.decide({"reported": 1})
