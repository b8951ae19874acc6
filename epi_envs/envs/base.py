"""What the three environment classes share."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from gymnasium import spaces

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.seeds import Seed
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import create_task
from epi_envs.envs.rendering import RENDER_MODES, Viewer
from epi_envs.errors import InputError, unknown

METADATA: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 12}


class Simulated:
    """Owns a simulator, and derives spaces, rewards and pictures from it."""

    render_mode: str | None
    # Gymnasium 1.2 closes a vector environment even when its arguments were refused.
    _viewer: Viewer | None = None

    def _set_up(
        self,
        model: Task | Model | str,
        count: int,
        render_mode: str | None,
        keywords: dict[str, Any],
        threads: int | None = None,
    ) -> tuple[spaces.Box, spaces.Space[Any]]:
        """Returns the observation and action spaces of one environment."""
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise unknown("render_mode", render_mode, RENDER_MODES)
        task = model if isinstance(model, Task) else create_task(model, **keywords)
        self._simulator = simulator = Simulator(task, count, threads)
        self.render_mode = render_mode
        self._viewer = None if render_mode is None else Viewer(render_mode)
        self._info_names = simulator.result_names[1:]
        self._vector_reward = task.reward == "vector"
        if self._vector_reward:
            self.reward_dim = 2
            self.reward_space = spaces.Box(-np.inf, np.inf, (2,), np.float32)
        low, high = np.array(list(simulator.bounds.values()), np.float32).T
        actions: spaces.Space[Any] = (
            spaces.Box(-1, 1, (len(task.levers),), np.float32)
            if task.continuous
            else spaces.Discrete(len(task.action_table))
        )
        return spaces.Box(low, high, dtype=np.float32), actions

    @property
    def observation_names(self) -> list[str]:
        return list(self._simulator.bounds)

    @property
    def state(self) -> dict[str, Any]:
        """Each compartment's head count: a number, or an array with one for each environment."""
        return self._by_name(self._simulator.task.model.compartments, self._simulator.state)

    @property
    def levers(self) -> dict[str, Any]:
        """Each lever's level in the last step."""
        return self._by_name(self._simulator.task.model.levers, self._simulator.levels)

    @property
    def params(self) -> Mapping[str, Any]:
        """This episode's true values. To change them, use `reset(options={"params": ...})`."""
        return MappingProxyType(self._simulator.values)

    def _by_name(self, names: Mapping[str, Any], columns: np.ndarray) -> dict[str, Any]:
        return dict(zip(names, columns.T, strict=True))

    def _start(self, seed: Seed, options: Mapping[str, Any] | None) -> np.ndarray:
        options = options or {}
        # Other keys may be meant for a wrapper, but these are surely meant for the model.
        for name in options.keys() & {*self._simulator.values, "param", "parameters"}:
            raise InputError(
                f"Unknown option {name!r}. Pass options={{'params': {{NAME: VALUE}}}}."
            )
        if not np.all(options.get("reset_mask", True)):
            raise InputError(
                "These environments share one clock, so reset_mask must include them all. "
                "To reset some alone, pass vectorization_mode='sync' to gym.make_vec."
            )
        if "params" in options:
            self._simulator.set_params(options["params"])
        observations = self._simulator.reset(seed)
        if self._viewer:
            self._viewer.start(self._simulator)
        return observations

    def _rewards(self, results: np.ndarray) -> np.ndarray:
        """The rewards of a step's results, which the viewer also takes note of."""
        if self._viewer:
            self._viewer.record(self._simulator, results)
        if not self._vector_reward:
            return results[0]
        info = dict(zip(self._info_names, results[1:], strict=True))
        health = info["health_loss"] + info["future_health_loss"]
        money = info["intervention_cost"] + info["illness_cost"] + info["future_illness_cost"]
        return -np.stack([health, money], axis=1).astype(np.float32)

    def _close_viewer(self) -> None:
        if self._viewer:
            self._viewer.close()
