"""Gymnasium environments for epidemic control. Importing this package registers them."""

import os
from typing import TYPE_CHECKING, Any

from epi_envs.envs import registry as _registry
from epi_envs.envs.registry import register
from epi_envs.errors import InputError

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from epi_envs.policies.agent import Agent

__version__ = "0.1.0"
__all__ = ["InputError", "load_agent", "make_sb3_env", "register"]

_registry.register_built_in()


def load_agent(env: str | os.PathLike[str], algorithm: str = "ppo") -> "Agent":
    """The shipped agent of `env`, or the agent in a run's or agent's folder. It has `predict`."""
    from epi_envs.policies import agent

    return agent.load_agent(env, algorithm)


def make_sb3_env(
    env: str, num_envs: int = 1, *, render_mode: str | None = None, **keywords: Any
) -> "VecEnv":
    """A batch of `env` as one Stable-Baselines3 `VecEnv`. The keywords are those of `gym.make`."""
    from epi_envs.envs.sb3 import EpidemicVecEnv

    return EpidemicVecEnv(_registry.make_task(env, **keywords), num_envs, render_mode)
