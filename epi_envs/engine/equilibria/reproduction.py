"""The basic reproduction number of any declared model, by the next-generation matrix."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from epi_envs.engine.equilibria.steady import Autonomous, Levels, reached
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError

# Nearer to 1 than this, R0 and the stability can disagree by rounding alone.
_MARGIN = 1e-3
# Each R0 of a model with more strata than this takes long, and few strata matter alone.
_TRIED_ONE_BY_ONE = 30


@dataclass(frozen=True)
class Invasion:
    """A population with no infection in it, and the R0 of an infection that is brought in.

    The `state` is `settled` unless the population has no steady size. `held` are the compartments
    that were kept from emptying for good.
    """

    system: Autonomous
    state: np.ndarray
    settled: bool
    held: list[str]
    r0: float


def r0(task: Task, levers: Levels = None) -> float:
    """The spectral radius of F·V⁻¹ (van den Driessche and Watmough 2002), by default doing nothing.

    Only flows from an uninfected compartment to an infected one are new infections, so a host and
    its vector are two generations. R0 is infinite if infections never run their course.
    """
    return invasion(task, levers).r0


def invasion(task: Task, levers: Levels = None) -> Invasion:
    """R0 and where it was taken. Raises unless it tells whether a few infections spread there.

    That is the disease-free state of `equilibria`, unless a closed population only gets there by
    being protected for good, or by dying out.
    """
    system = Autonomous(task, levers)
    if stopped := _one_way(system):
        held = [system.names[i] for i in np.flatnonzero(system.leaves[:, stopped].any(axis=1))]
        before = _invaded(Autonomous(task, levers, stopped), held)
        try:
            ending = _invaded(system, [])
        except InputError:  # a rate may divide by what has emptied
            return before
        return ending if ending.settled and before.r0 <= ending.r0 * (1 + 1e-6) else before
    return _invaded(system, [])


def _invaded(system: Autonomous, held: list[str]) -> Invasion:
    state = system.unsettled if system.disease_free is None else system.disease_free
    number = next_generation(system, state)
    _check_stability(system, state, number)
    return Invasion(system, state, system.disease_free is not None, held, number)


def next_generation(system: Autonomous, state: np.ndarray) -> float:
    """R0 at a `state` that has no infection."""
    infected = system.infected
    slopes = system.linearised(state)[1][:, infected]
    if not np.isfinite(slopes).all():
        raise InputError(
            f"{system.task.model.name} has no R0, because a flow is not finite when nobody is "
            f"infected. Check what its rates divide by."
        )
    new = system.enters * system.leaves[~infected].sum(axis=0)
    infections, transitions = new[infected] @ slopes, (system.change - new)[infected] @ slopes

    # A dead end, such as lifelong isolation, infects nobody and would make V singular.
    matters = reached(transitions != 0, np.any(infections, axis=0))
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
    weak: set[str] = set()
    for group in (list(names.flat) for names in task.model.groups.values()):
        if len(group) > _TRIED_ONE_BY_ONE and group[0] in task.model.levers:
            weak.update(_too_weak(task, group))
    return {n: None if n in weak else _critical_level(task, n) for n in task.model.levers}


def _too_weak(task: Task, names: list[str]) -> list[str]:
    """Those levers of one name that cannot bring R0 to 1 even with others of them, by halving.

    This takes it that a lever in one stratum does not undo the same lever in another.
    """
    levers = {name: task.scenario.levers[name] for name in names}
    if all(
        r0(task, {name: x.low + share * (x.high - x.low) for name, x in levers.items()}) > 1
        for share in (1, 0.75, 0.5, 0.25)
    ):
        return names
    half = len(names) // 2
    return [*_too_weak(task, names[:half]), *_too_weak(task, names[half:])] if half else []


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


def _one_way(system: Autonomous) -> list[int]:
    """The flows that would empty an uninfected compartment for good, in a species with no births.

    The slowest vaccination reaches everyone in a closed population in the end, which says nothing
    of an outbreak now. A flow that some level of the levers opens counts as a way back, so that
    R0 does not jump at the end of a lever's range.
    """
    task, state = system.task, system.never_infected
    running = system.flows(state) > 0
    if not (running @ system.leaves.T).any():
        return []
    midway = Autonomous(task, [(lever.low + lever.high) / 2 for lever in task.levers])
    everywhere = np.where(system.infected, 0, system.anywhere)
    open_ = (system.flows(everywhere) > 0) | (midway.flows(everywhere) > 0)
    links = (system.leaves * open_) @ system.enters.T > 0
    species = np.array([task.model.compartments[name].species for name in system.names])
    renewed = np.isin(species, species[system.enters @ (open_ * system.from_outside) > 0])
    circuits = connected_components(links, connection="strong")[1] + 1
    leaves_its_circuit = circuits @ system.leaves != circuits @ system.enters
    closed = ~(renewed | system.infected | system.stocks) @ system.leaves > 0
    infects = system.infected @ system.enters > 0
    stopped = (system.flows(everywhere) > 0) & closed & leaves_its_circuit & ~infects
    return np.flatnonzero(stopped).tolist() if (stopped & running).any() else []


def _check_stability(system: Autonomous, state: np.ndarray, number: float) -> None:
    """Compare with the whole Jacobian once a trace of infection is there.

    That rests on neither the split into F and V nor the compartments' roles, and it sees a rate
    that is not smooth at 0.
    """
    seeded = state + 1e-12 * system.start.sum() * system.infected
    jacobian = np.nan_to_num(system.change @ system.linearised(seeded)[1])
    # Only what can feed back into infection matters, and of that only what is empty without it.
    empty = system.infected | (state < 1e-9 * system.start.sum())
    feeds = np.abs(jacobian) > 1e-9 * np.abs(jacobian).max()
    involved = reached(feeds & empty, system.infected)
    values, vectors = np.linalg.eig(jacobian[np.ix_(involved, involved)])
    fastest = values.real.argmax()
    growth = values.real[fastest] / max(np.abs(values).max(), 1e-300)
    if not (growth > 1e-9 and number < 1 - _MARGIN) and not (
        growth < -1e-9 and number > 1 + _MARGIN
    ):
        return
    unmarked = ~system.infected[involved] & (np.abs(vectors[:, fastest]) > 1e-6)
    suspects = ", ".join(np.array(system.names)[involved][unmarked])
    cause = (
        f"Infection comes back from {suspects}. Give it role='infected'."
        if suspects
        else "When few are infected, a flow is not in proportion to their number, as under a "
        "power such as I**0.9."
    )
    raise InputError(
        f"{system.task.model.name} has no R0: the next-generation matrix gives {number:.4g}, yet a "
        f"few infections {'spread' if growth > 0 else 'fade'}. {cause}"
    )
