"""Direct optimal control: the levels of all steps as one nonlinear programme for IPOPT.

The states are not variables (single shooting) and the Hessian is a quasi-Newton one, so an
iteration costs a few simulations however many compartments there are.
"""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from epi_envs.engine.problem.declaration import TIME
from epi_envs.engine.symbolic.expr import as_expr, symbol
from epi_envs.policies.control.known.symbolic import function
from epi_envs.policies.control.trials.space import Space

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "hessian_approximation": "limited-memory",
    "limited_memory_max_history": 12,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    # The starts are good already, so the barrier must not push them far from their bounds.
    "mu_strategy": "monotone",
    "mu_init": 1e-5,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "slack_bound_push": 1e-4,
    "slack_bound_frac": 1e-4,
    "bound_mult_init_method": "mu-based",
    "tol": 1e-6,
    # At a kink in the costs the gradient never vanishes, but the objective still settles.
    "acceptable_tol": 1e3,
    "acceptable_compl_inf_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_obj_change_tol": 1e-8,
    "acceptable_iter": 5,
    "max_iter": 150,
}


@dataclass(frozen=True)
class Attempt:
    levels: np.ndarray
    converged: bool
    status: str


class Programme:
    """`substeps` of RK4 make a step. `scale` is the size of the objective that matters."""

    def __init__(self, space: Space, substeps: int, scale: float):
        self._space, task = space, space.task
        steps, levers = task.steps, len(task.levers)
        shares = casadi.MX.sym("shares", levers, steps)
        levels = casadi.mtimes(casadi.diag(space.span), shares) + casadi.DM(space.low)
        previous = casadi.horzcat(casadi.DM(space.initial), levels[:, : steps - 1])
        objective, spent = self._simulate(levels, previous, substeps)

        limits: list[tuple[Any, float, float]] = [
            ((levels - previous)[j, :].T / span, space.least[j] / span, space.most[j] / span)
            for j, span in enumerate(space.span)
            if space.steered[j] and space.free[j]
        ]
        if task.budget is not None:
            limits.append((spent * (steps / max(task.budget, 1e-9)), -np.inf, steps))
        sizes = [limit[0].numel() for limit in limits]
        self._limits = {
            "lbg": np.repeat([limit[1] for limit in limits], sizes),
            "ubg": np.repeat([limit[2] for limit in limits], sizes),
        }
        problem = {
            "x": casadi.vec(shares),
            "f": objective * (steps / scale),
            "g": casadi.vertcat(*(limit[0] for limit in limits)),
        }
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        self._solver = casadi.nlpsol("plan", "ipopt", problem, {"ipopt": _OPTIONS, **quiet})

    def solve(self, levels: np.ndarray) -> Attempt:
        """From `levels` [step, lever], in which the levers that are not free stay as they are."""
        space, shares = self._space, self._space.shares(levels)
        lowest, highest = (np.where(space.free, end, shares).ravel() for end in (0, 1))
        found = self._solver(x0=shares.ravel(), lbx=lowest, ubx=highest, **self._limits)
        stats = self._solver.stats()
        reached = space.low + found["x"].full().reshape(levels.shape) * space.span
        return Attempt(reached, bool(stats["success"]), stats["return_status"])

    def _simulate(self, levels: Any, previous: Any, substeps: int) -> tuple[Any, Any]:
        """The objective, but for a constant, and the spending."""
        task = self._space.task
        equations = task.equations
        cost, spent, weight = symbol("@cost"), symbol("@spent"), symbol("@weight")
        length = as_expr(task.scenario.step_length / substeps)
        spending = equations.cost_rates["intervention"] / equations.heads
        rates = [equations.running_cost, as_expr(0) if task.budget is None else spending]
        state, new_weight, gains = equations.runge_kutta(length, weight, rates)
        point = [cost, spent, weight, TIME, *equations.state]
        after = [cost + gains[0], spent + gains[1], new_weight, TIME + length, *state]
        settings = [*equations.levers, *equations.previous]
        substep = function(task, [point, settings], [after])
        end_step = function(task, [point, settings], [[cost + equations.step_cost, *point[1:]]])
        closed = [[cost + weight * equations.terminal_cost], [spent]]

        before, held = casadi.MX.sym("point", len(point)), casadi.MX.sym("held", len(settings))
        integrated = substep.fold(substeps)(before, casadi.repmat(held, 1, substeps))
        step = casadi.Function("step", [before, held], [end_step(integrated, held)])
        start = [0, 0, 1, 0, *(task.values[count.value] for count in equations.start)]
        every = casadi.vertcat(levels, previous)
        end = step.fold(task.steps)(start, every)
        return function(task, [point, settings], closed)(end, every[:, -1])
