"""Derives from a task the programs that `driver` runs, and lays out their memory.

`derive` computes what follows from the parameters alone, and `reset` starts an episode. A step is
`begin`, then `substep` until no time remains, then `finish`. Only `finish` changes the stored
state, so a step can be tried again on a smaller budget.
"""

from collections import OrderedDict
from collections.abc import Iterable, Sequence
from threading import Lock
from typing import Any

import numpy as np

from epi_envs.engine.problem.declaration import TIME
from epi_envs.engine.problem.observation import observations
from epi_envs.engine.problem.scenario import MAX_SUBSTEPS
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation import draws, substeps
from epi_envs.engine.simulation.compiler import Compiled, Placed
from epi_envs.engine.symbolic.expr import (
    Expr,
    Term,
    as_expr,
    clip,
    exp,
    floor,
    maximum,
    minimum,
    substitute,
    symbol,
    symbols_in,
    where,
)
from epi_envs.engine.symbolic.linear import invariants

STATE, PARAMETERS, SCRATCH = range(3)
Assignments = dict[Expr, Term]

BUDGET, REWARD_SCALE = symbol("@budget"), symbol("@reward scale")
TRANSITION_KEY, REPORT_KEY = symbol("@transition key"), symbol("@report key")
_STEP, _WEIGHT, _SPENT = symbol("@step"), symbol("@weight"), symbol("@spent")
_REMAINING, _SCALE, _OVERSPEND = symbol("@remaining"), symbol("@scale"), symbol("@overspend")
_TAKEN, _INFECTIONS, _REPORTED = symbol("@taken"), symbol("@infections"), symbol("@reported")

# Leaves room for rounding when a user adds up the steps' costs in another order.
_BUDGET_MARGIN = 1 - 1e-12
# Smaller counts become 0 before they reach the subnormal numbers, on which processors crawl.
_NEGLIGIBLE = 1e-100


def _stored(expr: Expr) -> Expr:
    """The copy of a working value that lasts from step to step."""
    return symbol(f"@stored {expr.value}")


def _symbols(prefix: str, names: Iterable[object]) -> list[Expr]:
    return [symbol(f"@{prefix} {name}") for name in names]


class Kernel:
    """The compiled programs of one task, good for any parameter values and budget."""

    def __init__(self, task: Task, lanes: int):
        self._task, self._equations = task, (equations := task.equations)
        self._requests = _symbols("request", task.model.levers)
        self._rates = {**equations.cost_rates}
        if equations.own_reward:
            self._rates["objective"] = equations.running_cost
        self._sums = dict(zip(self._rates, _symbols("sum", self._rates), strict=True))
        self._burdens = dict(
            zip(equations.burdens, _symbols("burden", equations.burdens), strict=True)
        )
        settings = task.scenario.surveillance
        self._reports = _symbols("report", range(settings.delay + settings.window))
        visible = self._reports[settings.delay :]
        left = 1 - _SPENT / maximum(BUDGET, 1e-300) if task.budget is not None else as_expr(0)
        self.observed = observations(task, visible, _REPORTED, left * minimum(BUDGET * 1e300, 1))

        substep, carried = self._substep()
        after, results = self._finish()
        self.result_names = list(results)
        outputs = [*_symbols("seen", self.observed), *_symbols("result", results)]
        self.parameters = [*equations.parameters, BUDGET, REWARD_SCALE]
        shared = invariants(substep.values(), varying=substep)
        lasting = set(self._of_parameters(shared))
        shared = [expr for expr in shared if expr not in lasting]
        begin = self._begin()
        carried |= {expr: expr for expr in shared}
        begin |= dict(zip(carried, substitute(list(carried.values()), begin), strict=True))
        first = {x: as_expr(0) for x in after if x not in self._from_simulator()} | self._first()
        reset = first | dict(zip(outputs, self._seen(first), strict=False))
        finish = after | dict(zip(outputs, [*self._seen(after), *results.values()], strict=True))
        derived = self._of_parameters([*begin.values(), *substep.values(), *finish.values()])

        # The driver relies on levers coming first, and on the scratch rows up to `outputs`.
        self.state = list(dict.fromkeys([*self._from_simulator(), *after]))
        scratch = [_REMAINING, _SCALE, _OVERSPEND, *self._requests, *outputs, *begin, *substep]
        scratch = list(dict.fromkeys(scratch))
        self.scratch_rows, self.derived_rows = len(scratch), len(derived)
        memories = {STATE: self.state, PARAMETERS: [*self.parameters, *derived], SCRATCH: scratch}
        slots = {x: (memory, i) for memory, rows in memories.items() for i, x in enumerate(rows)}

        def placed(program: Assignments, unready: Sequence[Expr]) -> Placed:
            """`program` by slots, and the slots that it reads: all but those of `unready`."""
            readable = {x: slots[x] for x in slots.keys() - set(unready)}
            return {slots[x]: as_expr(value) for x, value in program.items()}, readable

        programs = {
            "derive": placed({expr: expr for expr in derived}, derived),
            "reset": placed(reset, shared),
            "begin": placed(begin, shared),
            "substep": placed(substep, []),
            "finish": placed(finish, shared),
        }
        self._compiled = Compiled(programs, lanes)
        self.programs = np.array([self._compiled.addresses[name] for name in programs], np.intp)

    def _of_parameters(self, roots: Iterable[Term]) -> list[Expr]:
        """The largest parts of `roots` that depend on nothing but parameters."""
        exprs = list(map(as_expr, roots))
        return invariants(exprs, varying=symbols_in(*exprs) - set(self.parameters))

    def _from_simulator(self) -> list[Expr]:
        """The rows of the state that the simulator fills in before `reset`."""
        equations = self._equations
        return [*equations.previous, *map(_stored, equations.state), TRANSITION_KEY, REPORT_KEY]

    def _first(self) -> Assignments:
        equations = self._equations
        at_start: Assignments = {x: _stored(x) for x in equations.state} | {TIME: 0}
        burdens = substitute(list(equations.burdens.values()), at_start)
        return {_stored(_WEIGHT): 1, **dict(zip(self._burdens.values(), burdens, strict=True))}

    def _begin(self) -> Assignments:
        task, equations = self._task, self._equations
        begin: Assignments = {x: _stored(x) for x in (*equations.state, _WEIGHT)}
        for lever, request, settings in zip(
            equations.levers, self._requests, task.levers, strict=True
        ):
            cut = (1 - _SCALE) * (request - settings.low) if task.budget is not None else 0
            begin[lever] = maximum(request - cut, minimum(request, settings.low))
        begin |= dict.fromkeys([*self._sums.values(), _INFECTIONS, _TAKEN], 0)
        length = task.scenario.step_length
        return begin | {_REMAINING: length, TIME: _STEP * length}

    def _substep(self) -> tuple[Assignments, dict[Expr, Expr]]:
        """The program, and the starting values of what only it carries."""
        task, equations = self._task, self._equations
        rates = list(self._rates.values())
        if task.stochastic:
            streams = len(equations.flows)
            place = (_STEP * MAX_SUBSTEPS + _TAKEN) * streams
            chances = [draws.uniform(TRANSITION_KEY, place + k) for k in range(streams)]
            done = substeps.leap(equations, _REMAINING, _WEIGHT, rates, chances)
        else:
            pace = task.scenario.substeps / task.scenario.step_length
            done = substeps.integrate(equations, _REMAINING, _WEIGHT, rates, pace)
        program: Assignments = dict(zip(equations.state, done.state, strict=True))
        program |= {
            s: s + gain for s, gain in zip(self._sums.values(), done.integrals, strict=True)
        }
        program |= {
            _WEIGHT: done.weight,
            _INFECTIONS: _INFECTIONS + done.infections,
            _REMAINING: _REMAINING - done.length,
            TIME: TIME + done.length,
            _TAKEN: _TAKEN + 1,
        }
        if task.budget is not None:
            affordable = maximum(BUDGET * _BUDGET_MARGIN - _SPENT, 0) * equations.heads
            program[_OVERSPEND] = program[self._sums["intervention"]] - affordable
        program |= {x: after for x, (_, after) in done.carried.items()}
        return program, {x: first for x, (first, _) in done.carried.items()}

    def _finish(self) -> tuple[Assignments, dict[str, Expr]]:
        """The stored state after the step, and the step's reward and info."""
        task, equations = self._task, self._equations
        spent = {kind: self._sums[kind] / equations.heads for kind in equations.cost_rates}
        burdens = {kind: _WEIGHT * burden for kind, burden in equations.burdens.items()}
        future = {
            kind: (burden - self._burdens[kind]) / equations.heads
            for kind, burden in burdens.items()
        }
        net_cost = equations.net_cost(
            spent["intervention"],
            spent["illness"] + future["illness"],
            spent["health"] + future["health"],
        )
        own = equations.own_reward
        results = {
            "reward": -(self._sums["objective"] + equations.step_cost)
            if own
            else -net_cost / REWARD_SCALE,
            "time": (_STEP + 1) * task.scenario.step_length,
            "infections": _INFECTIONS,
            "intervention_cost": spent["intervention"],
            "illness_cost": spent["illness"],
            "health_loss": spent["health"],
            "future_illness_cost": future["illness"],
            "future_health_loss": future["health"],
            "net_cost": net_cost,
        }
        after: Assignments = dict(zip(equations.previous, equations.levers, strict=True))
        after |= {_stored(x): where(x < _NEGLIGIBLE, 0, x) for x in (*equations.state, _WEIGHT)}
        after |= {self._burdens[kind]: burden for kind, burden in burdens.items()}
        after[_STEP] = _STEP + 1
        if task.budget is not None:
            after[_SPENT] = _SPENT + spent["intervention"]
            results |= {"budget_left": maximum(BUDGET - after[_SPENT], 0), "action_scale": _SCALE}
        if task.surveillance:
            after |= dict(zip(self._reports, [self._report(), *self._reports], strict=False))
            after[_REPORTED] = _REPORTED + after[self._reports[task.scenario.surveillance.delay]]
        return after, results

    def _report(self) -> Expr:
        settings = self._task.scenario.surveillance
        luck = draws.normal(draws.uniform(REPORT_KEY, 2 * _STEP))
        chance = settings.reporting * exp(settings.noise * luck - settings.noise**2 / 2)
        cases = floor(_INFECTIONS + 0.5)
        return draws.binomial(cases, minimum(chance, 1), draws.uniform(REPORT_KEY, 2 * _STEP + 1))

    def _seen(self, stored: Assignments) -> list[Expr]:
        """The observation once the assignments in `stored` have been made."""
        equations = self._equations
        now: Assignments = {x: _stored(x) for x in equations.state}
        now |= dict(zip(equations.levers, equations.previous, strict=True))
        now[TIME] = _STEP * self._task.scenario.step_length
        entries = [clip(entry.value, entry.low, entry.high) for entry in self.observed.values()]
        return substitute(substitute(entries, now), stored)


_KEPT = 128
_kernels: OrderedDict[tuple[Any, ...], Kernel] = OrderedDict()
_compiling = Lock()  # llvmlite's parser is shared by all threads


def kernel_for(task: Task, lanes: int) -> Kernel:
    """The kernel of `task`, compiled unless a task of the same structure came before it."""
    scenario = task.scenario
    key = (
        task.equations, lanes, task.stochastic, task.surveillance and scenario.surveillance,
        task.budget is None, scenario.steps, scenario.step_length, scenario.substeps,
        tuple(lever.moves is None for lever in task.levers),
    )  # fmt: skip
    with _compiling:
        _kernels[key] = _kernels.pop(key) if key in _kernels else Kernel(task, lanes)
        if len(_kernels) > _KEPT:
            _kernels.popitem(last=False)
        return _kernels[key]
