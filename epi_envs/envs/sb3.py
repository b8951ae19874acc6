"""A batch of epidemics as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.parameters import expanded, population
from epi_envs.engine.problem.seeds import Seed
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import State
from epi_envs.envs.base import METADATA, Simulated
from epi_envs.errors import InputError, unknown

_HOW_TO_SET = "To change parameters, call set_options({'params': {NAME: VALUE}})."


class MethodError(InputError, AttributeError):
    """SB3's own batches raise an `AttributeError` for a method that their environments lack."""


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
        self._actions = np.empty(0)
        self._returns: Any = 0.0

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """SB3's seed + i would give runs seeded 0 and 1 nearly the same episodes."""
        self._seed = seed
        return [seed] * self.num_envs

    def reset(self) -> np.ndarray:
        seed, self._seed = self._seed, None
        first = dict(zip(self._info_names, self._first_info.tolist(), strict=True))
        self.reset_infos = [first.copy() for _ in range(self.num_envs)]
        return self._next_episodes(seed)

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
            observations = self._next_episodes(None)
        return observations, rewards.astype(np.float32), np.full(self.num_envs, ended), infos

    def _advance(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        observations, results = self._simulator.step(self._actions)
        rewards = self._rewards(results)
        self._returns = self._returns + rewards
        return observations, rewards, results

    def _next_episodes(self, seed: Seed) -> np.ndarray:
        """A learner resets only once, so options that wait are used at automatic resets too."""
        waiting = self._options
        self._reset_options()
        observations = self._start(seed, self._combined(waiting))
        self._returns = 0.0
        return observations

    def _combined(self, options: Sequence[Mapping[str, Any] | None]) -> Mapping[str, Any]:
        """SB3 holds options for each environment, and the simulator takes an array a name."""
        if len(options) != self.num_envs:
            raise InputError(
                f"Got {len(options)} sets of options for {self.num_envs} environments. "
                f"Give one dict, or a list with one for each."
            )
        if not any(options) or all(each is options[0] for each in options):
            return options[0] or {}
        for each in options:
            self._check_options(each or {})
        model, lasting = self._simulator.task.model, self._simulator.lasting_values
        given = [expanded(model, (each or {}).get("params", {})) for each in options]
        for changes, each in zip(given, options, strict=True):
            if each and each.get("world") is not None:
                self._simulator.task.check_world(each["world"])
                changes |= worlds.as_values(model, each["world"])
        lasting = worlds.faultless(model) | lasting | {"population": population(model, lasting)}
        params = {}
        for name in dict.fromkeys(name for each in given for name in each):
            kept = np.broadcast_to(lasting.get(name, np.nan), self.num_envs).tolist()
            column = [each.get(name, old) for each, old in zip(given, kept, strict=True)]
            params[name] = (
                column[0] if all(np.array_equal(x, column[0]) for x in column) else column
            )
        return {"params": params}

    def get_state(self) -> State:
        return replace(super().get_state(), returns=self._returns)

    def set_state(self, state: State, seed: Seed = None) -> np.ndarray:
        observations = super().set_state(state, seed)
        self._returns = state.returns
        return observations

    def get_images(self) -> Sequence[np.ndarray | None]:
        frames = [self._viewer.render(i) if self._viewer else None for i in range(self.num_envs)]
        return cast(list[np.ndarray | None], frames)  # SB3 asks only in the mode rgb_array

    def render(self, mode: str | None = None) -> Any:
        if self._viewer and self.render_mode != "rgb_array":
            return self._viewer.render(0)
        return super().render(mode)

    def close(self) -> None:
        self._close_viewer()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value, wanted = getattr(self, attr_name), self._get_indices(indices)
        if attr_name in ("state", "levers", "params", "world", "reports"):
            return [_of_one(value, i) for i in wanted]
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
        """What each of these environments would answer, were it a `gymnasium.Env` of its own."""
        wanted = list(self._get_indices(indices))

        def reset(*, seed: Seed = None, options: dict[str, Any] | None = None) -> list[Any]:
            self._seed = self._seed if seed is None else seed  # type: ignore[assignment]
            if options is not None:
                self.set_options(options)
            return list(zip(self.reset(), self.reset_infos, strict=True))

        def get_state() -> list[State]:
            state = self.get_state()
            return [state.of([i]) for i in wanted]

        each: dict[str, Callable[..., Any]] = {
            "get_wrapper_attr": lambda name: self.get_attr(name, wanted),
            "has_wrapper_attr": lambda name: [self.has_attr(name)] * len(wanted),
            "render": lambda: [self._viewer and self._viewer.render(i) for i in wanted],
            "close": lambda: [self.close() for _ in wanted],  # type: ignore[func-returns-value]
            "get_state": get_state,
        }
        together: dict[str, Callable[..., Any]] = {"reset": reset, "set_state": self.set_state}
        if method_name in each:
            return each[method_name](*method_args, **method_kwargs)
        if method_name not in together:
            raise MethodError(f"{unknown('method', method_name, each | together)} {_HOW_TO_SET}")
        if {i % self.num_envs for i in wanted} != set(range(self.num_envs)):
            raise InputError(
                f"These environments share one clock, so {method_name} must go to them all. For "
                f"separate ones, use SB3's make_vec_env."
            )
        answers = together[method_name](*method_args, **method_kwargs)
        return [answers[i] for i in wanted]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        # It reports episodes as a Monitor does, and SB3 asks before it trusts those reports.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


def _of_one(named: Mapping[str, Any], index: int) -> dict[str, Any]:
    """One environment's part of a batch's numbers, which may be nested, as a world's are."""
    return {
        name: _of_one(x, index) if isinstance(x, dict) else float(x[index] if np.ndim(x) else x)
        for name, x in named.items()
    }
