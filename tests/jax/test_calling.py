"""The ways in which JAX's users call an environment: bare, copied, and across devices."""

import copy
import os
import pickle
import subprocess
import sys

import jax
import numpy as np

import epi_envs.jax

KEY = jax.random.key(0)

ON_TWO_DEVICES = """
import gymnasium as gym, jax, numpy as np
from jax.sharding import Mesh, PartitionSpec
import epi_envs.jax

mesh, split = Mesh(np.array(jax.devices()), ("devices",)), PartitionSpec("devices")
actions, short = np.linspace(-1, 1, 8).reshape(4, 2), {"scenario": {"steps": 2}}
keys = jax.random.split(jax.random.key(0), 4)

def shared_out(transform, **keywords):
    env, params = epi_envs.jax.make("hcv-continuous", **short, **keywords)
    def episode_return(action, key):
        step = lambda state, _: env.step(key, state, action, params)[1:3]
        return jax.lax.scan(step, env.reset(key, params)[1], length=2)[1].sum()
    each = jax.vmap(transform(episode_return))
    return jax.shard_map(each, mesh=mesh, in_specs=split, out_specs=split)

returns = jax.jit(shared_out(lambda function: function))(actions, keys)
native = gym.make_vec("epi/HCVContinuous-v0", 4, **short)
native.reset()
np.testing.assert_allclose(returns, sum(native.step(actions)[1] for _ in range(2)), rtol=1e-3)
assert len(returns.devices()) == 2
# The other loops, which are slow to compile. What `shard_map` refuses, it refuses in tracing.
assert jax.eval_shape(shared_out(jax.grad, randomize=True, budget=300.0), actions, keys).size == 8
"""


def test_a_bare_call_is_traced_once_and_copies_step_alike(monkeypatch):
    env, params = epi_envs.jax.make("hcv", scenario={"steps": 4})
    state = env.step(KEY, env.reset(KEY, params)[1], 3, params)[1]
    assert isinstance(state, epi_envs.jax.EnvState) and isinstance(state, epi_envs.jax.State)
    loaded, twin = pickle.loads(pickle.dumps((env, state))), copy.deepcopy(env)
    expected = loaded[0].step(KEY, loaded[1], 7)[2]

    monkeypatch.setattr(type(env._math), "evaluate", None)  # tracing again would call it
    twin.default_params["sharing_rate"] *= 2
    np.testing.assert_array_equal(env.reset(KEY)[0], twin.reset(KEY)[0])
    assert env.step(KEY, state, 7)[2] == expected == twin.step(KEY, state, 7, params)[2]
    assert twin.step(KEY, state, 7)[2] < expected


def test_shard_map_spreads_a_batch_over_two_devices():
    two = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", ON_TWO_DEVICES], env=os.environ | two, check=True)
