"""The machine code with which planners try out plans: a task's equations and their adjoints.

Unlike the simulator it starts from any state, and gives gradients. It only guides a search: what
a plan costs is always read from the simulator.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from epi_envs.engine.problem.equations import Equations
from epi_envs.engine.simulation.compiler import Compiled, Placed
from epi_envs.engine.simulation.intrinsics import VECTOR
from epi_envs.engine.simulation.substeps import needed_pace
from epi_envs.engine.symbolic.derivatives import gradient
from epi_envs.engine.symbolic.expr import (
    TIME,
    Expr,
    floor,
    maximum,
    symbol,
    symbols_in,
    walk,
    where,
)
from epi_envs.engine.symbolic.linear import invariants

# The rows of a point. The levers, their previous levels, the compartments and any tallies follow.
COST, SPENT, CLOSING, SUBSTEPS, REMAINING, WEIGHT, CLOCK, LEVERS = range(8)
# Each program that changes a point is followed by its adjoint.
DERIVE, SUBSTEP, END_STEP, END_EPISODE, ADJOINT = 0, 1, 3, 5, 1

_POINT, _PARAMETERS, _RESULT = range(3)
_NEGLIGIBLE = 1e-100  # processors crawl on the subnormal numbers that lie below


class Settings(NamedTuple):
    """What a planner may vary without compiling again. They precede the parameters in memory.

    Substeps are `fineness` times as many as the flows call for, and at least `least_pace` a unit
    of time. Each unit of time costs `penalty` times the square of the share by which a limit,
    lowered by the share `margin`, is passed.
    """

    fineness: float
    least_pace: float
    penalty: float = 0.0
    margin: float = 0.0


_FINENESS, _LEAST_PACE, _PENALTY, _MARGIN = _SETTINGS = [symbol(f"@{n}") for n in Settings._fields]


class Programs:
    """Each reads a point and the parameters, and writes a point or updates the pull on one.

    With `tallies` they only follow the state and integrate those rates, and know no costs.
    """

    def __init__(self, equations: Equations, budgeted: bool, tallies: tuple[Expr, ...] | None):
        own = [symbol(f"@row {row}") for row in range(CLOCK)]
        sums = [symbol(f"@tally {i}") for i in range(len(tallies or ()))]
        self._point = [*own, TIME, *equations.levers, *equations.previous, *equations.state, *sums]
        self._pulls = [symbol(f"@pull {row}") for row in range(len(self._point))]
        changes = [self._substep(equations, budgeted, tallies), {}, {}]
        if tallies is None:
            changes[1] = {COST: own[COST] + equations.step_cost}
            changes[2] = {CLOSING: own[WEIGHT] * equations.terminal_cost}
        adjoints = [self._adjoint(change) if tallies is None else {} for change in changes]
        programs = [each for pair in zip(changes, adjoints, strict=True) for each in pair]
        roots = [expr for program in programs for expr in program.values()]
        free = [*_SETTINGS, *equations.parameters]
        derived = invariants(roots, symbols_in(*roots) - set(free))
        memories = {_POINT: self._point, _PARAMETERS: [*free, *derived], _RESULT: self._pulls}
        slots = {x: (memory, i) for memory, rows in memories.items() for i, x in enumerate(rows)}

        placed: list[Placed] = [({slots[x]: x for x in derived}, {x: slots[x] for x in free})]
        placed += [({(_RESULT, row): x for row, x in each.items()}, slots) for each in programs]
        self._compiled = Compiled({f"program{i}": each for i, each in enumerate(placed)}, VECTOR)
        self.addresses = np.array(list(self._compiled.addresses.values()), np.intp)
        self.point_rows, self.parameter_rows = len(self._point), len(free) + len(derived)
        self.substep_size = len(walk(changes[0].values(), slots))

    def _substep(
        self, equations: Equations, budgeted: bool, tallies: tuple[Expr, ...] | None
    ) -> dict[int, Expr]:
        """The simulator's rule for a substep, by RK4. It is empty in a lane that is through."""
        point, rates = self._point, {}
        if tallies is None:
            rates[COST] = equations.running_cost
        if budgeted and tallies is None:
            rates[SPENT] = equations.cost_rates["intervention"] / equations.heads
        pace = maximum(needed_pace(equations) * _FINENESS, _LEAST_PACE)
        length = point[REMAINING] / maximum(-floor(1e-9 - point[REMAINING] * pace), 1)
        state, weight, integrals = equations.runge_kutta(
            length, point[WEIGHT], list(rates.values()), tallies or ()
        )
        first_tally = len(point) - len(tallies or ())
        gains = dict(zip([*rates, *range(first_tally, len(point))], integrals, strict=True))
        gains |= {REMAINING: -length, CLOCK: length, SUBSTEPS: where(length > 0, 1, 0)}
        after = {row: x + gains.get(row, 0) for row, x in enumerate(point)} | {WEIGHT: weight}
        counts = [where(abs(x) < _NEGLIGIBLE, 0, x) for x in state]
        return after | dict(enumerate(counts, first_tally - len(state)))

    def _adjoint(self, change: Mapping[int, Expr]) -> dict[int, Expr]:
        """The pull on the levers and the state before `change`, from that on the point after."""
        rows: Sequence[int] = [COST, SPENT, CLOSING, *range(LEVERS, len(self._point))]
        weights = [(change.get(row, self._point[row]), self._pulls[row]) for row in rows]
        pulls = enumerate(gradient(weights, self._point[LEVERS:]), LEVERS)
        return {row: pull for row, pull in pulls if pull is not self._pulls[row]}


programs_for = lru_cache(maxsize=32)(Programs)
