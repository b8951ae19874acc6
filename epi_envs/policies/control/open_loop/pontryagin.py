"""Pontryagin's forward-backward sweep, for levers that are held through each step.

H = exp(−discount·t)·running cost + λ·(the derivative of the state), and dλ/dt = −∂H/∂state. The
co-states come from the planners' adjoint, which is RK4 on that equation (Hager 2000), and which
carries them across every jump in time and every pulse.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.derivatives import gradient
from epi_envs.engine.symbolic.expr import TIME, exp, symbol, total
from epi_envs.errors import SolverError
from epi_envs.policies.control.plan import continuous_form, require_certain
from epi_envs.policies.control.shooting.accuracy import fitted_shooter
from epi_envs.policies.control.shooting.descent import pass_back
from epi_envs.policies.control.shooting.limits import FIRM, LOOSE, heeding, within_limits
from epi_envs.policies.control.shooting.shooter import Shooter
from epi_envs.policies.control.shooting.space import Free, Space
from epi_envs.policies.policy import Replay
from epi_envs.policies.rollout import rollout

_MAX_SWEEPS = 200
# The sweeps have converged once `_PATIENCE` of them gain less than this share of the objective.
_SETTLED, _PATIENCE = 1e-6, 12
_PRICE_BISECTIONS, _BUDGET_MISS = 14, 0.01


@dataclass(frozen=True)
class Sweep:
    """`states` and `costates` are [step + 1, compartment] at `times`, in the model's time unit.

    A co-state is a shadow price: what one more individual in the compartment adds, valued at that
    time, to the population's total net cost, or to minus the return under the model's own reward.
    `levels` and `switching` are [step, lever]. The switching function is the step's mean of
    ∂H/∂lever, in those units for each unit of lever and of time. It is positive where the lever is
    best at its lowest, negative where at its highest, and 0 between.
    `objective` is that of `levels` played through the simulator with continuous actions.
    If the sweeps did not settle, `converged` is false and this is the best of them.
    """

    times: np.ndarray
    states: np.ndarray
    levels: np.ndarray
    costates: np.ndarray
    switching: np.ndarray
    objective: float
    converged: bool


class _Pass(NamedTuple):
    """`costates` [step + 1, compartment] are present values. `slopes` and `curvatures`
    [step, lever] are the first and second derivatives of H by each lever, summed over a step."""

    objective: float
    spent: float
    costates: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray


class _Hamiltonian:
    def __init__(self, shooter: Shooter):
        self._shooter, self._initial, equations = (
            shooter,
            shooter.initial_state(),
            shooter.task.equations,
        )
        self._costates = [symbol(f"@costate {x.value}") for x in equations.state]
        self._price, weight = symbol("@price"), exp(-equations.discount * TIME)
        spending = equations.cost_rates["intervention"] / equations.heads
        flows = total(c * x for c, x in zip(self._costates, equations.derivative, strict=True))
        hamiltonian = weight * (equations.running_cost + self._price * spending) + flows
        slopes = zip(gradient([(hamiltonian, 1)], equations.levers), equations.levers, strict=True)
        self._curvatures = [gradient([(slope, 1)], [lever])[0] for slope, lever in slopes]
        self._last = gradient([(weight * equations.terminal_cost, 1)], equations.state)

    def sweep(self, levels: np.ndarray, price: float) -> _Pass:
        """Forward and back under `levels` [step, lever], with spending dearer by `price`."""
        task, found = self._shooter.task, self._shooter.adjoint(self._initial, levels)
        length = task.scenario.step_length
        objective, slopes, inner = (
            x[0] + price * x[-1] for x in (found.totals, found.slopes, found.costates)
        )
        last = task.evaluate(self._last, found.states[-1], levels[-1], task.steps * length)
        costates = np.vstack([inner, np.array(last, float)])
        # Curvatures only keep a stride from overshooting, so those at each step's middle will do.
        state, prices = ((x[1:] + x[:-1]).T / 2 for x in (found.states, costates))
        given = {x.value: row for x, row in zip(self._costates, prices, strict=True)}
        given[self._price.value], times = price, (np.arange(task.steps) + 0.5) * length
        bends = task.evaluate(self._curvatures, state, levels.T, times, given)
        curvatures = np.broadcast_arrays(*bends, times)[:-1]
        return _Pass(
            objective, found.totals[-1], costates, slopes, length * np.transpose(curvatures)
        )


def sweep(task: Task, free: Free = None) -> Sweep:
    """Sweep from the middle of each range to a plan that meets the necessary conditions.

    Where the problem is not convex, that plan may be only locally best. A cap on changes has no
    place in these conditions, and is left out.
    """
    require_certain(task)
    task = replace(continuous_form(task), max_changes=None)
    shooter = fitted_shooter(task, free)
    space, start = shooter.space, shooter.space.initial[None]
    held = space.low + np.array([0.5, 0, 1])[:, None, None] * np.ones((task.steps, 1)) * space.span
    held = space.reachable(held[None], start)[0]
    shooter = shooter.steadied(2 * max(shooter.stiffness(levels)[0] for levels in held))
    levels, found, converged = _afforded(heeding(shooter, LOOSE), held[0])

    def again(stricter: Shooter, _: np.ndarray | None = None) -> np.ndarray:
        nonlocal levels, found, converged
        levels, found, converged = _afforded(stricter, levels)
        return space.positions(levels[None, None], start)[0]

    if task.model.limits:
        within_limits(shooter, again(heeding(shooter, FIRM)), again)
    actions = space.actions(space.positions(levels[None, None], start)[0, 0])
    episode = rollout(task, Replay(actions), record=True)
    assert episode.trajectories is not None
    length, (discount,) = task.scenario.step_length, task.evaluate([task.equations.discount])
    times = np.arange(task.steps + 1) * length
    worth = np.exp(discount * times)[:, None] * (
        1 if task.equations.own_reward else task.population
    )
    return Sweep(
        times,
        episode.trajectories.states[:, 0],
        episode.trajectories.levels[:, 0],
        found.costates * worth,
        found.slopes * np.sqrt(worth[:-1] * worth[1:]) / length,
        float(episode.objective[0]),
        converged and episode.keeps_limits,
    )


def _afforded(shooter: Shooter, levels: np.ndarray) -> tuple[np.ndarray, _Pass, bool]:
    """Sweep from `levels` until they settle within the budget, and say whether they did."""
    hamiltonian, space, budget = _Hamiltonian(shooter), shooter.space, shooter.task.budget
    levels, found, converged = _settle(hamiltonian, space, levels, price=0)
    if budget is not None and found.spent > budget:
        # Spending has a co-state too. It is constant, and is the price that keeps the budget.
        decades, stride = np.log10(max(abs(found.objective), 1e-30) / found.spent), 2.0
        for _ in range(_PRICE_BISECTIONS):
            levels, found, converged = _settle(hamiltonian, space, levels, 10**decades)
            decades, stride = decades + (stride if found.spent > budget else -stride), stride / 2
        # Where costs are not convex, spending may jump past the budget, and no price meets it.
        converged &= bool(np.isclose(found.spent, budget, rtol=_BUDGET_MISS))
    return levels, found, converged


def _settle(
    hamiltonian: _Hamiltonian, space: Space, levels: np.ndarray, price: float
) -> tuple[np.ndarray, _Pass, bool]:
    """Move each level toward the one that minimises H, as far as its own stride allows.

    A stride grows while its direction holds and halves when it turns, which damps the swings of
    the plain sweep.
    """
    start = space.initial[None]
    strides, directions = np.full(levels.shape, 0.1), np.zeros(levels.shape)
    found = hamiltonian.sweep(levels, price)
    if not np.isfinite([found.objective, found.slopes.sum()]).all():
        raise SolverError(
            f"The sweep on {space.task.model.name} gave a result that is not finite. "
            f"Check for parameters that are extreme, or that a rate or cost divides by."
        )
    best, history = (levels, found), [found.objective]
    for _ in range(_MAX_SWEEPS):
        slopes = found.slopes.copy()
        pass_back(slopes[None, None], 0, 0.0, levels, space.reach)
        turning = np.sign(slopes) * directions
        strides = np.minimum(strides * np.where(turning < 0, 0.5, 1 + 0.2 * turning), 0.25)
        directions = np.where(turning < 0, 0, np.sign(slopes))
        to_minimum = np.abs(slopes) / np.fmax(found.curvatures, 1e-100)
        moved = levels - directions * np.minimum(strides * space.span, to_minimum)
        levels = space.reachable(moved[None, None], start)[0, 0]
        found = hamiltonian.sweep(levels, price)
        if not np.isfinite([found.objective, found.slopes.sum()]).all():
            break
        if found.objective < best[1].objective:
            best = levels, found
        history.append(found.objective)
        if len(history) > _PATIENCE and np.ptp(history[-_PATIENCE:]) <= _SETTLED * abs(history[-1]):
            return *best, True
    return (*best, False) if space.steered.any() else _singular(hamiltonian, space, best[0], price)


def _singular(
    hamiltonian: _Hamiltonian, space: Space, levels: np.ndarray, price: float
) -> tuple[np.ndarray, _Pass, bool]:
    """Settle the singular arcs of a linear cost, along which H does not say what level is best.

    Quasi-Newton steps find the levels that hold the switching functions at 0 there.
    """
    from scipy.optimize import Bounds, minimize

    def swept(shares: np.ndarray) -> tuple[float, np.ndarray]:
        found = hamiltonian.sweep(space.low + shares.reshape(levels.shape) * space.span, price)
        return found.objective, (found.slopes * space.span).ravel()

    bounds = Bounds(0, np.tile(space.shares(space.ceiling), len(levels)))
    options = {"maxfun": 2 * _MAX_SWEEPS, "maxcor": 30}
    first = space.shares(levels).ravel()
    result = minimize(swept, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    levels = space.low + result.x.reshape(levels.shape) * space.span
    return levels, hamiltonian.sweep(levels, price), bool(result.success)
