"""The machine code with which planners try out plans: a task's equations and their adjoints.

Unlike the simulator it starts from any state, and gives gradients. It only guides a search: what
a plan costs is always read from the simulator.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from epi_envs.engine.problem.declaration import TIME
from epi_envs.engine.problem.equations import Equations
from epi_envs.engine.simulation.compiler import Compiled, Placed
from epi_envs.engine.simulation.driver import VECTOR
from epi_envs.engine.simulation.substeps import needed_pace
from epi_envs.engine.symbolic.derivatives import gradient
from epi_envs.engine.symbolic.expr import Expr, floor, maximum, symbol, symbols_in, walk, where
from epi_envs.engine.symbolic.linear import invariants

# The rows of a point. The levers, their previous levels and the compartments follow.
COST, SPENT, CLOSING, INFECTIONS, SUBSTEPS, REMAINING, WEIGHT, CLOCK, LEVERS = range(9)
# Each program that changes a point is followed by its adjoint.
DERIVE, SUBSTEP, END_STEP, END_EPISODE, ADJOINT = 0, 1, 3, 5, 1

_POINT, _PARAMETERS, _RESULT = range(3)
_NEGLIGIBLE = 1e-100  # processors crawl on the subnormal numbers that lie below


class Programs:
    """Each reads a point and the parameters, and writes a point or updates the pull on one."""

    def __init__(self, equations: Equations, least_pace: float):
        own = [symbol(f"@row {row}") for row in range(CLOCK)]
        self._point = [*own, TIME, *equations.levers, *equations.previous, *equations.state]
        self._pulls = [symbol(f"@pull {row}") for row in range(len(self._point))]
        changes = [
            self._substep(equations, least_pace),
            {COST: own[COST] + equations.step_cost},
            {CLOSING: own[WEIGHT] * equations.terminal_cost},
        ]
        programs = [each for change in changes for each in (change, self._adjoint(change))]
        roots = [expr for program in programs for expr in program.values()]
        derived = invariants(roots, symbols_in(*roots) - set(equations.parameters))
        parameters = [*equations.parameters, *derived]
        memories = {_POINT: self._point, _PARAMETERS: parameters, _RESULT: self._pulls}
        slots = {x: (memory, i) for memory, rows in memories.items() for i, x in enumerate(rows)}

        given = {x: slots[x] for x in equations.parameters}
        placed: list[Placed] = [({slots[x]: x for x in derived}, given)]
        placed += [({(_RESULT, row): x for row, x in each.items()}, slots) for each in programs]
        self._compiled = Compiled({f"program{i}": each for i, each in enumerate(placed)}, VECTOR)
        self.addresses = np.array(list(self._compiled.addresses.values()), np.intp)
        self.parameter_rows = len(parameters)
        self.substep_size = len(walk(changes[0].values(), slots))

    def _substep(self, equations: Equations, least_pace: float) -> dict[int, Expr]:
        """As long as the simulator's would be, and exactly 0 for a lane that is through."""
        point = self._point
        pace = maximum(needed_pace(equations), least_pace)
        length = point[REMAINING] / maximum(-floor(1e-9 - point[REMAINING] * pace), 1)
        state, weight, (cost, spent, infections) = equations.runge_kutta(
            length,
            point[WEIGHT],
            [equations.running_cost, equations.cost_rates["intervention"] / equations.heads],
            [equations.infections(equations.flows)],
        )
        gains = {COST: cost, SPENT: spent, INFECTIONS: infections, REMAINING: -length}
        gains |= {CLOCK: length, SUBSTEPS: where(length > 0, 1, 0)}
        after = {row: x + gains.get(row, 0) for row, x in enumerate(point)} | {WEIGHT: weight}
        counts = [where(abs(x) < _NEGLIGIBLE, 0, x) for x in state]
        return after | dict(enumerate(counts, len(point) - len(state)))

    def _adjoint(self, change: Mapping[int, Expr]) -> dict[int, Expr]:
        """The pull on the levers and the state before `change`, from that on the point after."""
        rows: Sequence[int] = [COST, SPENT, CLOSING, *range(LEVERS, len(self._point))]
        weights = [(change.get(row, self._point[row]), self._pulls[row]) for row in rows]
        return dict(enumerate(gradient(weights, self._point[LEVERS:]), LEVERS))


@lru_cache(maxsize=32)
def programs_for(equations: Equations, least_pace: float) -> Programs:
    return Programs(equations, least_pace)
