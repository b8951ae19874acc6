"""The best plans known for tasks with no uncertainty."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError
from epi_envs.policies.control.plan import UNPROVED, Plan, best_played, played, require_certain
from epi_envs.policies.control.shooting.accuracy import fitted_shooter
from epi_envs.policies.control.shooting.batch import replanned
from epi_envs.policies.control.shooting.limits import FIRM, WARY, heeding
from epi_envs.policies.control.shooting.search import polish, search_for
from epi_envs.policies.control.shooting.space import Free, Space
from epi_envs.policies.control.store.files import stored_plan
from epi_envs.policies.tuning import remembered

_ITERATIONS, _FRONTIER_PASSES = 150, 3


def optimal_plan(task: Task, free: Free = None) -> Plan:
    """The best plan known in the task's own actions, under its reward and budget.

    `free` names the only levers that may leave their lowest level. Raises `SolverError` when no
    solver succeeds, or no plan is found that keeps the model's limits.
    """
    require_certain(task)
    movable = Space(task, free).free

    def solved() -> Plan:
        if movable.all() and (plan := stored_plan(task)):
            return plan
        from epi_envs.policies.control.open_loop.solver import (
            Solver,  # a stored plan needs no CasADi
        )

        solver = Solver(task, free)
        return solver.continuous_plan() if task.continuous else solver.discrete_plan()

    return deepcopy(remembered(task, ("optimal", movable.tobytes()), solved))


def improved(task: Task, actions: np.ndarray) -> Plan:
    """The plan that local search reaches from `actions` [step, ...]. It is never worse,
    unless those actions pass a limit."""
    require_certain(task)
    by_lever = task.continuous or task.multi_discrete
    shape = (task.steps, len(task.levers)) if by_lever else (task.steps,)
    if np.size(actions) != np.prod(shape) or np.shape(actions)[:1] != shape[:1]:
        raise InputError(
            f"A plan needs one action a step, in the shape {shape}, not {np.shape(actions)}."
        )
    given = played(task, np.reshape(actions, shape), "").actions  # the simulator checks them
    shooter = heeding(fitted_shooter(task), FIRM)
    initial, space = shooter.initial_state(), shooter.space
    start = space.positions_of(given)[None]
    descended = replanned(shooter, initial, start[None], _ITERATIONS)[0]
    polished, _ = polish(shooter, initial, np.concatenate([start, descended]), count=2)
    tried = space.actions(np.concatenate([start, polished]))
    return best_played(task, tried, f"Local search from a given plan: {UNPROVED}")


def wtp_frontier(task: Task, wtps: Sequence[float]) -> list[Plan]:
    """The plan of least net cost at each willingness to pay, whatever the task's reward.

    All are sought at once, and each takes another's plan where that does better.
    """
    require_certain(task)
    tasks = [replace(task, reward="net-cost").with_params({"wtp": wtp}) for wtp in wtps]
    if not tasks:
        return []
    shooter = heeding(fitted_shooter(max(tasks, key=lambda each: each.values["wtp"])), WARY)
    initial = shooter.initial_state(task.values | {"wtp": np.array(wtps, float)[:, None]})
    known = shooter.space.positions_of(optimal_plan(task).actions)[None]
    positions = np.repeat(known[None], len(tasks), axis=0)
    positions = replanned(shooter, initial, positions, _ITERATIONS, scouts=initial)
    search = search_for(shooter, extra=8)
    for _ in range(_FRONTIER_PASSES):
        positions = search.improve_all(initial, positions)
    actions = shooter.space.actions(np.concatenate([known, positions[:, 0]]))
    method = f"Gradient descent from several starts, then local search: {UNPROVED}"
    return [best_played(each, actions, method) for each in tasks]
