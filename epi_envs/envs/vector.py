"""A batch of epidemics as a native Gymnasium `VectorEnv`."""

from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.seeds import Seed
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import NotRunningError
from epi_envs.envs.base import METADATA, Seeded
from epi_envs.errors import InputError, check_whole, unknown

# Observations, rewards, terminations, truncations and infos.
BatchStep = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]


class EpidemicVectorEnv(Seeded, VectorEnv):
    """Made by `gym.make_vec`. All episodes end together, and `autoreset_mode` says what follows."""

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}
    _own_keywords = ("render_mode", "threads", "autoreset_mode", "max_episode_steps")

    def __init__(
        self,
        model: Task | Model | str,
        num_envs: int = 1,
        render_mode: str | None = None,
        threads: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ):
        self.autoreset_mode = _mode(autoreset_mode)
        self.metadata = {**METADATA, "autoreset_mode": self.autoreset_mode}
        self._time_limit = _time_limit(max_episode_steps)
        observations, actions = self._set_up(model, num_envs, render_mode, keywords, threads)
        self.num_envs = self._simulator.count
        self.single_observation_space, self.single_action_space = observations, actions
        self.observation_space = batch_space(observations, self.num_envs)
        self.action_space = batch_space(actions, self.num_envs)
        self._mask_names = [f"_{name}" for name in self._info_names]
        self._masks = np.ones((len(self._mask_names), self.num_envs), bool)
        self._last_step = min(self.horizon, self._time_limit)

    def reset(
        self, *, seed: Seed = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if isinstance(options, dict) and "reset_mask" in options:
            mask = np.asarray(options["reset_mask"])
            if mask.shape not in ((), (self.num_envs,)) or mask.dtype != bool:
                raise InputError(
                    f"reset_mask must hold True or False for each of the {self.num_envs} "
                    f"environments, but is {options['reset_mask']!r}."
                )
            if not mask.any():
                return self._simulator.observations, {}
        observations = self._start(seed, options)
        return observations, self._info(self._first_info[:, None].repeat(self.num_envs, axis=1))

    def step(self, actions: ArrayLike) -> BatchStep:
        count, simulator = self.num_envs, self._simulator
        if simulator.steps_taken >= self._last_step:
            if self.autoreset_mode is not AutoresetMode.NEXT_STEP:
                raise NotRunningError("The episodes have ended: call reset() before step().")
            observations, info = self.reset()
            rewards = np.zeros((count, 2), np.float32) if self._vector_reward else np.zeros(count)
            return observations, rewards, np.zeros(count, bool), np.zeros(count, bool), info

        observations, results = simulator.step(actions)
        rewards, info = self._rewards(results), self._info(results[1:])
        terminated, truncated = np.zeros(count, bool), np.zeros(count, bool)
        if simulator.steps_taken == self._last_step:
            terminated[:] = not simulator.running
            truncated[:] = simulator.steps_taken == self._time_limit
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                final = {"final_obs": np.fromiter(observations, object, count), "final_info": info}
                observations, info = self.reset()
                info |= final | {f"_{name}": np.ones(count, bool) for name in final}
        return observations, rewards, terminated, truncated, info

    def render(self) -> Any:
        if not self._viewer:
            return None
        shown = 1 if self.render_mode == "human" else self.num_envs
        return tuple(self._viewer.render(i) for i in range(shown))

    def close_extras(self, **kwargs: Any) -> None:
        self._close_viewer()

    def _info(self, rows: np.ndarray) -> dict[str, Any]:
        info = dict(zip(self._info_names, rows, strict=True))
        info.update(zip(self._mask_names, self._masks.copy(), strict=True))
        return info


def _mode(given: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(given)
    except ValueError:
        raise unknown("autoreset_mode", given, [mode.value for mode in AutoresetMode]) from None


def _time_limit(steps: int | None) -> float:
    if steps is None or (isinstance(steps, Integral) and steps == -1):  # as `gym.make` reads them
        return np.inf
    check_whole("max_episode_steps", steps, 1)
    return int(steps)
