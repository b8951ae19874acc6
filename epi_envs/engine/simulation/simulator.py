"""The one simulator behind every environment class, rollout and fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.observation import observation_bounds
from epi_envs.engine.problem.parameters import Values, drawn, expanded, overridden
from epi_envs.engine.problem.seeds import (
    Seed,
    Stream,
    as_real,
    branch,
    check_seed,
    population_keys,
    uniforms,
)
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.actions import Decoder, action_decoder, level_decoder
from epi_envs.engine.simulation.batch import Batch, lanes_for
from epi_envs.engine.simulation.kernel import Kernel, kernel_for
from epi_envs.engine.simulation.rules.reporting import past_rows
from epi_envs.engine.simulation.step import REPORT_KEY, TRANSITION_KEY
from epi_envs.engine.symbolic.expr import Expr
from epi_envs.errors import InputError, check_whole

MAX_POPULATIONS = 1_000_000
MAX_OBSERVED_VALUES = 500_000_000

# A branch that no episode reaches, so new noise is never what `reset` drew from the same seed.
_RESEEDED = 2**62


class NotRunningError(InputError):
    """A step came before `reset`, or after the end of the episode."""


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """All that decides what a simulator does next. Every array has a row for each population.

    `shared` are the task's values, `lasting` those that later episodes start from, and `values`
    this episode's. `returns` are the rewards so far, for an environment that reports them.
    """

    model: str
    fingerprint: str
    steps_taken: int
    running: bool
    episode: int
    keys: np.ndarray
    rows: np.ndarray
    observations: np.ndarray
    past: np.ndarray | None
    shared: Values
    lasting: Values
    values: Values
    returns: float | np.ndarray = field(default=0.0, kw_only=True)

    def of(self, populations: Sequence[int] | np.ndarray) -> State:
        """The state of a batch of these populations."""

        def taken(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: taken(each) for name, each in value.items()}
            return value[populations] if isinstance(value, np.ndarray) and value.ndim else value

        return replace(self, **taken(vars(self)))

    def __repr__(self) -> str:
        return f"<State of {len(self.rows)} × {self.model} after step {self.steps_taken}>"


class Simulator:
    """`count` populations that run through their episodes in step with one another.

    A step gives observations [population, entry] and results [name, population], where the names
    are `result_names`: the reward, then the entries of an environment's `info`.
    """

    def __init__(self, task: Task, count: int = 1, threads: int | None = None):
        check_whole("num_envs", count, 1, MAX_POPULATIONS)
        check_whole("threads", 1 if threads is None else threads, 1, MAX_POPULATIONS)
        self.count, self._threads = int(count), threads
        self._keys: np.ndarray | None = None
        self._episode = 0
        self._seen = np.empty((0, 0), np.float32)
        # What each episode starts from, before any draw from the priors.
        self.lasting_values: Values = task.values
        self.values: Values = task.values
        self.steps_taken = 0
        self.running = False
        self._configure(task)

    def _configure(self, task: Task) -> None:
        self.task = task
        self._steps, kernel = task.steps, kernel_for(task, lanes_for(task, self.count))
        self._actions, self._levels = action_decoder(task), level_decoder(task)
        self.result_names = kernel.result_names
        self.bounds, self._past = observation_bounds(task, kernel.observed), None
        if self.count * len(self.bounds) > MAX_OBSERVED_VALUES:
            raise InputError(
                f"{self.count:,} environments with {len(self.bounds):,} observed values each are "
                f"past the limit of {MAX_OBSERVED_VALUES:,} values. Lower num_envs."
            )
        if task.scenario.observe_past_actions:
            self._past = np.zeros((self.count, task.steps, len(task.levers)), np.float32)
        self._batch = Batch(task, self.count, self._threads)
        self._fill_start(task.values, np.zeros(1, np.uint64))

    def set_params(self, params: Mapping[str, Any], world: worlds.World | None = None) -> None:
        """Change parameters, and the world, for all later episodes.

        An array gives each population its own value.
        """
        params = expanded(self.task.model, params)
        if world is not None:
            self.task.check_world(world)
            params |= worlds.as_values(self.task.model, world)
        varied = {name: value for name, value in params.items() if _is_list(value)}
        for name, value in varied.items():
            if len(value) != self.count:
                raise InputError(
                    f"Parameter {name} has {len(value)} values for {self.count} environments. "
                    f"Give one number, or one for each."
                )
        task, (own, faults) = self.task, worlds.split(params)
        lasting = overridden(task.model, self.lasting_values, own)
        if faults:
            task = task if task.world else task.in_world({})
            lasting = worlds.overridden(task.model, task.values | lasting, faults)
        if shared := {name: value for name, value in params.items() if name not in varied}:
            task = task.with_params(shared)
        if task is not self.task:
            self._configure(task)
        self.lasting_values, self.running = lasting, False

    @property
    def seeded(self) -> bool:
        """Whether `reset` without a seed would go on with a known series of episodes."""
        return self._keys is not None

    def reset(self, seed: Seed = None) -> np.ndarray:
        """Start the next episode, or with a seed its first. `values` then holds the true ones."""
        if seed is not None or self._keys is None:
            self._keys, self._episode = population_keys(seed, self.count), 0
        task, keys = self.task, self._keys
        if task.uncertain:
            keys = branch(keys, self._episode)
        self._episode += 1
        values = self.lasting_values
        if task.draws_worlds or task.draws_reporting:
            values = values | task.drawn_world(
                values, partial(uniforms, branch(keys, Stream.WORLD))
            )
        if task.randomize:
            priors, widening = task.scenario.priors, values.get(worlds.SPREAD.value, 1)
            own = branch(keys, Stream.PRIORS)
            values = drawn(task.model, values, priors, own, widening, task.scenario.draws)
        self.values = values
        self._batch.use(values)
        self._fill_start(values, keys)
        self.steps_taken, self.running = 0, True
        if self._past is not None:
            self._past.fill(0)
        self._seen = self._advance(self._levels, np.empty((0, 0)))[0]
        return self._with_past(self._seen)

    def step(self, actions: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Take one action of the task's action space for each population."""
        return self._step(self._actions, actions)

    def step_levels(self, levels: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Set the levers to `levels` [population, lever], whether or not an action could."""
        return self._step(self._levels, levels)

    def step_unchecked(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`step` for float actions [population, entry] that the caller knows to be valid."""
        return self._step(self._actions, actions, checked=True)

    @property
    def state(self) -> np.ndarray:
        """Head counts [population, compartment]."""
        first = len(self.task.levers)
        return self._batch.read(first, first + len(self.task.model.compartments))

    @property
    def levels(self) -> np.ndarray:
        """[population, lever]: the levels of the last step, after any cut for the budget."""
        return self._batch.read(0, len(self.task.levers))

    @property
    def kernel(self) -> Kernel:
        return self._batch.kernel

    @property
    def rows(self) -> dict[Expr, np.ndarray]:
        """All that lasts from step to step, by its symbol in `Step.state`."""
        return dict(zip(self.kernel.state, self._batch.read().T, strict=True))

    def amend(self, rows: Mapping[Expr, float | np.ndarray]) -> np.ndarray:
        """Put what is known from elsewhere in place of some `rows`, and observe again."""
        self._batch.write(list((self.rows | dict(rows)).values()))
        observing = self.kernel.observing_programs
        self._seen = self._batch.advance(self._levels, np.empty((0, 0)), 0, observing)[0]
        return self.observations

    @property
    def reports(self) -> np.ndarray:
        """[population, series]: the counts that the last step brought, and NaN where none came."""
        if not self.task.surveillance:
            raise InputError("There are reports only under surveillance. Use the uncertain form.")
        rows, columns = self.rows, []
        for series in self.kernel.reports:
            due = self.steps_taken > series.report.wait
            arrived = rows[series.arrived[0]] > 0 if series.arrived else due
            columns.append(np.where(arrived, rows[series.shown[0]], np.nan))
        return np.stack(columns, axis=1)

    @property
    def observations(self) -> np.ndarray:
        """The last observations again."""
        self._check_started()
        return self._with_past(self._seen.copy())

    def get_state(self) -> State:
        self._check_started()
        assert self._keys is not None
        return State(
            self.task.model.name, self.task.fingerprint, self.steps_taken, self.running,
            self._episode, self._keys, self._batch.read(), self._seen.copy(),
            copy(self._past), self.task.values, self.lasting_values, self.values,
        )  # fmt: skip

    def set_state(self, state: State, seed: Seed = None) -> np.ndarray:
        """Go on from `state`, of this many populations or of one, with new noise if seeded."""
        if not isinstance(state, State):
            raise InputError(f"set_state takes what get_state gave, not a {type(state).__name__}.")
        check_seed(seed, self.count)
        if len(state.rows) not in (1, self.count):
            raise InputError(
                f"The state is of {len(state.rows)} environments, but here are {self.count}. "
                f"Give the state of as many, or of one."
            )
        task = self.task
        if state.shared.keys() == task.values.keys() and state.shared != task.values:
            task = task.with_params({n: v for n, v in state.shared.items() if v != task.values[n]})
        if task.fingerprint != state.fingerprint:
            raise InputError(
                f"The state is of another task of {state.model}. Make this environment with the "
                f"id, scenario and keywords of the one that gave it."
            )
        if len(state.rows) < self.count:
            state = state.of(np.zeros(self.count, int))
        if task is not self.task:
            self._configure(task)
        self._continue_from(state)
        if seed is not None:
            self.reseed(seed)
        return self.observations

    def reseed(self, seed: Seed) -> None:
        """Keep the present, hidden parameters included, and draw all later noise from `seed`."""
        self._keys, self._episode = branch(population_keys(seed, self.count), _RESEEDED), 1
        keys = branch(self._keys, 0)
        for key, use in ((TRANSITION_KEY, Stream.TRANSITIONS), (REPORT_KEY, Stream.REPORTS)):
            row = next(i for i, held in enumerate(self._batch.kernel.state) if held is key)
            self._batch.write([as_real(branch(keys, use))], row)

    def copy_episodes(self, source: Simulator, populations: np.ndarray) -> None:
        """Continue from where these `populations` of `source` are, with their parameters.

        `source` runs the same task, in a batch of any size, and may be this simulator.
        """
        self._continue_from(source.get_state().of(populations))

    def _continue_from(self, state: State) -> None:
        self._batch.write(list(state.rows.T))
        self.values = state.values
        self._batch.use(state.values)
        self._keys, self._episode, self.lasting_values = state.keys, state.episode, state.lasting
        self._past, self._seen = copy(state.past), state.observations
        self.steps_taken, self.running = state.steps_taken, state.running

    def _check_started(self) -> None:
        if not len(self._seen):
            raise NotRunningError("No episode has started: call reset() first.")

    def _step(
        self, decoder: Decoder, given: Any, checked: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        if not self.running:
            ended = self.steps_taken == self._steps
            raise NotRunningError(
                f"{'The episode has ended' if ended else 'No episode is running'}: "
                f"call reset() before step()."
            )
        outcome = self._advance(decoder, given if checked else decoder.checked(given, self.count))
        self._seen = outcome[0]
        self.steps_taken += 1
        self.running = self.steps_taken < self._steps
        if self._past is None:
            return outcome
        self._past[:, self.steps_taken - 1] = decoder.scaled(given, self.count)
        return self._with_past(outcome[0]), outcome[1]

    def _advance(self, decoder: Decoder, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        try:
            return self._batch.advance(decoder, actions, self.steps_taken)
        except InputError:
            self.running = False
            raise

    def _with_past(self, observations: np.ndarray) -> np.ndarray:
        if self._past is None:
            return observations
        return np.concatenate([observations, self._past.reshape(self.count, -1)], axis=1)

    def _fill_start(self, values: Values, keys: np.ndarray) -> None:
        task = self.task
        counts = [values[compartment.start] for compartment in task.model.compartments.values()]
        rows: list[float | np.ndarray] = [lever.initial for lever in task.levers]
        rows += [np.rint(count) for count in counts] if task.stochastic else counts
        if task.uncertain:
            rows += [as_real(branch(keys, use)) for use in (Stream.TRANSITIONS, Stream.REPORTS)]
        if task.scenario.under_way:
            rows += past_rows(task, self._batch.kernel.reports)
        self._batch.write(rows)

    def __deepcopy__(self, memo: dict[int, Any]) -> Simulator:
        """The task never changes, so copies share it."""
        twin = copy(self)
        twin._past, twin._seen = copy(self._past), self._seen.copy()
        twin._batch = self._batch.copy()
        return twin


def _is_list(value: Any) -> bool:
    """`np.ndim` would raise on a ragged list, which is for `overridden` to refuse."""
    return isinstance(value, list | tuple) or np.ndim(value) > 0
