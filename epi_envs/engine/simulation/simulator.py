"""The one simulator behind every environment class, rollout and fit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from epi_envs.engine.problem.parameters import Values, drawn, expanded, overridden
from epi_envs.engine.problem.scenario import MAX_SUBSTEPS
from epi_envs.engine.problem.seeds import Chance, Seed, as_real, branch, check_seed, population_keys
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation import driver
from epi_envs.engine.simulation.actions import Decoder, action_decoder, level_decoder
from epi_envs.engine.simulation.failures import failure
from epi_envs.engine.simulation.intrinsics import VECTOR
from epi_envs.engine.simulation.kernel import (
    BUDGET,
    REPORT_KEY,
    REWARD_SCALE,
    TRANSITION_KEY,
    kernel_for,
)
from epi_envs.engine.simulation.threads import Splitter, default_threads
from epi_envs.errors import InputError

MAX_POPULATIONS = 1_000_000
MAX_OBSERVED_VALUES = 500_000_000
# Two vectors at once hide latency, but only this many compartments then fit in the registers.
_FEW_COMPARTMENTS = 4
# Smaller batches stay on one thread, since those are what training runs side by side.
_POPULATIONS_PER_THREAD = 2048

# A branch that no episode reaches, so new luck is never that which `reset` drew from the same seed.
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
    returns: Any = field(default=0.0, kw_only=True)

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
        for name, value in (("num_envs", count), ("threads", 1 if threads is None else threads)):
            if (
                isinstance(value, bool)
                or not isinstance(value, Integral)
                or not 1 <= value <= MAX_POPULATIONS
            ):
                raise InputError(
                    f"{name} must be a whole number from 1 to {MAX_POPULATIONS:,}, not {value!r}."
                )
        self.count = int(count)
        vectors = 2 if len(task.model.compartments) <= _FEW_COMPARTMENTS else 1
        self._lanes = 1 if count == 1 else vectors * VECTOR
        self._tiles = -(-self.count // self._lanes)
        self._threads = max(1, min(threads or default_threads(), count // _POPULATIONS_PER_THREAD))
        self._split = Splitter(self._threads)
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
        self._kernel = kernel = kernel_for(task, self._lanes)
        self._steps, self._budgeted = task.steps, task.budget is not None
        self._actions, self._levels = action_decoder(task), level_decoder(task)
        self.result_names = kernel.result_names
        # Spare columns keep the rows of a batch of 2**n from competing for the same cache lines.
        spare = VECTOR if self._lanes > 1 else 0
        self._results_shape = (len(self.result_names), self._tiles * self._lanes + spare)
        self.bounds = {name: (entry.low, entry.high) for name, entry in kernel.observed.items()}
        self._width = len(self.bounds)
        self._past = None
        if task.scenario.observe_past_actions:
            steps = range(task.steps)
            self.bounds |= {f"{n}_in_step_{i}": (-1, 1) for i in steps for n in task.model.levers}
        if self.count * len(self.bounds) > MAX_OBSERVED_VALUES:
            raise InputError(
                f"{self.count:,} environments with {len(self.bounds):,} observed values each are "
                f"past the limit of {MAX_OBSERVED_VALUES:,} values. Lower num_envs."
            )
        if task.scenario.observe_past_actions:
            self._past = np.zeros((self.count, task.steps, len(task.levers)), np.float32)
        self._state = _aligned(self._tiles, len(kernel.state), self._lanes)
        self._scratch = [_aligned(kernel.scratch_rows, self._lanes) for _ in range(self._threads)]
        self._parameters = self._tiled_parameters(task.values)
        self._fill_start(task.values, np.zeros(1, np.uint64))

    def set_params(self, params: Mapping[str, Any]) -> None:
        """Change parameters for all later episodes. An array gives each population its own."""
        params = expanded(self.task.model, params)
        varied = {name: value for name, value in params.items() if _is_list(value)}
        for name, value in varied.items():
            if len(value) != self.count:
                raise InputError(
                    f"Parameter {name} has {len(value)} values for {self.count} environments. "
                    f"Give one number, or one for each."
                )
        lasting = overridden(self.task.model, self.lasting_values, params)
        shared = {name: value for name, value in params.items() if name not in varied}
        if shared:
            self._configure(self.task.with_params(shared))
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
        if task.randomize:
            values = drawn(task.model, values, task.scenario.priors, branch(keys, Chance.PRIORS))
        if values is not self.values:
            self.values, self._parameters = values, self._tiled_parameters(values)
        self._fill_start(values, keys)
        self.steps_taken, self.running = 0, True
        if self._past is not None:
            self._past.fill(0)
        self._seen = self._advance(self._levels, np.empty((0, 0)))[0]
        return self._with_past(self._seen)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray]:
        """Take one action of the task's action space for each population."""
        return self._step(self._actions, actions)

    def step_levels(self, levels: Any) -> tuple[np.ndarray, np.ndarray]:
        """Set the levers to `levels` [population, lever], whether or not an action could."""
        return self._step(self._levels, levels)

    def step_unchecked(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`step` for float actions [population, entry] that the caller knows to be valid."""
        return self._step(self._actions, actions, checked=True)

    @property
    def state(self) -> np.ndarray:
        """Head counts [population, compartment]."""
        first = len(self.task.levers)
        return self._rows(first, first + len(self.task.model.compartments))

    @property
    def levels(self) -> np.ndarray:
        """[population, lever]: the levels of the last step, after any cut for the budget."""
        return self._rows(0, len(self.task.levers))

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
            self._episode, self._keys, self._rows(0, self._state.shape[1]), self._seen.copy(),
            copy(self._past), self.task.values, self.lasting_values, self.values,
        )  # fmt: skip

    def set_state(self, state: State, seed: Seed = None) -> np.ndarray:
        """Go on from `state`, of this many populations or of one, with new luck if seeded."""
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
            self.values = {}  # whatever they were, they are no longer the ones laid out
        self._continue_from(state)
        if seed is not None:
            self.reseed(seed)
        return self.observations

    def reseed(self, seed: Seed) -> None:
        """Keep the present, hidden parameters included, and draw all later luck from `seed`."""
        self._keys, self._episode = branch(population_keys(seed, self.count), _RESEEDED), 1
        keys = branch(self._keys, 0)
        for key, use in ((TRANSITION_KEY, Chance.TRANSITIONS), (REPORT_KEY, Chance.REPORTS)):
            row = next(i for i, held in enumerate(self._kernel.state) if held is key)
            self._state[:, row] = self._tiled([as_real(branch(keys, use))])[:, 0]

    def copy_episodes(self, source: Simulator, populations: np.ndarray) -> None:
        """Continue from where these `populations` of `source` are, with their parameters.

        `source` runs the same task, in a batch of any size, and may be this simulator.
        """
        self._continue_from(source.get_state().of(populations))

    def _continue_from(self, state: State) -> None:
        self._state[:] = self._tiled(list(state.rows.T), self._tiles)
        if state.values is not self.values:
            self.values, self._parameters = state.values, self._tiled_parameters(state.values)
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
        observations = np.empty((self.count, self._width), np.float32)
        results = np.empty(self._results_shape)

        def run(thread: int, first: int, end: int) -> int:
            return driver.advance(
                self._kernel.programs, self._state, self._parameters, self._scratch[thread],
                decoder.decoding, decoder.table, actions, observations, results,
                first, end, MAX_SUBSTEPS, self._budgeted,
            )  # fmt: skip

        statuses = [run(0, 0, self._tiles)] if self._threads == 1 else self._split(run, self._tiles)
        if status := max(statuses):
            self.running = False
            scratch = self._scratch[statuses.index(status)]
            raise failure(self.task, self.steps_taken, status, scratch)
        return observations, results if self._lanes == 1 else results[:, : self.count]

    def _with_past(self, observations: np.ndarray) -> np.ndarray:
        if self._past is None:
            return observations
        return np.concatenate([observations, self._past.reshape(self.count, -1)], axis=1)

    def _fill_start(self, values: Values, keys: np.ndarray) -> None:
        task = self.task
        counts = [values[compartment.start] for compartment in task.model.compartments.values()]
        rows: list[Any] = [lever.initial for lever in task.levers]
        rows += [np.rint(count) for count in counts] if task.stochastic else counts
        if task.uncertain:
            rows += [as_real(branch(keys, use)) for use in (Chance.TRANSITIONS, Chance.REPORTS)]
        self._state[:, : len(rows)] = self._tiled(rows)

    def _tiled_parameters(self, values: Values) -> np.ndarray:
        task = self.task
        given = {BUDGET.value: task.budget or 0.0, REWARD_SCALE.value: task.scenario.reward_scale}
        given |= values
        rows = [given[p.value] for p in self._kernel.parameters]
        tiled = self._tiled(rows + [0.0] * self._kernel.derived_rows)
        driver.derive(self._kernel.programs, tiled)
        return tiled

    def _tiled(self, rows: list[Any], tiles: int | None = None) -> np.ndarray:
        """[tile, row, lane], with a single tile when every row is one number."""
        each = [i for i, row in enumerate(rows) if isinstance(row, np.ndarray) and row.size > 1]
        tiled = _aligned(tiles or (self._tiles if each else 1), len(rows), self._lanes)
        tiled[:] = np.array([r.flat[0] if isinstance(r, np.ndarray) else r for r in rows])[:, None]
        if each:
            padded = np.minimum(np.arange(self._tiles * self._lanes), self.count - 1)
            for i in each:
                tiled[:, i] = rows[i][padded].reshape(self._tiles, self._lanes)
        return tiled

    def _rows(self, first: int, end: int) -> np.ndarray:
        by_lane = np.array(self._state[:, first:end].transpose(0, 2, 1), order="C")
        return by_lane.reshape(-1, end - first)[: self.count]

    def __deepcopy__(self, memo: dict[int, Any]) -> Simulator:
        """The task and its machine code never change, so copies share them."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _past=copy(self._past), _seen=self._seen.copy())
        twin._split, twin._state = Splitter(self._threads), _aligned(*self._state.shape)
        twin._state[:] = self._state
        twin._scratch = [_aligned(*scratch.shape) for scratch in self._scratch]
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """Machine code belongs to one process, and is compiled again where this is loaded."""
        return {name: value for name, value in vars(self).items() if name != "_kernel"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._kernel = kernel_for(self.task, self._lanes)


def _is_list(value: Any) -> bool:
    """`np.ndim` would raise on a ragged list, which is for `overridden` to refuse."""
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def _aligned(*shape: int) -> np.ndarray:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(shape)
