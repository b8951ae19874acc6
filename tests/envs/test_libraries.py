"""The habits of Gymnasium's vector environments, SB3, TorchRL and Minari."""

import json
import pickle
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

import epi_envs
from epi_envs import InputError
from epi_envs.envs.registry import ENTRIES

SHORT = {"scenario": {"steps": 3}}


@pytest.mark.parametrize("limit", [None, 2, 3, 5])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_autoreset_modes_and_time_limits_are_those_of_gymnasiums_own_batch(mode, limit):
    id, keywords = "epi/HCVUncertain-v0", {**SHORT, "max_episode_steps": limit, "budget": 900.0}
    ours = gym.make_vec(id, 2, autoreset_mode=mode.value, **keywords)
    theirs = gym.make_vec(id, 2, "sync", {"autoreset_mode": mode}, **keywords)
    assert ours.metadata["autoreset_mode"] is mode
    assert data_equivalence(ours.reset(seed=[4, 5]), theirs.reset(seed=[4, 5]), exact=True)
    ends = 0
    for step in range(8):
        outcome, expected = (envs.step(np.array([step, 9])) for envs in (ours, theirs))
        assert data_equivalence(outcome, expected, exact=True)
        done = outcome[2] | outcome[3]
        ends += done.all()
        if mode is AutoresetMode.DISABLED and done.any():
            with pytest.raises(InputError, match="call reset"):
                ours.step([0, 0])
            assert data_equivalence(
                *(e.reset(options={"reset_mask": done}) for e in (ours, theirs))
            )
    assert ends >= 2


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"autoreset_mode": "same_step"}, "Did you mean 'SameStep'"),
        *(({"max_episode_steps": x}, "max_episode_steps must") for x in (0, 2.5, True, "3")),
        ({"max_episode_step": 3}, "Did you mean 'max_episode_steps'"),
    ],
)
def test_mistakes_in_a_batchs_keywords(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make_vec("epi/HCV-v0", 2, **keywords)


def test_a_reset_mask_of_none_resets_none_and_one_of_some_is_refused():
    envs = gym.make_vec("epi/HCV-v0", 2)
    envs.reset()
    seen = envs.step([0, 9])[0]
    assert np.array_equal(envs.reset(options={"reset_mask": np.zeros(2, bool)})[0], seen)
    for mask, message in (([True, False], "vectorization_mode='sync'"), ([True] * 3, "each of")):
        with pytest.raises(InputError, match=message):
            envs.reset(options={"reset_mask": np.array(mask)})
    assert envs.step([0, 9])[4]["time"][0] == 0.5


def test_params_are_plain_and_make_the_same_task_again():
    env = gym.make("epi/HCV-v0", randomize=True).unwrapped
    env.reset(seed=0)
    assert type(env.params) is dict
    assert {type(value) for value in env.params.values()} == {float}
    again = gym.make("epi/HCV-v0", params=json.loads(json.dumps(env.params)))
    again.reset()
    assert again.step(3)[1] == pytest.approx(env.step(3)[1], rel=1e-12)


def test_changing_a_batchs_params_dict_changes_nothing():
    envs = gym.make_vec("epi/HCVUncertain-v0", 2)
    envs.reset(seed=0)
    before = pickle.loads(pickle.dumps(envs.params))
    envs.params["mu"][:] = 0
    assert data_equivalence(envs.params, before, exact=True)


def test_a_refused_reset_keeps_the_parameters_and_the_episode():
    env = gym.make("epi/HCV-v0")
    env.reset()
    for seed, params in ((-1, {"wtp": 1}), (0, {"wtp": 1, "mu": -1})):
        with pytest.raises(InputError):
            env.reset(seed=seed, options={"params": params})
    env.step(0)
    env.reset()
    assert env.unwrapped.params["wtp"] == 104_000


def test_the_later_of_two_settings_wins():
    envs = gym.make_vec("epi/HCV-v0", 2)
    envs.reset(options={"params": {"population": [100, 200]}})
    envs.reset(options={"params": {"initial_S": 5000}})
    assert envs.state["S"].tolist() == [5000, 5000]
    envs.reset(options={"params": {"population": 300}})
    assert sum(envs.state.values()) == pytest.approx([300, 300])


def test_sb3s_options_take_effect_at_the_next_automatic_reset():
    envs = epi_envs.make_sb3_env("hcv", 2, **SHORT)
    envs.reset()
    envs.set_options({"params": {"wtp": 1234}})
    seen = []
    for _ in range(7):
        envs.step(np.zeros(2, int))
        seen.append(envs.get_attr("params")[1]["wtp"])
    assert seen == [104_000] * 2 + [1234] * 5


def test_a_list_of_sb3s_options_gives_each_environment_its_own():
    envs = epi_envs.make_sb3_env("hcv", 3, params={"mu": 0.05, "wtp": 7})
    envs.set_options([{"params": {"mu": 0.1}}, {}, {"params": {"mu": 0.2, "wtp": 9}}])
    envs.reset()
    assert [(p["mu"], p["wtp"]) for p in envs.get_attr("params")] == [(0.1, 7), (0.05, 7), (0.2, 9)]
    for options, message in (
        ([{}, {"mu": 0.1}, {}], "Unknown option 'mu'"),
        ([{}, {"params": {"muu": 0.1}}, {}], "Did you mean 'mu'"),
        ([{"params": {"mu": 0.1}}], "1 sets of options for 3"),
    ):
        envs.set_options(options)
        with pytest.raises(InputError, match=message):
            envs.reset()


def test_env_method_answers_for_each_environment():
    envs = epi_envs.make_sb3_env("hcv", 3, render_mode="ansi")
    assert [info["time"] for _, info in envs.env_method("reset", seed=1)] == [0] * 3
    seen = envs.step(np.array([0, 12, 24]))[0]
    assert envs.env_method("get_wrapper_attr", "levers", indices=2)[0]["treatment"] == 0.2
    assert envs.env_method("get_wrapper_attr", "horizon") == [80] * 3
    assert ["treatment 0.2" in text for text in envs.env_method("render")] == [False, False, True]
    state = envs.env_method("get_state")[1]
    assert np.array_equal(gym.make("epi/HCV-v0").unwrapped.set_state(state), seen[1])
    assert np.array_equal(envs.env_method("set_state", state), seen[[1, 1, 1]])
    with pytest.raises(InputError, match="share one clock"):
        envs.env_method("reset", indices=[0])
    with pytest.raises(AttributeError, match="Unknown method 'action_masks'"):
        envs.env_method("action_masks")


def test_an_unknown_keyword_is_also_the_error_on_which_torchrl_tries_again():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        gym.make("epi/HCV-v0", frameskip=1)
    assert isinstance(raised.value, InputError)


def test_reset_gives_the_keys_of_a_step_as_floats_with_a_dtype():
    env = gym.make("epi/HCV-v0", budget=900)
    first, later = env.reset()[1], env.step(24)[4]
    assert first == dict.fromkeys(later, 0) | {"budget_left": 900, "action_scale": 1}
    assert {value.dtype for value in (*first.values(), *later.values())} == {np.dtype(float)}
    assert json.loads(json.dumps(later)) == later


@pytest.mark.parametrize("ends", [(0.1, 0.9), (0.1, 0.7), (0, 0.76), (20, 90), (0.9, 1)])
def test_rescaled_actions_reach_the_ends_of_their_range(ends):
    env = gym.wrappers.RescaleAction(gym.make("epi/SIRStringencyContinuous-v0"), *np.float32(ends))
    start = (env.reset(), env.unwrapped.levers["stringency"])[1]
    for action, move in ((env.action_space.high, 10), (env.action_space.low, 0)):
        env.step(action)
        assert env.unwrapped.levers["stringency"] == pytest.approx(start + move, abs=1e-4)


def test_only_rounding_is_clipped():
    env, exact = (gym.make("epi/SIRStringencyContinuous-v0") for _ in range(2))
    env.reset()
    exact.reset()
    assert env.step(np.float32([1.0000002]))[1] == exact.step(np.float32([1]))[1]
    with pytest.raises(InputError, match="ClipAction"):
        env.step([-1.00001])


def test_the_horizon_serves_as_a_time_limit():
    horizon = gym.make("epi/HCV-v0", **SHORT).unwrapped.horizon
    env = gym.make("epi/HCV-v0", **SHORT, max_episode_steps=horizon)
    env = gym.wrappers.TimeAwareObservation(env, normalize_time=True)
    env.reset()
    steps = [env.step(0) for _ in range(horizon)]
    assert (horizon, steps[-1][0][-1], steps[-1][2]) == (3, 1, True)


def test_a_users_spec_goes_to_json_and_finds_its_module_again(own_registry, monkeypatch):
    def forget():
        del sys.modules["seir"]
        for name in [name for name in ENTRIES if name.startswith("seir")]:
            del gym.registry[ENTRIES.pop(name).id]

    def first_reward(spec):
        env = gym.make(spec)
        env.reset(seed=0)
        return env.step(4)[1]

    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    monkeypatch.delitem(sys.modules, "seir", raising=False)
    spec = gym.make("seir:my/SEIR-v0", params={"beta": 0.3}).spec
    expected, text, pickled = first_reward(spec), spec.to_json(), pickle.dumps(spec)
    forget()
    assert first_reward(pickle.loads(pickled)) == expected
    assert "seir" not in sys.modules
    assert first_reward(EnvSpec.from_json(text)) == expected
    forget()
