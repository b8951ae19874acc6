"""The memory in which a kernel keeps its populations, and the calls that run it there."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.scenario import MAX_SUBSTEPS
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation import driver
from epi_envs.engine.simulation.actions import Decoder
from epi_envs.engine.simulation.failures import failure
from epi_envs.engine.simulation.intrinsics import VECTOR
from epi_envs.engine.simulation.kernel import kernel_for
from epi_envs.engine.simulation.step import BUDGET, REWARD_SCALE
from epi_envs.engine.simulation.threads import Splitter, default_threads

# Two vectors at once hide latency, but only this many compartments then fit in the registers.
_FEW_COMPARTMENTS = 4
# Smaller batches stay on one thread, since those are what training runs side by side.
_POPULATIONS_PER_THREAD = 2048


def lanes_for(task: Task, count: int) -> int:
    vectors = 2 if len(task.model.compartments) <= _FEW_COMPARTMENTS else 1
    return 1 if count == 1 else vectors * VECTOR


class Batch:
    """The rows of `kernel.state` and the parameters of `count` populations, as [tile, row, lane].

    A row is given as one number for all, or as an array with one for each.
    """

    def __init__(self, task: Task, count: int, threads: int | None):
        self._task, self._count, self._budgeted = task, count, task.budget is not None
        self._lanes = lanes = lanes_for(task, count)
        self._tiles = -(-count // lanes)
        self._threads = max(1, min(threads or default_threads(), count // _POPULATIONS_PER_THREAD))
        self._split = Splitter(self._threads)
        self.kernel = kernel = kernel_for(task, lanes)
        self._width = len(kernel.observed)
        # Spare columns keep the rows of a batch of 2**n from competing for the same cache lines.
        spare = VECTOR if lanes > 1 else 0
        self._results_shape = (len(kernel.result_names), self._tiles * lanes + spare)
        self._state = _aligned(self._tiles, len(kernel.state), lanes)
        self._scratch = [_aligned(kernel.scratch_rows, lanes) for _ in range(self._threads)]
        self._values: Values = {}
        self.use(task.values)

    def use(self, values: Values) -> None:
        """Take these as the parameters, unless they are the very ones in use."""
        if values is self._values:
            return
        task = self._task
        given = {BUDGET.value: task.budget or 0.0, REWARD_SCALE.value: task.scenario.reward_scale}
        given |= values
        rows = [given[p.value] for p in self.kernel.parameters]
        self._values = values
        self._parameters = self._tiled(rows + [0.0] * self.kernel.derived_rows)
        driver.derive(self.kernel.programs, self._parameters)

    def write(self, rows: Sequence[float | np.ndarray], first: int = 0) -> None:
        self._state[:, first : first + len(rows)] = self._tiled(rows)

    def read(self, first: int = 0, end: int | None = None) -> np.ndarray:
        """A copy of these rows, as [population, row]."""
        by_lane = np.array(self._state[:, first:end].transpose(0, 2, 1), order="C")
        return by_lane.reshape(-1, by_lane.shape[2])[: self._count]

    def advance(
        self, decoder: Decoder, actions: np.ndarray, step: int, programs: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The observations and results of this `step`, or of a reset if `actions` are empty."""
        observations = np.empty((self._count, self._width), np.float32)
        results = np.empty(self._results_shape)
        programs = self.kernel.programs if programs is None else programs

        def run(thread: int, first: int, end: int) -> int:
            return driver.advance(
                programs, self._state, self._parameters, self._scratch[thread],
                decoder.decoding, decoder.table, actions, observations, results,
                first, end, MAX_SUBSTEPS, self._budgeted,
            )  # fmt: skip

        statuses = [run(0, 0, self._tiles)] if self._threads == 1 else self._split(run, self._tiles)
        if status := max(statuses):
            raise failure(self._task, step, status, self._scratch[statuses.index(status)])
        return observations, results if self._lanes == 1 else results[:, : self._count]

    def _tiled(self, rows: Sequence[float | np.ndarray]) -> np.ndarray:
        """With a single tile when every row is one number."""
        each = [i for i, row in enumerate(rows) if isinstance(row, np.ndarray) and row.size > 1]
        tiled = _aligned(self._tiles if each else 1, len(rows), self._lanes)
        tiled[:] = np.array([r.flat[0] if isinstance(r, np.ndarray) else r for r in rows])[:, None]
        if each:
            padded = np.minimum(np.arange(self._tiles * self._lanes), self._count - 1)
            for i in each:
                tiled[:, i] = np.asarray(rows[i])[padded].reshape(self._tiles, self._lanes)
        return tiled

    def copy(self) -> Batch:
        """The machine code and an array of parameters never change, so copies share them."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._split, twin._state = Splitter(self._threads), _aligned(*self._state.shape)
        twin._state[:] = self._state
        twin._scratch = [_aligned(*scratch.shape) for scratch in self._scratch]
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """Machine code belongs to one process, and is compiled again where this is loaded."""
        return {name: value for name, value in vars(self).items() if name != "kernel"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.kernel = kernel_for(self._task, self._lanes)


def _aligned(*shape: int) -> np.ndarray:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(shape)
