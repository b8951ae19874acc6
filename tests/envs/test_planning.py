"""Copies, saved states and noise: what a planner or a search needs of an environment."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import epi_envs
from epi_envs import InputError
from epi_envs.engine.simulation import kernel

ID = "epi/HCVUncertain-v0"


def started(id=ID, steps=5, **keywords):
    env = gym.make(id, **keywords).unwrapped
    env.reset(seed=0)
    for _ in range(steps):
        env.step(7)
    return env


def future(env, steps=6):
    """Observations and rewards, in one array."""
    action = np.full(env.num_envs, 3) if hasattr(env, "num_envs") else 3
    return np.array([np.append(*env.step(action)[:2]) for _ in range(steps)])


@pytest.mark.parametrize("render_mode", [None, "ansi"])
def test_a_copy_compiles_nothing_and_leaves_its_original_alone(render_mode, monkeypatch):
    env, untouched = started(render_mode=render_mode), started(render_mode=render_mode)
    monkeypatch.setattr(kernel.Kernel, "__init__", lambda *_: pytest.fail("compiled again"))
    twin = copy.deepcopy(env)
    ahead = future(twin)
    twin.reset(options={"params": {"wtp": 1}})
    assert env.render() == untouched.render()
    assert np.array_equal(future(env), ahead)
    assert env.params["wtp"] == untouched.params["wtp"]


@pytest.mark.parametrize(
    "keywords", [{}, {"budget": 500.0}, {"scenario": {"observe_past_actions": True}}]
)
def test_the_same_future_follows_a_state_here_and_elsewhere(keywords):
    env = started(steps=4, **keywords)
    seen = env.step(7)[0]
    saved = pickle.dumps(env.get_state())
    expected, next_episode = future(env), (env.reset(), env.params)[1]
    env.reset(seed=9, options={"params": {"wtp": 1, "population": 500}})
    assert len(saved) < 5000
    for target in (env, gym.make(ID, **keywords).unwrapped):
        assert np.array_equal(target.set_state(pickle.loads(saved)), seen)
        assert np.array_equal(future(target), expected)
        target.reset()
        assert target.params == next_episode


def test_a_seed_keeps_the_present_and_changes_the_luck():
    env = started()
    state, present, real = env.get_state(), (env.state, env.params), future(env)
    futures = []
    for seed in (0, 0, 1):  # 0 is also the seed of the episode itself
        env.set_state(state, seed)
        assert (env.state, env.params) == present
        futures.append(future(env))
    assert np.array_equal(futures[0], futures[1])
    assert len({each.tobytes() for each in (real, *futures)}) == 3


def test_reports_get_new_luck_too():
    env = started("epi/HCV-v0", surveillance=True)
    state, real = env.get_state(), future(env)
    env.set_state(state, seed=1)
    other = future(env)
    assert np.array_equal(other[:, -1], real[:, -1])
    assert not np.array_equal(other, real)


def test_one_state_fans_out_over_a_batch():
    env, batch = started(), gym.make_vec(ID, 20)
    state, real = env.get_state(), future(env)[:, -1]
    batch.set_state(state)
    assert np.array_equal(future(batch)[:, -20:], np.tile(real, (20, 1)).T)
    batch.set_state(state, seed=2)
    assert (batch.state["S"] == batch.state["S"][0]).all()
    assert len(set(future(batch)[:, -20:].sum(axis=0))) == 20


@pytest.mark.parametrize("make", [gym.make_vec, epi_envs.make_sb3_env])
def test_a_batch_goes_back_across_the_end_of_its_episodes(make):
    batch = make(ID, 3, scenario={"steps": 4})
    batch.reset()
    future(batch, 2)
    state, expected = batch.get_state(), future(batch, 7)
    batch.set_state(state)
    assert np.array_equal(future(batch, 7), expected)


def test_sb3_reports_the_whole_return_after_going_back():
    batch, actions = epi_envs.make_sb3_env("hcv", 2, scenario={"steps": 2}), np.array([0, 5])
    batch.reset()
    batch.step(actions)
    state, whole = batch.get_state(), batch.step(actions)[3][1]["episode"]
    batch.set_state(state)
    assert batch.step(actions)[3][1]["episode"] == whole


def test_the_picture_follows_a_state():
    env = started(render_mode="ansi")
    state, text = env.get_state(), env.render()
    future(env)
    env.set_state(state)
    assert env.render() == text
    env.reset(seed=1)
    env.set_state(state)
    assert "step 5 of 80" in env.render()
    assert "net cost since step 5: $0.00" in env.render()


def test_a_refused_state_changes_nothing():
    env, pair = started(), gym.make_vec(ID, 2)
    pair.reset()
    for state, seed, message in (
        (started("epi/HCV-v0").get_state(), None, "another task of hcv"),
        (started("epi/Malaria-v0").get_state(), None, "another task of malaria"),
        (pair.get_state(), None, "of 2 environments, but here are 1"),
        (env.state, None, "what get_state gave"),
        (started(steps=1).get_state(), -1, "A seed must be"),
    ):
        with pytest.raises(InputError, match=message):
            env.set_state(state, seed)
    assert np.array_equal(future(env), future(started()))
    with pytest.raises(InputError, match="call reset"):
        gym.make(ID).unwrapped.get_state()


@pytest.mark.parametrize("make", [gym.make, lambda id: gym.make_vec(id, 2)])
def test_np_random_seed_replays_an_unseeded_episode(make):
    env = make(ID)
    env.reset()
    expected = future(env)
    env.reset(seed=env.np_random_seed)
    assert np.array_equal(future(env), expected)


@pytest.mark.parametrize("make", [gym.make, lambda id: gym.make_vec(id, 2)])
def test_an_assigned_generator_decides_the_episodes(make):
    env, futures = make(ID), []
    for seed in (0, 0, 1):
        env.np_random = np.random.default_rng(seed)
        env.reset()
        futures.append(future(env).tobytes())
    assert futures[0] == futures[1] != futures[2]


def test_copies_that_are_given_a_generator_do_not_know_the_real_future():
    env, generator = started(), np.random.default_rng(0)
    twins = [copy.deepcopy(env) for _ in range(2)]
    for twin in twins:
        twin.np_random = generator
        assert twin.params == env.params
    assert len({future(each).tobytes() for each in (env, *twins)}) == 3
