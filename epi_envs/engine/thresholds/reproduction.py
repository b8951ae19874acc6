"""The basic reproduction number of any declared model, by the next-generation matrix."""

import math
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import shortest_path

from epi_envs.engine.problem.task import Task
from epi_envs.engine.thresholds.steady import Autonomous, Levels
from epi_envs.errors import InputError


def r0(task: Task, levers: Levels = None) -> float:
    """The spectral radius of F·V⁻¹ (van den Driessche and Watmough 2002), by default doing nothing.

    Only flows from an uninfected compartment to an infected one are new infections, so a host and
    its vector are two generations. `external` parameters are 0. A population with no disease-free
    steady state is taken at its starting size. R0 is infinite if infections never run their course.
    """
    system = Autonomous(task, levers)
    state = system.never_infected if system.disease_free is None else system.disease_free
    infected = system.infected
    slopes = system.linearised(state)[1][:, infected]
    if not np.isfinite(slopes).all():
        raise InputError(
            f"{task.model.name} has no R0, because a flow is not finite when nobody is infected. "
            f"Check what its rates divide by."
        )
    new = system.enters * system.leaves[~infected].sum(axis=0)
    infections, transitions = new[infected] @ slopes, (system.change - new)[infected] @ slopes

    # A dead end, such as lifelong isolation, infects nobody and would make V singular.
    distance = shortest_path(np.abs(transitions.T) > 0, method="D", unweighted=True)
    matters = np.isfinite(distance[:, infections.any(axis=0)]).any(axis=1)
    if not matters.any():
        return 0.0
    infections, transitions = (m[np.ix_(matters, matters)] for m in (infections, transitions))
    if np.linalg.eigvals(transitions).real.max() >= -1e-13 * np.abs(transitions).max():
        return math.inf
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(-transitions, infections))).max())


def critical_levels(task: Task) -> dict[str, float | None]:
    """For each lever used alone, the lowest level in its range at which R0 is 1 or less."""
    if r0(task) <= 1:
        return {name: each.low for name, each in zip(task.model.levers, task.levers, strict=True)}
    return {name: _critical_level(task, name) for name in task.model.levers}


def _critical_level(task: Task, name: str) -> float | None:
    @cache
    def excess(level: float) -> float:
        """Has the sign of R0 − 1, and stays finite where R0 does not."""
        return 0.5 - 1 / (1 + r0(task, {name: level}))

    lever = task.scenario.levers[name]
    # R0 need not fall all the way along a lever's range.
    for below, above in pairwise(np.linspace(lever.low, lever.high, 5)):
        if excess(above) <= 0:
            return float(brentq(excess, below, above, xtol=1e-10 * (lever.high - lever.low)))
    return None
