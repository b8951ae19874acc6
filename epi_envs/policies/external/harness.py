"""Environments of each kind, behind a user's wrappers, that play given episodes."""

import sys
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.single import EpidemicEnv
from epi_envs.envs.vector import EpidemicVectorEnv
from epi_envs.errors import InputError
from epi_envs.policies.external.retake import Retake
from epi_envs.policies.external.wrappers import SB3, Wrapper, freeze, is_sb3


class Harness:
    """Steps `env`, of whichever kind. With `batched`, observations and actions are a batch's."""

    def __init__(self, env: Any, retakes: list[Retake], batched: bool):
        self.env, self._retakes = env, retakes
        self.count = sum(retake.count for retake in retakes)
        self._sb3 = is_sb3(env)
        self._unbatches = not batched and not isinstance(env, gym.Env)
        prefix = "single_" * isinstance(env, VectorEnv)
        self.spaces = tuple(getattr(env, f"{prefix}{x}_space") for x in ("observation", "action"))

    @property
    def finished(self) -> bool:
        return self._retakes[0].finished

    @property
    def steps_taken(self) -> int:
        return self._retakes[0].steps_taken

    @property
    def privileged(self) -> bool:
        return any(retake.privileged for retake in self._retakes)

    @property
    def simulating_seconds(self) -> float:
        return sum(retake.seconds for retake in self._retakes)

    def aim(
        self, source: Simulator, first: int, observations: np.ndarray, garbled: bool = False
    ) -> None:
        """The next reset starts the episodes of `source` from `first` on."""
        for i, retake in enumerate(self._retakes):
            retake.aim(source, first + i, observations)
            retake.garbled = garbled

    def reset(self, seed: int) -> Any:
        """`seed` is for the wrappers' own chance."""
        if self._sb3:
            self.env.seed(seed)
        observation = self.env.reset() if self._sb3 else self.env.reset(seed=seed)[0]
        for retake in self._retakes:
            retake.finished = False  # a wrapper may have played them through as a trial
        return self._seen(observation)

    def step(self, action: Any) -> tuple[Any, Any, bool]:
        """The observation, the reward, and whether any episode is over."""
        observation, reward, *ends, _ = self.env.step(
            np.asarray(action)[None] if self._unbatches else action
        )
        return self._seen(observation), self._seen(reward), any(map(np.count_nonzero, ends))

    def actions(self) -> np.ndarray:
        """[step, episode, entry], as they reached the simulator."""
        return np.concatenate([retake.actions() for retake in self._retakes], axis=1)

    def close(self) -> None:
        self.env.close()

    def _seen(self, given: Any) -> Any:
        if not self._unbatches:
            return given
        if isinstance(given, dict):
            return {key: value[0] for key, value in given.items()}
        return given[0]


class Wrapping:
    """Finds, by trying, which `wrappers` are for a single environment and which for a batch.

    `alone` is True where one of them makes a batch of its own from a single environment.
    """

    def __init__(self, name: str, task: Task, wrappers: Sequence[Wrapper]):
        self._name, self._refusals = name, {}
        env, taken = EpidemicEnv(task), 0
        for wrapper in wrappers:
            try:
                env, taken = wrapper(env), taken + 1
            except Exception as error:
                self._refusals["a gymnasium.Env"] = error
                break
            if not (isinstance(env, gym.Env | VectorEnv) or is_sb3(env)):
                raise InputError(f"A wrapper of {name!r} returned {env!r}, not an environment.")
        self._inner, self._outer = wrappers[:taken], wrappers[taken:]
        self.alone = not isinstance(env, gym.Env)
        env.close()

    def harness(self, task: Task, count: int, batched: bool) -> Harness:
        if not self._outer and (self.alone or not batched):
            retakes: list[Retake] = []
            return self._ready(self._single(task, retakes), retakes, batched)
        kinds: dict[str, Callable[..., Any]] = {"a VectorEnv": self._vector}
        if self._outer and SB3 in sys.modules:
            kinds = {"a VecEnv": self._sb3} | kinds
        for kind, make in kinds.items():
            env = make(task, count, retakes := [])
            try:
                wrapped = reduce(lambda inner, wrap: wrap(inner), self._outer, env)
            except Exception as error:
                self._refusals[kind] = error
            else:
                if is_sb3(wrapped) if is_sb3(env) else isinstance(wrapped, VectorEnv):
                    return self._ready(wrapped, retakes, batched)
        causes = [f"On {k}: {type(e).__name__}: {e}." for k, e in self._refusals.items()]
        raise InputError(
            f"The wrappers of {self._name!r} fit no kind of environment. {' '.join(causes)}"
        ) from list(self._refusals.values())[-1]

    def _ready(self, env: Any, retakes: list[Retake], batched: bool) -> Harness:
        freeze(self._name, env)
        return Harness(env, retakes, batched)

    def _single(self, task: Task, retakes: list[Retake]) -> Any:
        env = _retaking(EpidemicEnv(task), task, 1, retakes)
        return reduce(lambda inner, wrap: wrap(inner), self._inner, env)

    def _vector(self, task: Task, count: int, retakes: list[Retake]) -> Any:
        if self._inner:
            return SyncVectorEnv([partial(self._single, task, retakes)] * count)
        return _retaking(EpidemicVectorEnv(task, count), task, count, retakes)

    def _sb3(self, task: Task, count: int, retakes: list[Retake]) -> Any:
        from stable_baselines3.common.vec_env import DummyVecEnv

        from epi_envs.envs.sb3 import EpidemicVecEnv

        if self._inner:
            return DummyVecEnv([partial(self._single, task, retakes)] * count)
        return _retaking(EpidemicVecEnv(task, count), task, count, retakes)


def _retaking(env: Any, task: Task, count: int, retakes: list[Retake]) -> Any:
    env._simulator = Retake(task, count)
    retakes.append(env._simulator)
    return env
