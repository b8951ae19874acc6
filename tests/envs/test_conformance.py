"""One suite over every id, scenario and option."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import epi_envs
from epi_envs.engine.problem.scenario import scenario_names
from epi_envs.envs.registry import BUILT_IN, ENTRIES, declaration

BUNDLED = [
    (entry.id, {"scenario": scenario})
    for entry in ENTRIES.values()
    if entry.model in BUILT_IN
    for scenario in scenario_names(declaration(entry.model))
]
# Each further form of the regions takes seconds to compile, and those of the ages have strata too.
VARIED = [id for name, id in BUILT_IN.items() if name != "covid-regions"]
OPTIONS = [
    *((id, {flag: True}) for id in VARIED for flag in ("stochastic", "randomize")),
    *((id, {"surveillance": True, "budget": 3.0}) for id in VARIED),
    ("epi/HCVUncertain-v0", {"continuous": True, "budget": 900.0}),
    ("epi/SIRStringency-v0", {"reward": "thresholds"}),
    ("epi/Malaria-v0", {"reward": "quadratic"}),
]
INFO = [
    "time", "infections", "intervention_cost", "illness_cost", "health_loss",
    "future_illness_cost", "future_health_loss", "net_cost",
]  # fmt: skip


@pytest.fixture(params=BUNDLED + OPTIONS, ids=lambda case: f"{case[0]}-{case[1]}")
def case(request):
    return request.param


@pytest.fixture
def env(case):
    env = gym.make(case[0], **case[1])
    env.action_space.seed(0)
    return env


def finish(env):
    steps = [env.step(env.action_space.sample())]
    while not steps[-1][2]:
        steps.append(env.step(env.action_space.sample()))
    return steps


def test_both_checkers_pass_without_warnings(env):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=True)
        check_sb3_env(env)


def test_an_episode_keeps_the_contract(env):
    task = env.unwrapped._simulator.task
    first, first_info = env.reset(seed=0)
    heads = [name for name in task.model.compartments if name not in task.model.counters]
    kept, people = first.copy(), sum(env.unwrapped.state[name] for name in heads)
    observations, rewards, _, truncated, infos = zip(*finish(env), strict=True)

    assert len(observations) == task.steps
    assert not any(truncated)
    assert infos[-1]["time"] == pytest.approx(task.steps * task.scenario.step_length)
    assert np.array_equal(first, kept)
    assert not np.shares_memory(observations[0], observations[1])
    assert all(observation in env.observation_space for observation in observations)
    assert len(env.unwrapped.observation_names) == len(first)
    for reward, info in zip(rewards, infos, strict=True):
        assert list(info)[: len(INFO)] == INFO
        assert list(info) == list(first_info)
        assert all(isinstance(value, float) for value in info.values())
        money = info["intervention_cost"] + info["illness_cost"] + info["future_illness_cost"]
        health = task.values["wtp"] * (info["health_loss"] + info["future_health_loss"])
        assert info["net_cost"] == pytest.approx(money + health, abs=1e-9)
        if task.reward == "net-cost":
            assert reward == pytest.approx(-info["net_cost"] / task.scenario.reward_scale)

    assert min(env.unwrapped.state.values()) >= 0
    counts = [env.unwrapped.state[name] for name in heads]
    assert not task.stochastic or all(count.is_integer() for count in counts)
    moves = [flow for flow in task.model.flows if not task.model.is_counting(flow)]
    if all(flow.source and flow.target for flow in moves):
        assert sum(counts) == pytest.approx(people, rel=1e-10)


def test_the_three_classes_agree_across_resets(case, env):
    id, keywords = case
    vector, sb3 = gym.make_vec(id, 3, **keywords), epi_envs.make_sb3_env(id, 3, **keywords)
    vector.action_space.seed(0)
    sb3.seed(7)
    one, many, theirs = env.reset(seed=7)[0], vector.reset(seed=7)[0], sb3.reset()
    for _ in range(2):
        assert np.array_equal(one, many[0])
        assert np.array_equal(many, theirs)
        ended = False
        while not ended:
            actions = vector.action_space.sample()
            one, reward, ended, _, info = env.step(actions[0])
            many, rewards, terminated, _, infos = vector.step(actions)
            theirs, their_rewards, dones, their_infos = sb3.step(actions)
            last = [each["terminal_observation"] for each in their_infos] if ended else theirs
            assert np.array_equal(one, many[0])
            assert np.array_equal(many, last)
            assert reward == rewards[0]
            assert np.array_equal(rewards.astype(np.float32), their_rewards)
            assert {*terminated, *dones} == {ended}
            assert all(value == infos[k][0] == their_infos[0][k] for k, value in info.items())
        assert their_infos[0]["TimeLimit.truncated"] is False
        one = env.reset()[0]
        many, rewards, terminated, _, _ = vector.step(actions)
        assert not rewards.any()
        assert not terminated.any()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_taken_mid_episode_goes_the_same_way(env, clone):
    env.reset(seed=1)
    env.step(env.action_space.sample())
    twin = clone(env)
    assert [step[1] for step in finish(env)] == [step[1] for step in finish(twin)]
    assert np.array_equal(env.reset()[0], twin.reset()[0])
    assert env.unwrapped.state == twin.unwrapped.state


def test_spaces_depend_on_no_parameter(case, env):
    other = gym.make(case[0], **case[1], params={"population": 123_456, "wtp": 1})
    assert (other.observation_space, other.action_space) == (
        env.observation_space,
        env.action_space,
    )
