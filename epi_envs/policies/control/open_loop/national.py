"""The best plan that treats all strata alike. Beside `optimal`, it shows what targeting saves."""

from copy import deepcopy

import numpy as np

from epi_envs.engine.problem.division import lever_dimension
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError
from epi_envs.policies.control.open_loop.blind import best_on_average, tuning_start
from epi_envs.policies.control.plan import UNPROVED, Plan, best_played
from epi_envs.policies.control.shooting.accuracy import fitted_shooter
from epi_envs.policies.control.shooting.batch import BOLD_RATE, CAREFUL_RATE, roundings
from epi_envs.policies.control.shooting.descent import descend
from epi_envs.policies.control.shooting.limits import FIRM, WARY, heeding
from epi_envs.policies.control.shooting.search import polish
from epi_envs.policies.control.shooting.space import Space
from epi_envs.policies.control.shooting.starts import varied_levels
from epi_envs.policies.tuning import remembered

_ITERATIONS, _SCOUTS, _SEARCH_STARTS = 100, 16, 3


def fair_space(task: Task) -> Space:
    """In which every stratum asks for all that it can of whatever they share."""
    model = task.model
    shares = {name for supply in model.supplies.values() for name in supply.levers}
    asks = [x.request or (x.name in shares and bool(x.stratum)) for x in model.levers.values()]
    return Space(task).holding(np.array(asks))


def national_plan(task: Task) -> Plan:
    """The best plan known that gives each lever one level in all strata, step by step.

    Requests and the shares of a supply stay at their highest. Under uncertainty it is blind, and
    has the least mean objective over the tuning episodes.
    """
    if (dimension := lever_dimension(task)) is None:
        raise InputError(
            f"A national plan needs levers by stratum, and {task.model.name} has none."
        )
    return deepcopy(remembered(task, "national", lambda: _searched(task, dimension)))


def _searched(task: Task, dimension: str) -> Plan:
    space = fair_space(task.nominal).tied(_leaders(task, dimension))
    shooter = fitted_shooter(task, rough=task.randomize).within(space)
    shooter = heeding(shooter, WARY if task.randomize else FIRM)
    initial = tuning_start(shooter, task)
    starts = space.reachable(varied_levels(space, task.steps)[None], initial.levels)
    levels = descend(shooter, initial.thinned(_SCOUTS), starts, _ITERATIONS, BOLD_RATE)
    order = np.argsort(shooter.objective_of_levels(initial, levels)[0], kind="stable")
    levels = descend(shooter, initial, levels[:, order[:2]], 2 * _ITERATIONS, CAREFUL_RATE)
    rounded = roundings(shooter, initial, np.concatenate([levels, starts], axis=1))[0]
    actions = space.actions(polish(shooter, initial, rounded, _SEARCH_STARTS, effort=0.5)[0])
    method = f"Gradient descent and local search, with one level for each {dimension}: {UNPROVED}"
    return (best_on_average if task.uncertain else best_played)(task, actions, method)


def _leaders(task: Task, dimension: str) -> np.ndarray:
    """For each lever, the first that differs from it only in its label along `dimension`."""
    firsts: dict[object, int] = {}
    leaders = []
    for i, (lever, own) in enumerate(zip(task.model.levers.values(), task.levers, strict=True)):
        others = tuple(pair for pair in lever.stratum if pair[0] != dimension)
        kind = lever.group or lever.name, others, own.levels, own.moves, own.initial
        leaders.append(firsts.setdefault(kind, i))
    return np.array(leaders)
