"""What the three environment classes share."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding

from epi_envs.engine.problem import model_warnings, worlds
from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.seeds import Seed, check_seed
from epi_envs.engine.problem.task import KEYWORDS, Task
from epi_envs.engine.simulation.simulator import Simulator, State
from epi_envs.envs.registry import create_task
from epi_envs.envs.rendering import RENDER_MODES, Viewer
from epi_envs.envs.spaces import action_space, observation_space
from epi_envs.errors import InputError, suggest, unknown

METADATA: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 12}
# Gymnasium's `np_random_seed` for a generator whose seed it does not know.
_ASSIGNED = -1


class KeywordError(InputError, TypeError):
    """TorchRL tries a keyword, and goes on without it if it meets Python's own error and words."""


class NoReportsError(InputError, AttributeError):
    """`hasattr`, and whatever lists an environment's attributes, let only this kind pass."""


class Simulated:
    """Owns a simulator, and derives spaces, rewards and pictures from it."""

    render_mode: str | None
    # Gymnasium 1.2 closes a vector environment even when its arguments were refused.
    _viewer: Viewer | None = None
    _own_keywords: tuple[str, ...] = ("render_mode",)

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
        known = (*(() if isinstance(model, Task) else KEYWORDS), *self._own_keywords)
        for name in (name for name in keywords if name not in known):
            raise KeywordError(
                f"{unknown('keyword', name, known)} "
                f"{type(self).__name__} got an unexpected keyword argument {name!r}"
            )
        # A task has one world, while a batch may have one for each environment.
        world = keywords.get("world")
        unset: dict[str, Any] = keywords | {"world": None if world is None else {}}
        task = model if isinstance(model, Task) else create_task(model, **unset)
        self._simulator = simulator = Simulator(task, count, threads)
        if world is not None:
            simulator.set_params({}, world)
        self.render_mode = render_mode
        self._viewer = None if render_mode is None else Viewer(render_mode)
        self._info_names = simulator.result_names[1:]
        # Minari and TorchRL want the same keys from `reset` as from `step`.
        unspent = {"budget_left": task.budget, "action_scale": 1, "changes_left": task.max_changes}
        self._first_info = np.array([unspent.get(name, 0) for name in self._info_names], float)
        self._vector_reward = task.reward == "vector"
        if self._vector_reward:
            self.reward_dim = 2
            self.reward_space = spaces.Box(-np.inf, np.inf, (2,), np.float32)
        return observation_space(simulator.bounds), action_space(task)

    @property
    def horizon(self) -> int:
        """The number of steps in an episode."""
        return self._simulator.task.steps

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
    def params(self) -> Values:
        """A copy of this episode's true values. To change them, pass `reset` new ones."""
        return self._copied(worlds.split(self._simulator.values)[0])

    @property
    def world(self) -> dict[str, Any]:
        """A copy of this episode's world, with every key, and with `effect` by lever."""
        faultless = worlds.faultless(self._simulator.task.model)
        return worlds.as_world(self._copied(faultless | self._simulator.values))

    @property
    def reports(self) -> dict[str, Any]:
        """The count that each series reported after the last step, and NaN where none arrived."""
        if not self._simulator.task.surveillance:
            raise NoReportsError("There are reports only under surveillance, as in -uncertain.")
        names = [report.name for report in self._simulator.task.reports]
        return self._by_name(names, self._simulator.reports)

    def _copied(self, values: Values) -> Values:
        return {name: v.copy() if np.ndim(v) else float(v) for name, v in values.items()}

    def get_state(self) -> State:
        """A small picklable value, from which `set_state` goes on as from here."""
        return self._simulator.get_state()

    def set_state(self, state: State, seed: Seed = None) -> np.ndarray:
        """Go to `state`, with its parameters, and return its observation.

        Without a `seed` the same future follows. With one, the noise to come is new. In a batch,
        the state of a single environment is given to each.
        """
        observations = self._simulator.set_state(state, seed)
        if self._viewer:
            self._viewer.resume(self._simulator)
        return observations

    def _by_name(self, names: Iterable[str], columns: np.ndarray) -> dict[str, Any]:
        return dict(zip(names, columns.T, strict=True))

    def _start(self, seed: Seed, options: Mapping[str, Any] | None) -> np.ndarray:
        if options:
            check_seed(seed, self._simulator.count)  # so that a refused reset changes nothing
            self._check_options(options)
            if options.keys() & {"params", "world"}:
                self._simulator.set_params(options.get("params", {}), options.get("world"))
        observations = self._simulator.reset(seed)
        if self._viewer:
            self._viewer.start(self._simulator)
        return observations

    def _check_options(self, options: Mapping[str, Any]) -> None:
        if not isinstance(options, Mapping):
            raise InputError(f"options must be a dict, not {options!r}.")
        # Other keys may be meant for a wrapper, but these are surely meant for the model.
        model = self._simulator.task.model
        meant = {*model.parameters, *model.groups, "population", "param", "parameters"}
        for name in options.keys() & meant:
            raise InputError(
                f"Unknown option {name!r}. Pass options={{'params': {{NAME: VALUE}}}}."
            )
        known = ("params", "world", "reset_mask")
        model_warnings.warn(
            f"reset ignores the option {name!r}.{suggest(name, known)} It takes "
            f"{', '.join(known)}. To start elsewhere, use set_state, or a scenario's starts."
            for name in options
            if name not in known
        )
        if not np.all(options.get("reset_mask", True)):
            raise InputError(
                "These environments share one clock, so reset_mask must include all or none. "
                "To reset some alone, pass vectorization_mode='sync' to gym.make_vec."
            )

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


class Seeded(Simulated):
    """Ties the simulator's own streams of chance to Gymnasium's `np_random` and its seed."""

    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    @property
    def np_random(self) -> np.random.Generator:
        """One that is assigned decides the noise still to come, and each later unseeded episode."""
        if self._np_random is None:
            self._np_random, self._np_random_seed = seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        if not isinstance(value, np.random.Generator):
            raise InputError(f"np_random must be a numpy.random.Generator, not {value!r}.")
        self._np_random, self._np_random_seed = value, _ASSIGNED
        self._simulator.reseed(self._drawn_seed())

    def _start(self, seed: Seed, options: Mapping[str, Any] | None) -> np.ndarray:
        if seed is not None:
            observations = super()._start(seed, options)
            self._np_random, self._np_random_seed = (
                seeding.np_random(int(seed)) if isinstance(seed, Integral) else (None, None)
            )
            return observations
        if self._np_random_seed == _ASSIGNED:
            seed = self._drawn_seed()
        elif not self._simulator.seeded:
            seed = self.np_random_seed  # type: ignore[attr-defined]
        return super()._start(seed, options)

    def _drawn_seed(self) -> int:
        return int.from_bytes(self.np_random.bytes(16))
