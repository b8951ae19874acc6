import jax
import jax.numpy as jnp
import pytest


@pytest.fixture
def doubles():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def episode():
    """Gives an episode's observations, rewards and infos, and its last state."""

    def play(env, key, actions, params=None):
        def step(state, given):
            observation, state, reward, _, info = env.step_env(given[0], state, given[1], params)
            return state, (observation, reward, info)

        first, later = jax.random.split(key)
        keys = jax.random.split(later, len(actions))
        state, seen = jax.lax.scan(step, env.reset(first, params)[1], (keys, jnp.asarray(actions)))
        return *seen, state

    return play
