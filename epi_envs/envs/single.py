"""One epidemic as a `gymnasium.Env`."""

from collections.abc import Iterable
from typing import Any

import gymnasium as gym
import numpy as np

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.seeds import Seed
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import State
from epi_envs.envs.base import METADATA, Seeded


class EpidemicEnv(Seeded, gym.Env[np.ndarray, Any]):
    """Made by `gym.make`. The last step of the horizon is `terminated`, never `truncated`.

    The values of `info` are `numpy.float64`: floats that also have the `dtype` that TorchRL reads.
    """

    metadata = METADATA

    def __init__(self, model: Task | Model | str, render_mode: str | None = None, **keywords: Any):
        self.observation_space, self.action_space = self._set_up(model, 1, render_mode, keywords)
        self._choices = int(getattr(self.action_space, "n", 0))
        self._action = np.zeros((1, 1))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        observations = self._start(seed, options)
        return observations[0], dict(zip(self._info_names, self._first_info.flat, strict=True))

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict[str, Any]]:
        simulator = self._simulator
        # Checking a plain integer as an array would take as long as the step itself.
        if type(action) in (int, np.int64) and 0 <= action < self._choices:
            self._action[0, 0] = action
            observations, results = simulator.step_unchecked(self._action)
        else:
            observations, results = simulator.step(action)
        info = dict(zip(simulator.result_names, results.flat))  # noqa: B905 (it costs 5% of a step)
        reward: Any = float(info.pop("reward"))
        if self._viewer or self._vector_reward:
            rewards = self._rewards(results)
            reward = rewards[0] if self._vector_reward else reward
        return observations[0], reward, not simulator.running, False, info

    def _copied(self, values: Values) -> Values:
        return {name: np.asarray(value, float).item() for name, value in values.items()}

    def set_state(self, state: State, seed: Seed = None) -> np.ndarray:
        return super().set_state(state, seed)[0]

    def render(self) -> Any:
        return self._viewer.render(0) if self._viewer else None

    def close(self) -> None:
        self._close_viewer()

    def _by_name(self, names: Iterable[str], columns: np.ndarray) -> dict[str, Any]:
        return dict(zip(names, columns[0].tolist(), strict=True))
