"""Compiles a task's `Step` into the programs that `driver` runs, and lays out their memory.

Whatever follows from the parameters alone moves into the program `derive`, and whatever holds
for a whole step into `begin`.
"""

import math
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from functools import cached_property
from threading import Lock
from typing import Any

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.compiling.compiler import Compiled, Placed, arrays_among
from epi_envs.engine.simulation.driver import RESET
from epi_envs.engine.simulation.step import (
    DUE,
    PRESSING,
    REMAINING,
    SCALE,
    STRIDE,
    UNSETTLED,
    Assignments,
    Step,
)
from epi_envs.engine.simulation.substeps import FAULT, FAULT_TIME
from epi_envs.engine.symbolic.expr import (
    Expr,
    apply,
    constant_value,
    substitute,
    symbol,
    symbols_in,
    walk,
    where,
)
from epi_envs.engine.symbolic.linear import invariants

STATE, PARAMETERS, SCRATCH = range(3)
_BROKEN = symbol("@broken")


class Kernel:
    """The compiled programs of one task, good for any parameter values and budget."""

    def __init__(self, task: Task, lanes: int):
        step = Step(task)
        self.parameters, self.state, self.observed = step.parameters, step.state, step.observed
        self.result_names, self.reports = list(step.results), step.reports
        self.granted = step.granted
        seen = [symbol(f"@seen {name}") for name in step.observation]
        results = [symbol(f"@result {name}") for name in step.results]
        observation = _in_single_precision(list(step.observation.values()))

        def observing(program: Assignments) -> Assignments:
            entries = substitute(observation, program)
            return program | dict(zip(seen, entries, strict=True))

        shared = invariants(step.substep.values(), varying=[*step.substep, *step.leap])
        lasting = set(self._of_parameters(shared))
        shared = [expr for expr in shared if expr not in lasting]
        begin = step.begin | dict(zip(shared, substitute(shared, step.begin), strict=True))
        finish = observing(step.finish) | dict(zip(results, step.results.values(), strict=True))
        finish[_BROKEN] = where(abs(step.results["reward"]) < math.inf, 0, 1)
        working = [begin, step.substep, step.leap, step.bisect, finish]
        derived = self._of_parameters(x for program in working for x in program.values())

        # The driver relies on levers coming first, and on the scratch rows up to the results.
        scratch = [REMAINING, DUE, PRESSING, SCALE, STRIDE, UNSETTLED, FAULT, FAULT_TIME, _BROKEN]
        scratch = list(dict.fromkeys([*scratch, *step.requests, *seen, *results, *begin]))
        self.scratch_rows, self.derived_rows = len(scratch), len(derived)
        memories = {STATE: self.state, PARAMETERS: [*self.parameters, *derived], SCRATCH: scratch}
        slots = {x: (memory, i) for memory, rows in memories.items() for i, x in enumerate(rows)}

        def placed(program: Assignments, unready: Sequence[Expr] = ()) -> Placed:
            """`program` by slots, and the slots that it reads: all but those of `unready`."""
            readable = {x: slots[x] for x in slots.keys() - set(unready)}
            return {slots[x]: value for x, value in program.items()}, readable

        programs = {
            "derive": placed({expr: expr for expr in derived}, derived),
            "reset": placed(observing(step.reset), shared),
            "begin": placed(begin, shared),
            "substep": placed(step.substep),
            "leap": placed(step.leap),
            "bisect": placed(step.bisect),
            "finish": placed(finish, shared),
        }
        self._arrays = arrays_among(task.model, slots)
        self._compiled = Compiled(programs, lanes, self._arrays)
        self.programs = np.array([self._compiled.addresses[name] for name in programs], np.intp)
        self._observe, self._lanes = placed(observing({}), shared), lanes

    @cached_property
    def observing_programs(self) -> np.ndarray:
        """`programs`, but with a reset that changes nothing, and so only observes."""
        with _compiling:
            self._observer = Compiled({"observe": self._observe}, self._lanes, self._arrays)
        programs = self.programs.copy()
        programs[RESET] = self._observer.addresses["observe"]
        return programs

    def _of_parameters(self, roots: Iterable[Expr]) -> list[Expr]:
        """The largest parts of `roots` that depend on nothing but parameters."""
        exprs = list(roots)
        return invariants(exprs, varying=symbols_in(*exprs) - set(self.parameters))


def _in_single_precision(entries: Sequence[Expr]) -> list[Expr]:
    """An observation is float32. So can a logarithm be that a small constant keeps from 0."""
    logs = [x for x in walk(entries) if x.op == "log" and x.args[0].op == "add"]
    safe = [x for x in logs if 1e-30 < (constant_value(x.args[0].args[1]) or 0) < 1e-3]
    return substitute(entries, {x: apply("single_log", *x.args) for x in safe})


_KEPT = 128
_kernels: OrderedDict[tuple[Any, ...], Kernel] = OrderedDict()
_compiling = Lock()  # llvmlite's parser is shared by all threads


def kernel_for(task: Task, lanes: int) -> Kernel:
    """The kernel of `task`, compiled unless a task of the same structure came before it."""
    scenario = task.scenario
    key = (
        task.equations, lanes, task.stochastic, task.max_changes, task.robust, task.most_lateness,
        task.surveillance and tuple((x.settings, x.past is None) for x in task.reports),
        task.budget is None, scenario.steps, scenario.step_length, scenario.substeps,
        tuple(lever.moves is None for lever in task.levers),
    )  # fmt: skip
    with _compiling:
        _kernels[key] = _kernels.pop(key) if key in _kernels else Kernel(task, lanes)
        if len(_kernels) > _KEPT:
            _kernels.popitem(last=False)
        return _kernels[key]
