"""Gradients against finite differences of the native environment."""

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epi_envs.jax
from epi_envs.envs.registry import find, make_task
from epi_envs.jax.loops import repeated
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import rollout

KEY = jax.random.key(0)


class Acts(Policy):
    def __init__(self, actions):
        self.actions = actions

    def decide(self, observations, step, levels):
        return np.tile(self.actions[step], (len(observations), 1))


@pytest.mark.parametrize(
    ("name", "parameter", "keywords"),
    [
        ("sir-stringency-continuous", "beta", {}),
        ("malaria-continuous", "a", {"budget": 0.2}),
        ("hcv-continuous", "sharing_rate", {}),
    ],
)
def test_by_actions_and_parameters(name, parameter, keywords, episode, doubles):
    keywords = keywords | {"scenario": {"steps": 12}}
    env, params = epi_envs.jax.make(name, **keywords)
    random = np.random.default_rng(0)
    actions, direction = random.uniform(-0.5, 0.5, (2, 12, *env.action_space().shape))

    def total(actions, params):
        _, rewards, info, _ = episode(env, KEY, actions, params)
        return rewards.sum(), info

    (by_actions, by_params), info = jax.jit(jax.grad(total, (0, 1), has_aux=True))(actions, params)
    assert (
        "budget" not in keywords or ((info["action_scale"] > 0) & (info["action_scale"] < 1)).any()
    )

    def native(moved=0.0, factor=1.0):
        changed = {parameter: float(params[parameter]) * factor}
        other = gym.make(find(name).id, params=changed, **keywords)
        other.reset(seed=0)
        return sum(other.unwrapped.step(action)[1] for action in actions + moved * direction)

    h = 1e-3
    assert (by_actions * direction).sum() == pytest.approx((native(h) - native(-h)) / (2 * h), 1e-3)
    slope = (native(factor=1 + h) - native(factor=1 - h)) / (2 * h)
    assert by_params[parameter] * params[parameter] == pytest.approx(slope, 1e-3)


def test_through_whole_number_draws_it_is_that_of_the_mean(episode):
    keywords = {"stochastic": True, "scenario": {"steps": 12}, "params": {"population": 500}}
    env, _ = epi_envs.jax.make("hcv-continuous", **keywords)

    def total(level, key):
        return episode(env, key, jnp.full((12, 2), level))[2]["infections"].sum()

    slopes = jax.jit(jax.vmap(jax.grad(total), (None, 0)))(0.0, jax.random.split(KEY, 500))
    task = make_task("hcv-continuous", **keywords)
    low, high = (
        rollout(task, Acts(np.full((12, 2), level, np.float32)), 20_000).totals["infections"].mean()
        for level in (-0.1, 0.1)
    )
    assert slopes.mean() == pytest.approx((high - low) / 0.2, rel=0.03)


def test_a_loop_longer_than_what_is_kept_of_it(doubles):
    def body(carry, fixed, noise):
        x, left = carry
        return [jnp.where(left > 0, x * fixed[0], x), jnp.maximum(left - 1, 0)]

    loop = repeated(body, lambda carry: carry[1] > 0, 100)
    turns = np.array([1.0, 8.0, 9.0, 30.0])
    slope = jax.grad(lambda rate, n: loop([jnp.ones(()), n], [rate], 0)[0])
    np.testing.assert_allclose(jax.vmap(slope, (None, 0))(1.1, turns), turns * 1.1 ** (turns - 1))
