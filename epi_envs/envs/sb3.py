"""A batch of epidemics as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from epi_envs.engine.problem.task import Task
from epi_envs.envs.base import METADATA, Simulated
from epi_envs.errors import InputError

_HOW_TO_SET = "To change parameters, call set_options({'params': {NAME: VALUE}}) and then reset()."


class EpidemicVecEnv(Simulated, VecEnv):
    """Made by `epi_envs.make_sb3_env`. The last step of an episode also starts the next one.

    With `step_infos` off, only that last step has infos: a dict for every environment and step
    costs several times as much as the simulation.
    """

    def __init__(
        self, task: Task, num_envs: int, render_mode: str | None = None, step_infos: bool = True
    ):
        observations, actions = self._set_up(task, num_envs, render_mode, {})
        VecEnv.__init__(self, self._simulator.count, observations, actions)
        self.metadata = {**METADATA, **self.metadata}
        self._step_infos = step_infos
        self._seed: int | None = None
        self._actions: Any = None
        self._returns: Any = 0.0

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """SB3's seed + i would give runs seeded 0 and 1 nearly the same episodes."""
        self._seed = seed
        return [seed] * self.num_envs

    def reset(self) -> np.ndarray:
        options, seed = _combined(self._options), self._seed
        self._reset_options()
        self._seed, self._returns = None, 0.0
        return self._start(seed, options)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        simulator = self._simulator
        observations, rewards, results = self._advance()
        ended = not simulator.running
        infos: list[dict[str, Any]]
        if self._step_infos or ended:
            names = [*self._info_names, "TimeLimit.truncated"]
            infos = [dict(zip(names, [*row, False], strict=True)) for row in results[1:].T.tolist()]
        else:
            infos = [{}] * self.num_envs
        if ended:
            for info, last, total in zip(infos, observations, self._returns.tolist(), strict=True):
                info["terminal_observation"] = last
                info["episode"] = {"r": total, "l": simulator.steps_taken}
            observations, self._returns = self._start(None, None), 0.0
        return observations, rewards.astype(np.float32), np.full(self.num_envs, ended), infos

    def _advance(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        observations, results = self._simulator.step(self._actions)
        rewards = self._rewards(results)
        self._returns = self._returns + rewards
        return observations, rewards, results

    def get_images(self) -> Sequence[np.ndarray | None]:
        return [self._viewer.render(i) if self._viewer else None for i in range(self.num_envs)]

    def render(self, mode: str | None = None) -> Any:
        if self._viewer and self.render_mode != "rgb_array":
            return self._viewer.render(0)
        return super().render(mode)

    def close(self) -> None:
        self._close_viewer()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value, wanted = getattr(self, attr_name), self._get_indices(indices)
        if attr_name in ("state", "levers", "params"):
            return [{k: float(v[i] if np.ndim(v) else v) for k, v in value.items()} for i in wanted]
        return [value for _ in wanted]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"set_attr({attr_name!r}) would never reach the model. {_HOW_TO_SET}")

    def env_method(
        self,
        method_name: str,
        *method_args: Any,
        indices: VecEnvIndices = None,
        **method_kwargs: Any,
    ) -> list[Any]:
        raise InputError(
            f"This batch has no separate environments to call {method_name!r} on. {_HOW_TO_SET}"
        )

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        # It reports episodes as a Monitor does, and SB3 asks before it trusts those reports.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


def _combined(options: list[dict[str, Any]]) -> dict[str, Any]:
    """SB3 holds options for each environment, and the simulator takes an array for each name."""
    if all(each is options[0] or not (each or options[0]) for each in options):
        return options[0]
    params = [each.get("params", {}) for each in options]
    if any(each.keys() != params[0].keys() for each in params):
        raise InputError("Options for each environment must all set the same parameters.")
    columns = {name: [each[name] for each in params] for name in params[0]}
    return {"params": {n: c[0] if len(set(c)) == 1 else c for n, c in columns.items()}}
