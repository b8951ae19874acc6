"""The machine code with which planners try out plans: a task's equations and their adjoints.

Unlike the simulator it starts from any state, and gives gradients. It only guides a search: what
a plan costs is always read from the simulator.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from epi_envs.engine.problem.equations import Equations
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.compiling.compiler import Compiled, Placed, Slot, arrays_among
from epi_envs.engine.simulation.intrinsics import VECTOR
from epi_envs.engine.simulation.rules import budget
from epi_envs.engine.simulation.substeps import DOUBLE, Integrator, Substep, integrate
from epi_envs.engine.symbolic.derivatives import gradient
from epi_envs.engine.symbolic.expr import (
    TIME,
    Expr,
    as_expr,
    constant_value,
    floor,
    maximum,
    substitute,
    symbol,
    symbols_in,
    total,
    walk,
    where,
)
from epi_envs.engine.symbolic.linear import invariants

# The rows of a point. The levers, their previous levels, the compartments and any tallies follow,
# and then what a substep carries for itself.
COST, SPENT, CLOSING, SUBSTEPS, REMAINING, WEIGHT, CLOCK, LEVERS = range(8)
# The rows in which the budget's bisection works. Those from `WANTED` on hold the levels that
# were asked for. The settings and the parameters follow.
SCALE, STRIDE, UNSETTLED, BUDGET, WANTED = range(5)
# Each program that changes a point is followed by its adjoint.
DERIVE, BISECT, BEGIN, SUBSTEP, END_STEP, END_EPISODE, ADJOINT = 0, 1, 2, 4, 6, 8, 1

_POINT, _PARAMETERS, _RESULT = range(3)
_HALVINGS = 12
_NEGLIGIBLE = 1e-100  # processors crawl on the subnormal numbers that lie below


class ShootingSettings(NamedTuple):
    """What a planner may vary without compiling again. They precede the parameters in memory.

    Substeps are `fineness` times as many as the flows call for, and at least `least_pace` a unit
    of time. Each unit of time costs `penalty` times the square of the share by which a limit,
    lowered by the share `margin`, is passed.
    """

    fineness: float
    least_pace: float
    penalty: float = 0.0
    margin: float = 0.0


_FINENESS, _LEAST_PACE, _PENALTY, _MARGIN = _SETTINGS = [
    symbol(f"@{n}") for n in ShootingSettings._fields
]


class Programs:
    """Each reads a point and the parameters, and writes a point or updates the costate of one.

    `lows` are the levels toward which a budget cuts the levers, if there is one. With `tallies`
    the programs only follow the state and integrate those rates, and know no costs.
    """

    def __init__(
        self,
        equations: Equations,
        step_length: float,
        horizon: float,
        lows: tuple[float, ...] | None,
        tallies: tuple[Expr, ...] | None,
    ):
        self._equations = equations
        own = [symbol(f"@row {row}") for row in range(CLOCK)]
        self._sums = [symbol(f"@tally {i}") for i in range(len(tallies or ()))]
        self._point = [*own, TIME, *equations.levers, *equations.previous, *equations.state]
        done, substep = self._substep(horizon, lows is not None, tallies)
        self._point += [*self._sums, *done.carried]
        self._row = {x: row for row, x in enumerate(self._point)}
        self._costates = [symbol(f"@costate {x.value}") for x in self._point]
        scratch = [symbol(f"@scratch {row}") for row in range(WANTED + len(equations.levers))]

        begin = {x: first for x, (first, _) in done.carried.items()}
        if equations.one_offs:  # the clock is a sum of substeps, and may fall just short of a date
            on_time = {TIME: floor(TIME / step_length + 0.5) * step_length}
            begin = dict(zip(begin, substitute(list(begin.values()), on_time), strict=True))
        changes = [
            begin | {own[REMAINING]: as_expr(step_length)},
            {x: substep.get(x, x) for x in self._point},
            {own[COST]: own[COST] + equations.step_cost},
            {own[CLOSING]: own[WEIGHT] * equations.terminal_cost},
        ]
        moved = self._moved_by_levers([done.length, *begin.values()])
        programs = [self._bisect(scratch, lows) if lows is not None else {}]
        for change in changes if tallies is None else [*changes[:2], {}, {}]:
            rows = {(_RESULT, self._row[x]): after for x, after in change.items()}
            programs += [rows, self._adjoint(change, moved) if tallies is None else {}]

        roots = [expr for program in programs for expr in program.values()]
        free = [*_SETTINGS, *equations.parameters]
        derived = invariants(roots, symbols_in(*roots) - set(free))
        given = [*scratch, *free, *derived]
        memories = {_POINT: self._point, _PARAMETERS: given, _RESULT: self._costates}
        slots = {x: (memory, i) for memory, rows in memories.items() for i, x in enumerate(rows)}
        placed: list[Placed] = [({slots[x]: x for x in derived}, {x: slots[x] for x in free})]
        placed += [(program, slots) for program in programs]
        by_name = {f"program{i}": each for i, each in enumerate(placed)}
        self._compiled = Compiled(by_name, VECTOR, arrays_among(equations.model, slots))
        self.addresses = np.array(list(self._compiled.addresses.values()), np.intp)
        self.point_rows, self.parameter_rows = len(self._point), len(given)
        self.first_setting, self.tallies = len(scratch), len(self._sums)
        self.substep_size = len(walk(changes[1].values(), slots))

    def _substep(
        self, horizon: float, budgeted: bool, tallies: tuple[Expr, ...] | None
    ) -> tuple[Substep, dict[Expr, Expr]]:
        """The simulator's substep, but by RK4 and with no estimate of its error."""
        point, equations, rates = self._point, self._equations, {}
        if tallies is None:
            rates[point[COST]] = equations.running_cost
        if budgeted and tallies is None:
            rates[point[SPENT]] = equations.cost_rates["intervention"] / equations.heads
        method = Integrator(horizon, _LEAST_PACE, checked=False, slack=_FINENESS)
        remaining, weight = point[REMAINING], point[WEIGHT]
        done = integrate(equations, remaining, weight, [*rates.values()], tallies or (), method)
        gains = dict(zip([*rates, *self._sums], done.integrals, strict=True))
        if point[COST] in gains:
            gains[point[COST]] += done.lumps["objective"] + self._penalty(done)
        if point[SPENT] in gains:
            gains[point[SPENT]] += done.lumps["intervention"] / equations.heads
        for x, rate in zip(self._sums, tallies or (), strict=True):
            if rate is equations.infections(equations.flows):
                gains[x] += done.lumps["infections"]
        gains |= {point[REMAINING]: -done.length, TIME: done.length}
        gains[point[SUBSTEPS]] = where(done.length > 0, 1, 0)
        after = {x: x + gain for x, gain in gains.items()} | {point[WEIGHT]: done.weight}
        counts = [where(abs(x) < _NEGLIGIBLE, 0, x) for x in done.state]
        after |= zip(equations.state, counts, strict=True)
        return done, after | {x: later for x, (_, later) in done.carried.items()}

    def _penalty(self, done: Substep) -> Expr:
        shares = []
        for name, (_, bound) in self._equations.limits.items():
            size = where(abs(bound) > 0, abs(bound), 1)
            shares.append(maximum(done.excess[name] / size + _MARGIN, 0))
        return _PENALTY * done.length * total(share * share for share in shares)

    def _bisect(self, scratch: Sequence[Expr], lows: Sequence[float]) -> dict[Slot, Expr]:
        """From the point at which a trial ended, the next levels for that at which it began."""
        first = self._costates
        allowed = budget.allowed(scratch[BUDGET], scratch[SCALE], DOUBLE)
        overspend = self._point[SPENT] - maximum(allowed, first[SPENT])
        scale, stride, _ = budget.bisected(scratch[SCALE], scratch[STRIDE], overspend, _HALVINGS)
        cut = [budget.cut(x, low, scale) for x, low in zip(scratch[WANTED:], lows, strict=True)]
        # A lane whose levers are all at their lowest is settled, whatever its scale.
        unsettled = total(abs(level - first[row]) for row, level in enumerate(cut, LEVERS))
        working = {SCALE: scale, STRIDE: stride, UNSETTLED: unsettled}
        levels = {(_RESULT, row): level for row, level in enumerate(cut, LEVERS)}
        return {(_PARAMETERS, row): x for row, x in working.items()} | levels

    def _moved_by_levers(self, timing: Sequence[Expr]) -> list[Expr]:
        """The rows that take a costate.

        The clock is among them only if a plan can shift the `timing` of substeps, as when it
        decides the moment at which a source runs dry.
        """
        equations = self._equations
        steered = [*equations.levers, *equations.previous, *equations.state]
        slopes = gradient([(x, symbol(f"@timing {i}")) for i, x in enumerate(timing)], steered)
        fixed = all(constant_value(slope) == 0 for slope in slopes)
        return steered if fixed else self._point[REMAINING:]

    def _adjoint(self, change: Mapping[Expr, Expr], moved: Sequence[Expr]) -> dict[Slot, Expr]:
        """The costate of the rows `moved` before `change`, from that on the point after."""
        costate = dict(zip(self._point, self._costates, strict=True))
        weights = [(change.get(x, x), costate[x]) for x in (*self._point[:SUBSTEPS], *moved)]
        costates = zip(moved, gradient(weights, moved), strict=True)
        return {(_RESULT, self._row[x]): new for x, new in costates if new is not costate[x]}


_kept = lru_cache(maxsize=32)(Programs)


def programs_for(task: Task, tallies: tuple[Expr, ...] | None) -> Programs:
    """Compiled, unless a task of the same structure came before."""
    length = task.scenario.step_length
    lows = None if task.budget is None else tuple(lever.low for lever in task.levers)
    return _kept(task.equations, length, task.steps * length, lows, tallies)
