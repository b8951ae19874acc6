"""Any task as an environment of gymnax 1.1, for its wrappers and for learners built on it."""

from typing import Any

import epi_envs.jax
from epi_envs.engine.problem.declaration import Model
from epi_envs.errors import needs_extra

with needs_extra("gymnax", "epi_envs.jax.gymnax"):
    import jax
    import jax.numpy as jnp
    from flax import struct
    from gymnasium.spaces import Discrete, MultiDiscrete
    from gymnax.environments import environment, spaces
    from jax.typing import ArrayLike

__all__ = ["make"]

Array = jax.Array


@struct.dataclass
class GymnaxState(environment.EnvState):
    inner: epi_envs.jax.EnvState


@struct.dataclass
class GymnaxParams(environment.EnvParams):
    """`values` are the `params` of `epi_envs.jax.make`."""

    values: epi_envs.jax.Params = struct.field(default_factory=dict)


class GymnaxEnv(environment.Environment):
    """gymnax's own `reset` and `step`, around the transition of `inner`."""

    _supports_transition_gradients = _transition_gradients_enabled = True

    def __init__(self, inner: epi_envs.jax.Environment, name: str):
        self.inner, self._name = inner, name

    @property
    def name(self) -> str:
        return self._name

    @property
    def default_params(self) -> GymnaxParams:
        values = dict(self.inner.default_params)
        return GymnaxParams(max_steps_in_episode=self.inner.horizon, values=values)  # type: ignore[call-arg, unused-ignore]

    @property
    def num_actions(self) -> int:
        space = self.inner.action_space()
        return int(space.n) if isinstance(space, Discrete) else len(space.sample())

    def action_space(self, params: GymnaxParams | None = None) -> spaces.Space:
        space = self.inner.action_space()
        if isinstance(space, MultiDiscrete):
            return spaces.Tuple([spaces.Discrete(int(n)) for n in space.nvec])
        return spaces.Discrete(int(space.n)) if isinstance(space, Discrete) else _box(space)

    def observation_space(self, params: GymnaxParams | None = None) -> spaces.Box:
        return _box(self.inner.observation_space())

    def reset_env(self, key: Array, params: GymnaxParams) -> tuple[Array, GymnaxState]:
        observation, inner = self.inner.reset(key, params.values)
        return observation, GymnaxState(time=jnp.zeros((), int), inner=inner)  # type: ignore[call-arg, unused-ignore]

    def step_env(
        self, key: Array, state: GymnaxState, action: ArrayLike, params: GymnaxParams
    ) -> tuple[Array, GymnaxState, Array, Array, dict[str, Array]]:
        observation, inner, *rest = self.inner.step_env(key, state.inner, action, params.values)
        return observation, state.replace(time=state.time + 1, inner=inner), *rest  # type: ignore[return-value]

    def is_terminated(self, state: GymnaxState, params: GymnaxParams) -> Array:
        return state.time >= self.inner.horizon

    def is_truncated(self, state: GymnaxState, params: GymnaxParams) -> Array:
        """Never at the horizon, past which a learner has nothing to bootstrap from."""
        return super().is_truncated(state, params) & ~self.is_terminated(state, params)


class _WithDone(GymnaxEnv):
    def step(
        self, key: Array, state: GymnaxState, action: ArrayLike, params: GymnaxParams | None = None
    ) -> tuple[Array, GymnaxState, Array, Array, dict[str, Array]]:
        observation, state, reward, ended, cut, info = super().step(key, state, action, params)
        return observation, state, reward, ended | cut, info


def make(
    env: str | Model, *, five_values: bool = False, **keywords: Any
) -> tuple[GymnaxEnv, GymnaxParams]:
    """As `gymnax.make`, with the `keywords` of `gym.make`.

    With `five_values`, `step` gives `done` for `terminated` and `truncated`, as rejax 0.1 expects.
    """
    inner = epi_envs.jax.make(env, **keywords)[0]
    adapted = (_WithDone if five_values else GymnaxEnv)(inner, getattr(env, "name", str(env)))
    return adapted, adapted.default_params


def _box(space: Any) -> spaces.Box:
    return spaces.Box(jnp.asarray(space.low), jnp.asarray(space.high), space.shape, jnp.float32)
