"""Gymnasium environments for epidemic control. Importing this package registers them."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from epi_envs.envs import registry as _registry
from epi_envs.envs.registry import register
from epi_envs.errors import InputError, ModelWarning, SolverError
from epi_envs.errors import needs_extra as _needs_extra

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from epi_envs.api.benchmarking import benchmark
    from epi_envs.api.calibration import calibrate, icer
    from epi_envs.api.controller import Controller
    from epi_envs.api.countries import country_scenario
    from epi_envs.api.equilibria import equilibria, reproduction_number
    from epi_envs.api.estimation import estimate
    from epi_envs.api.evaluation import evaluate
    from epi_envs.api.regions import regional_model
    from epi_envs.api.simulation import optimal_plan, simulate
    from epi_envs.api.training import train
    from epi_envs.declare import Model
    from epi_envs.envs.memory import Memory, VectorMemory
    from epi_envs.envs.parallel import EpidemicParallelEnv
    from epi_envs.policies.agent import Agent

__version__ = "0.2.0"
__all__ = [
    "Controller",
    "InputError",
    "Memory",
    "ModelWarning",
    "SolverError",
    "VectorMemory",
    "benchmark",
    "calibrate",
    "country_scenario",
    "equilibria",
    "estimate",
    "evaluate",
    "icer",
    "load_agent",
    "make_sb3_env",
    "optimal_plan",
    "parallel_env",
    "regional_model",
    "register",
    "reproduction_number",
    "simulate",
    "train",
]
# Imported when first used, since they bring solvers, pandas or torch with them.
_LAZY = {
    "Controller": "api.controller",
    "Memory": "envs.memory",
    "VectorMemory": "envs.memory",
    "benchmark": "api.benchmarking",
    "calibrate": "api.calibration",
    "country_scenario": "api.countries",
    "equilibria": "api.equilibria",
    "estimate": "api.estimation",
    "evaluate": "api.evaluation",
    "icer": "api.calibration",
    "optimal_plan": "api.simulation",
    "regional_model": "api.regions",
    "reproduction_number": "api.equilibria",
    "simulate": "api.simulation",
    "train": "api.training",
}

_registry.register_built_in()


def load_agent(env: str | os.PathLike[str], algorithm: str = "ppo") -> "Agent":
    """The shipped `algorithm` agent of `env`, or the agent in a run's or agent's folder."""
    from epi_envs.policies import agent

    return agent.load_agent(env, algorithm)


def make_sb3_env(
    env: str, num_envs: int = 1, *, render_mode: str | None = None, **keywords: Any
) -> "VecEnv":
    """A batch of `env` as one Stable-Baselines3 `VecEnv`. `**keywords` are those of `gym.make`."""
    from epi_envs.envs.sb3 import EpidemicVecEnv

    return EpidemicVecEnv(_registry.make_task(env, **keywords), num_envs, render_mode)


def parallel_env(
    env: "str | Model",
    by: str = "region",
    *,
    shared_reward: bool = False,
    memory: bool = False,
    render_mode: str | None = None,
    **keywords: Any,
) -> "EpidemicParallelEnv":
    """`env` as a PettingZoo `ParallelEnv`, with an agent for each stratum of the dimension `by`.

    It needs the extra `pettingzoo`. Each agent sets its own levers, and sees its own and the
    national figures. Levers that belong to no stratum go to one more agent, `"national"`.

    - `shared_reward`: give every agent the single agent's reward. By default, an agent's is minus
      its own net cost, for a head of its own people, over the scenario's `reward_scale`.
    - `memory`: append the running means of `Memory` to the observations.
    - `**keywords`: those of `gym.make`.
    """
    with _needs_extra("pettingzoo", "parallel_env"):
        from epi_envs.envs.parallel import EpidemicParallelEnv

    task = _registry.make_task(env, **keywords)
    return EpidemicParallelEnv(task, by, shared_reward, memory, render_mode)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})


if not TYPE_CHECKING:  # a type checker would otherwise accept any name

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
