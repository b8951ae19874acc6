"""The adapter under gymnax's own wrappers. `make libraries` installs gymnax and runs these."""

import pickle

import gymnasium as gym
import jax
import numpy as np
import pytest

pytest.importorskip("gymnax")
from gymnax.wrappers import GymnaxToGymWrapper, purerl

from epi_envs.jax import gymnax

KEY, SHORT = jax.random.key(0), {"scenario": {"steps": 3}}


def test_behind_gymnaxs_wrappers_an_episode_is_the_native_one():
    env, params = gymnax.make("hcv", **SHORT)
    assert (env.name, env.num_actions, params.max_steps_in_episode) == ("hcv", 25, 3)
    env = pickle.loads(pickle.dumps(env))
    env = purerl.LogWrapper(purerl.FlattenObservationWrapper(purerl.StickyActionWrapper(env, 0)))
    params = params.replace(values=params.values | {"sharing_rate": 14})
    native = gym.make("epi/HCV-v0", params={"sharing_rate": 14}, **SHORT)
    first, total, state = native.reset()[0], 0, env.reset(KEY, params)[1]
    for action in (19, 3, 8):
        observation, state, _, *ends, info = env.step(KEY, state, action, params)
        expected, reward, *native_ends, _ = native.step(action)
        total += reward
        np.testing.assert_allclose(info["final_observation"], expected, atol=1e-4)
        assert ends == native_ends and env.observation_space(params).contains(observation)
    np.testing.assert_allclose(observation, first, atol=1e-6)
    assert info["returned_episode_returns"] == pytest.approx(total, rel=1e-3)


def test_gymnax_makes_a_gymnasium_environment_of_it_and_can_cut_it_short():
    env, params = gymnax.make("hcv-continuous", **SHORT)
    wrapped = GymnaxToGymWrapper(env, params.replace(max_steps_in_episode=2))
    native = gym.make("epi/HCVContinuous-v0", **SHORT)
    assert wrapped.action_space == native.action_space
    assert wrapped.observation_space == native.observation_space
    ends = [list(wrapped.step(np.zeros(2))[2:4]) for _ in range(2)]
    assert ends == [[False, False], [False, True]]


def test_gymnaxs_samples_are_actions_for_each_lever_too():
    env, params = gymnax.make("hcv", multi_discrete=True, five_values=True, **SHORT)
    action = env.action_space(params).sample(KEY)
    _, _, reward, done, _ = env.step(KEY, env.reset(KEY, params)[1], action, params)
    assert len(action) == 2 and np.isfinite(reward) and not done
