"""Any task as pure JAX functions, for `jit`, `vmap` and `grad`. It needs the extra `jax`."""

from typing import Any

from epi_envs.engine.problem.declaration import Model
from epi_envs.envs.registry import make_task
from epi_envs.errors import needs_extra

with needs_extra("jax", "epi_envs.jax"):
    from epi_envs.jax.environment import Environment, EnvState, Params

State = EnvState  # its released name

__all__ = ["EnvState", "Environment", "State", "make"]


def make(env: str | Model, **keywords: Any) -> tuple[Environment, Params]:
    """The environment `env` under the `keywords` of `gym.make`, and its parameters as a dict.

    It computes in float64 if JAX's `jax_enable_x64` is on, and otherwise in float32.
    """
    environment = Environment(make_task(env, **keywords))
    return environment, environment.default_params
