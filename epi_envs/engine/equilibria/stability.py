"""The disease-free and endemic equilibria of any declared model, and their stability."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from epi_envs.engine.equilibria.endemic import endemic_states
from epi_envs.engine.equilibria.steady import NEGLIGIBLE, Autonomous, Levels
from epi_envs.engine.problem.task import Task

Kind = Literal["disease-free", "endemic"]


@dataclass(frozen=True)
class Equilibrium:
    """A state at which the model rests.

    - `kind` is `disease-free` or `endemic`.
    - `state` has the head counts by compartment. It leaves out the dead, counters that are no
      stocks, and any compartment that goes on filling without affecting the others.
    - `stable` means that no small disturbance grows, and `growth` is the rate of the fastest.
      Disturbances that would change a conserved total, such as a closed population, do not count.
    - Where it is not `isolated`, it is one of a continuum, as in a closed SIR model with any
      number recovered, and a disturbance ends at a neighbouring one.
    - `susceptible` and `infected` are shares of the living humans in `state`.
    """

    kind: Kind
    state: dict[str, float]
    stable: bool
    isolated: bool
    growth: float
    susceptible: float
    infected: float


def equilibria(task: Task, levers: Levels = None) -> list[Equilibrium]:
    """The equilibria at fixed levers, by default doing nothing, with `external` parameters at 0.

    The disease-free one comes first, with everyone who was infected susceptible again. Endemic ones
    follow by rising prevalence. The search for them is numerical, and can miss some.
    """
    system = Autonomous(task, levers)
    free = system.disease_free
    found = []
    if free is not None and not arrivals(system, free):
        found.append(_classified(system, "disease-free", free))
    endemic = [_classified(system, "endemic", state) for state in endemic_states(system)]
    # One state stands for a whole continuum.
    continuum = [each for each in endemic if not each.isolated]
    return found + [each for each in endemic if each.isolated or each is continuum[-1]]


def arrivals(system: Autonomous, state: np.ndarray) -> list[str]:
    """The infected compartments that fill at a `state` in which they are all empty."""
    filling = system.infected & (system.enters @ system.flows(state) > 0)
    return [system.names[i] for i in np.flatnonzero(filling)]


def _classified(system: Autonomous, kind: Kind, state: np.ndarray) -> Equilibrium:
    flows, slopes = system.linearised(state)
    jacobian = np.nan_to_num(system.change @ slopes)
    trickle = 1e-3 * NEGLIGIBLE * np.abs(jacobian).max() * system.start.sum()
    kept = ~system.sinks | (system.change @ flows <= trickle)
    basis = system.directions(kept)
    reduced = basis.T @ jacobian[np.ix_(kept, kept)] @ basis
    eigenvalues = np.linalg.eigvals(reduced) if basis.size else np.zeros(1)
    zero = NEGLIGIBLE * np.abs(eigenvalues).max()
    growth = float(eigenvalues.real.max())
    humans = state * (kept & system.human)
    shares = humans / max(humans.sum(), 1e-300)
    return Equilibrium(
        kind,
        {system.names[i]: float(state[i]) for i in np.flatnonzero(kept)},
        stable=bool(growth <= zero),
        isolated=bool(np.abs(eigenvalues).min() > zero),
        growth=growth if abs(growth) > zero else 0.0,
        susceptible=float(shares @ system.susceptible),
        infected=float(shares @ system.declared_infected),
    )
