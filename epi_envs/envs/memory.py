"""A summary of an episode's past observations, and the wrappers that append it."""

from collections.abc import Sequence
from functools import cached_property
from numbers import Integral
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from epi_envs.engine.problem.observation import HALF_LOG_RANGE, SMALLEST_SHARE
from epi_envs.engine.problem.schema import Schema
from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.vector import BatchStep
from epi_envs.errors import InputError

if TYPE_CHECKING:
    import jax

SPANS = (1, 2, 6, 18, 54)
_SAMPLED_EPISODES = 16
# Networks and their memory run in NumPy when they play, and in JAX when they are trained.
Tensor = TypeVar("Tensor", np.ndarray, "jax.Array")


class Tracked(Schema):
    """One entry of the observation that is remembered.

    It first carries news after `delay` steps, and counts as `typical` until then. It never counts
    as less than `floor`: on a log scale, one report of no cases would swamp a mean. Where the
    column `missing` is 1, no report has arrived, and the means stay as they are.
    """

    name: str
    column: int
    delay: int
    typical: float
    floor: float
    missing: int | None = None


class Recall(Schema):
    """Running means of the `tracked` entries, over each of `spans` steps.

    A memory is an array [episode, 1 + mean]: the steps seen, and then the means. A mean is plain
    until its span is full, and exponential from then on. `xp` is NumPy, or JAX's namesake.
    """

    spans: tuple[int, ...]
    tracked: tuple[Tracked, ...]

    @staticmethod
    def of(task: Task, spans: Sequence[int] = SPANS) -> "Recall":
        """Each series' newest report and the levers, or without surveillance all but the time."""
        if not len(spans) or not all(isinstance(n, Integral) and n >= 1 for n in spans):
            raise InputError(f"spans must be whole numbers of steps, 1 or more, not {spans!r}.")
        # What is typical is what the scenario expects.
        simulator = Simulator(task.in_world({}) if task.robust else task.assumed, _SAMPLED_EPISODES)
        marks: dict[str, str] = {}
        names = list(simulator.bounds)
        waits = {name: (0, -np.inf) for name in names if name != "time"}
        if task.surveillance:
            waits = dict.fromkeys(task.model.levers, (0, -np.inf))
            for report in task.reports:
                half_a_case = 0.5 / max(float(task.evaluate([report.size])[0]), 1) + SMALLEST_SHARE
                floor = 1 + np.log(half_a_case) / HALF_LOG_RANGE
                waits[report.entries[0]] = (report.wait + 1, floor)
            if task.robust:
                marks = {report.entries[0]: report.missing_entries[0] for report in task.reports}
                first = task.reports[0]
                waits[first.missing_entries[0]] = (first.wait + 1, -np.inf)
        seen = [simulator.reset(seed_for(Purpose.TUNING))]
        while simulator.running and len(seen) <= max(delay for delay, _ in waits.values()):
            seen.append(simulator.step_levels(simulator.levels)[0])
        tracked = []
        for name, (delay, floor) in waits.items():
            column, floor = names.index(name), max(floor, simulator.bounds[name][0])
            typical = max(float(seen[min(delay, len(seen) - 1)][:, column].mean()), floor)
            missing = names.index(marks[name]) if name in marks else None
            tracked.append(
                Tracked(
                    name=name,
                    column=column,
                    delay=delay,
                    typical=typical,
                    floor=floor,
                    missing=missing,
                )
            )
        return Recall(spans=tuple(map(int, spans)), tracked=tuple(tracked))

    @property
    def names(self) -> list[str]:
        return [f"{entry.name}_mean_{span}" for entry in self.tracked for span in self.spans]

    @cached_property
    def columns(self) -> np.ndarray:
        """For each mean, the entry of the observation that it follows."""
        return np.repeat([entry.column for entry in self.tracked], len(self.spans))

    @cached_property
    def _marks(self) -> np.ndarray:
        """For each mean, the entry that says that its report is missing, or else −1."""
        marks = [-1 if entry.missing is None else entry.missing for entry in self.tracked]
        return np.repeat(marks, len(self.spans))

    @cached_property
    def _settings(self) -> np.ndarray:
        rows = [(e.delay, e.floor, e.typical, span) for e in self.tracked for span in self.spans]
        return np.array(rows, np.float32).T

    def blank(self, count: int) -> np.ndarray:
        """The memory of `count` episodes that are about to begin."""
        return np.tile(np.array([0, *self._settings[2]], np.float32), (count, 1))

    def steady(self, observations: np.ndarray) -> np.ndarray:
        """The memory that a long run of these observations would leave."""
        delays, floors, _, spans = self._settings
        steps = np.full((len(observations), 1), delays.max() + spans.max(), np.float32)
        return np.concatenate([steps, np.maximum(observations[:, self.columns], floors)], axis=1)

    def after(self, memory: Tensor, observations: Tensor, xp: ModuleType = np) -> Tensor:
        delays, floors, _, spans = self._settings
        steps, means = memory[:, :1] + 1, memory[:, 1:]
        news = steps - delays
        weights = (news > 0) / xp.clip(news, 1, spans)
        if (marked := self._marks >= 0).any():
            weights = weights * (1 - marked * observations[:, self._marks])
        newest = xp.maximum(observations[:, self.columns], floors)
        return xp.concatenate([steps, means + weights * (newest - means)], axis=1)

    @staticmethod
    def appended(memory: Tensor, observations: Tensor, xp: ModuleType = np) -> Tensor:
        return xp.concatenate([observations, memory[:, 1:]], axis=1)


class _Remembering:
    """What the single and the vector wrapper share."""

    def _set_up(
        self, env: gym.Env[Any, Any] | VectorEnv, space: gym.Space[Any], spans: Sequence[int]
    ) -> spaces.Box:
        simulator = getattr(env.unwrapped, "_simulator", None)
        if simulator is None:
            raise InputError(
                "This wrapper needs an environment of epi-envs. In a sync or async vector "
                "environment, wrap each one in Memory instead."
            )
        if not isinstance(space, spaces.Box) or space.shape != (len(simulator.bounds),):
            raise InputError("The memory goes on first, before wrappers that change observations.")
        self._recall = recall = Recall.of(simulator.task, spans)
        self._memory = recall.blank(simulator.count)
        self.observation_names = [*simulator.bounds, *recall.names]
        low, high = (np.append(end, end[recall.columns]) for end in (space.low, space.high))
        self._bounds = spaces.Box(low, high, dtype=np.float32)
        return self._bounds

    def _seen(self, observations: np.ndarray, begins: bool) -> np.ndarray:
        before = self._recall.blank(len(observations)) if begins else self._memory
        self._memory = self._recall.after(before, observations)
        return self._shown(self._memory, observations)

    def _shown(self, memory: np.ndarray, observations: np.ndarray) -> np.ndarray:
        # A mean of values at a bound can round past it.
        return np.clip(Recall.appended(memory, observations), self._bounds.low, self._bounds.high)


class Memory(_Remembering, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Appends to each observation of `env` running means over each of `spans` steps.

    Under `surveillance` they are those of each series' newest log report and of each lever, and
    otherwise of every entry but the time. `observation_names` names them. They are made of the
    observations alone, and are what the shipped agents remember. In the robust form they skip
    the reports that have not arrived, and one more set says how often that was.
    """

    def __init__(self, env: gym.Env[Any, Any], spans: Sequence[int] = SPANS):
        gym.utils.RecordConstructorArgs.__init__(self, spans=spans)
        gym.Wrapper.__init__(self, env)
        self.observation_space = self._set_up(env, env.observation_space, spans)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._seen(observation[None], begins=True)[0], info

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._seen(observation[None], begins=False)[0], reward, terminated, truncated, info


class VectorMemory(_Remembering, VectorWrapper):
    """`Memory` with these `spans` for an `env` from `gym.make_vec`, in any autoreset mode."""

    def __init__(self, env: VectorEnv, spans: Sequence[int] = SPANS):
        VectorWrapper.__init__(self, env)
        self.single_observation_space = self._set_up(env, env.single_observation_space, spans)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self._mode, self._ended = env.metadata["autoreset_mode"], False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        kept = not np.any((options or {}).get("reset_mask", True))
        observations, info = self.env.reset(seed=seed, options=options)
        if kept:
            return self._shown(self._memory, observations), info
        self._ended = False
        return self._seen(observations, begins=True), info

    def step(self, actions: ArrayLike) -> BatchStep:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        begins = self._ended and self._mode == AutoresetMode.NEXT_STEP
        self._ended = bool(terminated[0] or truncated[0])  # the batch shares one clock
        if self._ended and self._mode == AutoresetMode.SAME_STEP:
            finals = self._seen(np.stack(info["final_obs"]), begins=False)
            for i, final in enumerate(finals):
                info["final_obs"][i] = final
            begins = True
        return self._seen(observations, begins), rewards, terminated, truncated, info
