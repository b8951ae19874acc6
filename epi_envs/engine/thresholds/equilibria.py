"""The disease-free and endemic equilibria of any declared model, and their stability."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import orth

from epi_envs.engine.problem.task import Task
from epi_envs.engine.thresholds.steady import LONG_TIME, NEGLIGIBLE, Autonomous, Levels

Kind = Literal["disease-free", "endemic"]


@dataclass(frozen=True)
class Equilibrium:
    """`stable` means that no small disturbance grows, and `growth` is the rate of the fastest.

    Disturbances that would change a conserved total, such as a closed population, do not count.
    Where it is not `isolated`, the equilibrium is one of a continuum, as in a closed SIR model
    with any number recovered, and a disturbance ends at a neighbouring one.
    """

    kind: Kind
    state: dict[str, float]
    stable: bool
    isolated: bool
    growth: float


def equilibria(task: Task, levers: Levels = None) -> list[Equilibrium]:
    """The equilibria at fixed levers, by default doing nothing, with `external` parameters at 0.

    The disease-free one comes first, with everyone who was infected susceptible again. The search
    for endemic ones is numerical: where many coexist, as with several strains, it can miss some.
    """
    system = Autonomous(task, levers)
    free = system.disease_free
    if free is not None and (system.enters @ system.linearised(free)[0])[system.infected].any():
        free = None  # infection keeps arriving, by a parameter that is not declared external
    found = [] if free is None else [_classified(system, "disease-free", free)]
    endemic = _highest_endemic(system)
    if endemic is None:
        return found
    if free is not None and found[0].stable:
        # A backward bifurcation: a threshold lies between two stable states.
        for share in (0.01, 0.1, 0.3):
            between = _endemic_near(system, free + share * (endemic - free))
            if between is not None and np.abs(between - endemic).max() > 1e-6 * endemic.sum():
                found.append(_classified(system, "endemic", between))
                break
    return [*found, _classified(system, "endemic", endemic)]


def _highest_endemic(system: Autonomous) -> np.ndarray | None:
    """Freeze the rates per person, move halfway to the steady state of those, and repeat.

    Unlike the dynamics, this has no waves of infection to wait out. Unlike Newton's method from
    afar, it neither goes negative nor falls onto an unstable disease-free state.
    """
    state = _widely_infected(system)
    for _ in range(4):
        for _ in range(25):
            rates = system.rates(state)
            if not np.isfinite(rates).all():
                return None
            matrix = (system.change * rates) @ system.leaves.T
            pace = max(np.abs(matrix).max(), 1e-12) / LONG_TIME
            arriving = system.enters @ (rates * system.from_outside)
            steady = np.linalg.solve(pace * np.eye(len(state)) - matrix, pace * state + arriving)
            state = (state + steady) / 2
        if not _carries_infection(system, state):
            return None
        if (endemic := _endemic_near(system, state)) is not None:
            return endemic
    return None


def _widely_infected(system: Autonomous) -> np.ndarray:
    """The start, after half of everyone who can be infected has been."""
    state = system.never_infected
    infects = system.leaves[~system.infected].sum(axis=0) * system.enters[system.infected].sum(0)
    routes = np.maximum(system.leaves @ infects, 1)
    return state + system.change @ (infects * ((state / routes / 2) @ system.leaves))


def _endemic_near(system: Autonomous, guess: np.ndarray) -> np.ndarray | None:
    state = system.rest_near(guess, np.ones(len(guess), bool), first=LONG_TIME)
    return state if state is not None and _carries_infection(system, state) else None


def _carries_infection(system: Autonomous, state: np.ndarray) -> bool:
    """Those who have come to rest in a dead end, from which no flow leads, do not count."""
    slopes = system.linearised(state)[1]
    active = system.infected & (np.abs(slopes).sum(axis=0) > 0)
    everyone_caught_it = state[~system.infected].sum() < NEGLIGIBLE * state.sum()
    return bool(state[active].sum() > 10 * NEGLIGIBLE * system.start.sum() or everyone_caught_it)


def _classified(system: Autonomous, kind: Kind, state: np.ndarray) -> Equilibrium:
    jacobian = system.change @ system.linearised(state)[1]
    # The directions in which the state can move at all. Conserved totals are at right angles.
    elsewhere = state + state.mean() * np.linspace(0.1, 0.9, len(state))
    moves = np.hstack([jacobian, system.change @ system.linearised(elsewhere)[1]])
    basis = orth(np.nan_to_num(moves), rcond=1e-12)
    eigenvalues = np.linalg.eigvals(basis.T @ jacobian @ basis) if basis.size else np.zeros(1)
    zero = NEGLIGIBLE * np.abs(eigenvalues).max()
    growth = float(eigenvalues.real.max())
    return Equilibrium(
        kind,
        dict(zip(system.names, map(float, state), strict=True)),
        stable=bool(growth <= zero),
        isolated=bool(np.abs(eigenvalues).min() > zero),
        growth=growth if abs(growth) > zero else 0.0,
    )
