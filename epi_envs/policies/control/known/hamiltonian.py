"""The state equations forward and the co-state equations backward, both from the declaration.

H = exp(−discount·t)·running cost + λ·(the derivative of the state), and dλ/dt = −∂H/∂state.
"""

from typing import Any, NamedTuple

import casadi
import numpy as np

from epi_envs.engine.problem.declaration import TIME
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.derivatives import gradient
from epi_envs.engine.symbolic.expr import Expr, as_expr, exp, substitute, symbol, total
from epi_envs.policies.control.known.symbolic import function


class Pass(NamedTuple):
    """`costates` [step + 1, compartment] are present values. `slopes` and `curvatures`
    [step, lever] are the first and second derivatives of H by each lever, summed over a step."""

    objective: float
    spent: float
    costates: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray


class Hamiltonian:
    """Integrates the co-states in `substeps` a step, and the state in twice as many."""

    def __init__(self, task: Task, substeps: int):
        self._task, equations = task, task.equations
        self._length = task.scenario.step_length / substeps
        self._price, self._weight = symbol("@price"), exp(-equations.discount * TIME)
        self._point = [TIME, *equations.state]
        self._settings = [*equations.levers, *equations.previous, self._price]
        self._spending = equations.cost_rates["intervention"] / equations.heads
        self._running = equations.running_cost + self._price * self._spending

        point = casadi.MX.sym("point", len(self._point))
        held = casadi.MX.sym("held", len(self._settings))
        halves = self._half_substep().mapaccum(2 * substeps)
        later, gains = halves(point, casadi.repmat(held, 1, 2 * substeps))
        path, end = casadi.horzcat(point, later), later[:, -1]
        closing = self._lump(equations.step_cost)
        sums = casadi.sum2(gains) + casadi.vertcat(closing(end, held)[0], 0)
        forward = casadi.Function("forward", [point, held], [end, path, sums])
        self._forward = forward.mapaccum(task.steps)

        costate = casadi.MX.sym("costate", len(equations.state))
        path = casadi.MX.sym("path", *path.shape)
        _, jump, direct = closing(path[:, -1], held)
        ends, middles, begins = (
            path[:, list(range(2 * substeps - i, 1 - i, -2))] for i in range(3)
        )
        costates, integrals = self._substep_back().mapaccum(substeps)(
            costate + jump, ends, middles, begins, casadi.repmat(held, 1, substeps)
        )
        results = [costates[:, -1], casadi.sum2(integrals), direct]
        self._backward = casadi.Function("backward", [costate, path, held], results).mapaccum(
            task.steps
        )
        self._terminal = self._lump(self._weight * equations.terminal_cost)

    def sweep(self, levels: np.ndarray, price: float) -> Pass:
        """Forward and back under `levels` [step, lever], with spending dearer by `price`."""
        task, (steps, levers) = self._task, levels.shape
        previous = np.vstack([[lever.initial for lever in task.levers], levels[:-1]])
        held = np.column_stack([levels, previous, np.full(steps, price)]).T
        start = [0, *(task.values[count.value] for count in task.equations.start)]
        ends, paths, sums = (x.full() for x in self._forward(start, held))
        closing, last, _ = (x.full() for x in self._terminal(ends[:, -1], held[:, -1]))
        backward = paths.reshape(len(paths), steps, -1)[:, ::-1].reshape(paths.shape)
        costates, integrals, direct = (
            x.full().T[::-1] for x in self._backward(last, backward, held[:, ::-1])
        )
        slopes = integrals[:, :levers] + direct[:, :levers]
        slopes[:-1] += direct[1:, levers:]
        cost, spent = sums.sum(axis=1)
        costates = np.vstack([costates, last.T])
        return Pass(cost + closing.item(), spent, costates, slopes, integrals[:, levers:])

    def _half_substep(self) -> casadi.Function:
        length, weight = as_expr(self._length / 2), symbol("@weight")
        state, _, gains = self._task.equations.runge_kutta(
            length, weight, [self._running, self._spending]
        )
        outputs = [[TIME + length, *state], substitute(gains, {weight: self._weight})]
        return function(self._task, [self._point, self._settings], outputs)

    def _lump(self, cost: Expr) -> casadi.Function:
        """A cost charged at an instant, and its derivatives by the state and by the levers."""
        state = self._task.equations.state
        by = [gradient([(cost, 1)], symbols) for symbols in (state, self._settings[:-1])]
        return function(self._task, [self._point, self._settings], [[cost], *by])

    def _substep_back(self) -> casadi.Function:
        """RK4 on the co-states, which also integrates the derivatives of H by the levers."""
        equations = self._task.equations
        costates = [symbol(f"@costate {x.value}") for x in equations.state]
        flows = total(c * slope for c, slope in zip(costates, equations.derivative, strict=True))
        hamiltonian = [(self._weight * self._running + flows, 1)]
        slopes = gradient(hamiltonian, equations.levers)
        curvatures = [
            gradient([(s, 1)], [u])[0] for s, u in zip(slopes, equations.levers, strict=True)
        ]
        rates = function(
            self._task,
            [costates, self._point, self._settings],
            [gradient(hamiltonian, equations.state), [*slopes, *curvatures]],
        )

        sizes = [len(costates), *[len(self._point)] * 3, len(self._settings)]
        costate, end, middle, begin, held = inputs = [casadi.SX.sym("x", size) for size in sizes]
        rate: Any = 0
        change: Any = 0
        integral: Any = 0
        stages = zip((end, middle, middle, begin), (0, 0.5, 0.5, 1), (1, 2, 2, 1), strict=True)
        for point, reach, share in stages:
            rate, by_levers = rates(costate + reach * self._length * rate, point, held)
            change += share / 6 * self._length * rate
            integral += share / 6 * self._length * by_levers
        return casadi.Function("back", inputs, [costate + change, integral])
