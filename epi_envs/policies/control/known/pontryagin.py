"""Pontryagin's forward-backward sweep, for levers that are held through each step.

It shares no derivative, integrator or starting plan with IPOPT, and so is a check on it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.errors import SolverError
from epi_envs.policies.control.plan import require_certain
from epi_envs.policies.control.trials.descent import pushed
from epi_envs.policies.control.trials.shooting import Shooter
from epi_envs.policies.control.trials.space import Free, Space
from epi_envs.policies.policy import Replay
from epi_envs.policies.rollout import play

if TYPE_CHECKING:
    from epi_envs.policies.control.known.hamiltonian import Hamiltonian, Pass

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


def sweep(task: Task, free: Free = None) -> Sweep:
    """Sweep from the middle of each range to a plan that meets the necessary conditions.

    Where the problem is not convex, that plan may be only locally best.
    """
    from epi_envs.policies.control.known.hamiltonian import Hamiltonian  # CasADi is slow to import

    require_certain(task)
    task = replace(task, continuous=True)
    shooter = Shooter(task, free)
    space, start = shooter.space, shooter.space.initial[None]
    held = space.low + np.array([0.5, 0, 1])[:, None, None] * np.ones((task.steps, 1)) * space.span
    held = space.reachable(held[None], start)[0]
    hamiltonian = Hamiltonian(task, max(shooter.stiffness(levels)[0] for levels in held))

    levels, found, converged = _settle(hamiltonian, space, held[0], price=0)
    if task.budget is not None and found.spent > task.budget:
        # Spending has a co-state too. It is constant, and is the price that keeps the budget.
        decades, stride = np.log10(max(abs(found.objective), 1e-30) / found.spent), 2.0
        for _ in range(_PRICE_BISECTIONS):
            levels, found, converged = _settle(hamiltonian, space, levels, 10**decades)
            decades, stride = (
                decades + (stride if found.spent > task.budget else -stride),
                stride / 2,
            )
        # Where costs are not convex, spending may jump past the budget, and no price meets it.
        converged &= bool(np.isclose(found.spent, task.budget, rtol=_BUDGET_MISS))

    actions = space.actions(space.positions(levels[None, None], start)[0, 0])
    episode = play(task, Replay(actions), record=True)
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
        converged,
    )


def _settle(
    hamiltonian: Hamiltonian, space: Space, levels: np.ndarray, price: float
) -> tuple[np.ndarray, Pass, bool]:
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
            f"Raise the scenario's substeps, or check for parameters that are extreme."
        )
    best, history = (levels, found), [found.objective]
    for _ in range(_MAX_SWEEPS):
        slopes = pushed(space, found.slopes[None, None, None].copy(), 0, levels[None, None], start)
        slopes = slopes[0, 0]
        turning = np.sign(slopes) * directions
        strides = np.minimum(strides * np.where(turning < 0, 0.5, 1 + 0.2 * turning), 0.25)
        directions = np.where(turning < 0, 0, np.sign(slopes))
        to_minimum = np.abs(slopes) / np.maximum(found.curvatures, 1e-100)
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
    hamiltonian: Hamiltonian, space: Space, levels: np.ndarray, price: float
) -> tuple[np.ndarray, Pass, bool]:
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
