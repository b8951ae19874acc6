"""A batch of epidemics as a native Gymnasium `VectorEnv`."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.seeds import Seed
from epi_envs.engine.problem.task import Task
from epi_envs.envs.base import METADATA, Simulated


class EpidemicVectorEnv(Simulated, VectorEnv):
    """Made by `gym.make_vec`. All episodes end together, and the next step resets them."""

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        model: Task | Model | str,
        num_envs: int = 1,
        render_mode: str | None = None,
        threads: int | None = None,
        **keywords: Any,
    ):
        observations, actions = self._set_up(model, num_envs, render_mode, keywords, threads)
        self.num_envs = self._simulator.count
        self.single_observation_space, self.single_action_space = observations, actions
        self.observation_space = batch_space(observations, self.num_envs)
        self.action_space = batch_space(actions, self.num_envs)
        self._mask_names = [f"_{name}" for name in self._info_names]
        self._masks = np.ones((len(self._mask_names), self.num_envs), bool)
        self._ended = False

    def reset(
        self, *, seed: Seed = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        observations = self._start(seed, options)
        super().reset(seed=seed if isinstance(seed, int) else None)
        self._ended = False
        return observations, {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        count = self.num_envs
        if self._ended:
            observations, info = self.reset()
            rewards = np.zeros((count, 2), np.float32) if self._vector_reward else np.zeros(count)
        else:
            observations, results = self._simulator.step(actions)
            rewards = self._rewards(results)
            self._ended = not self._simulator.running
            info = dict(zip(self._info_names, results[1:], strict=True))
            info.update(zip(self._mask_names, self._masks.copy(), strict=True))
        terminated = (np.ones if self._ended else np.zeros)(count, bool)
        return observations, rewards, terminated, np.zeros(count, bool), info

    def render(self) -> Any:
        if not self._viewer:
            return None
        shown = 1 if self.render_mode == "human" else self.num_envs
        return tuple(self._viewer.render(i) for i in range(shown))

    def close_extras(self, **kwargs: Any) -> None:
        self._close_viewer()
