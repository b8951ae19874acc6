"""The numerical search for the states in which infection persists."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from epi_envs.engine.equilibria.steady import LONG_TIME, NEGLIGIBLE, Autonomous, reached

# Up to this many strains are tried in every combination, and up to twice as many each alone.
MOST_STRAINS = 4
# The prevalences between which a change from spreading to fading is looked for.
_SHARES = np.concatenate([np.linspace(0.98, 0.1, 23), np.geomspace(0.08, 1e-6, 17)])
# With more compartments, only some of them are tried.
_LARGE = 50


def endemic_states(system: Autonomous) -> list[np.ndarray]:
    """Those that are found, each once, from the lowest prevalence to the highest."""
    found: list[np.ndarray] = []
    kept, close = ~system.sinks | system.infected, 10 * NEGLIGIBLE * system.start.sum()
    for present in _mixtures(system):
        for guess in (*_from_above(system, present), *_turning_points(system, present)):
            state = system.rest_near(guess, present | ~system.infected, LONG_TIME, totals=True)
            if state is None or not _carries_infection(system, state):
                continue
            # Rounding error, in a strain that has died out.
            state[(state < 1e-5 * close) & ~system.stocks] = 0
            if not any(np.allclose(state[kept], x[kept], rtol=1e-4, atol=close) for x in found):
                found.append(state)
    return sorted(found, key=lambda state: state[system.infected].sum())


def _mixtures(system: Autonomous) -> list[np.ndarray]:
    """All the infected compartments, then those of the strains that can circulate without the rest.

    Regions that never meet are strains too.
    """
    infected = system.infected
    slopes = np.nan_to_num(system.linearised(np.where(infected, 0, system.anywhere))[1])
    begets = (system.enters @ slopes > 0).T & infected
    infectious = infected & (_infecting(system) @ slopes > 0)
    each = [reached(begets, one) for one in np.diag(infectious)[infectious]]
    strains = list({mask.tobytes(): mask for mask in each}.values())
    most = len(strains) if len(strains) <= MOST_STRAINS else int(len(strains) <= 2 * MOST_STRAINS)
    mixtures = [infected]
    for count in range(1, min(most, len(strains) - 1) + 1):
        mixtures += [np.any(chosen, axis=0) for chosen in combinations(strains, count)]
    return list({mask.tobytes(): mask for mask in mixtures}.values())


def _from_above(system: Autonomous, present: np.ndarray) -> Iterator[np.ndarray]:
    """Freeze the rates per person, move halfway to the steady state of those, and repeat.

    Unlike the dynamics, this has no waves of infection to wait out. Unlike Newton's method from
    afar, it neither goes negative nor falls onto an unstable disease-free state.
    """
    state = _widely_infected(system, present)
    for _ in range(4):
        for _ in range(25):
            state = (state + _frozen_rest(system, state, state)) / 2
        if not _carries_infection(system, state):
            return
        yield state


def _turning_points(system: Autonomous, present: np.ndarray) -> Iterator[np.ndarray]:
    """Hold the prevalence at falling levels, and see where the infection that it causes passes it.

    This finds the unstable states too, such as the threshold of a backward bifurcation.
    """
    state = _widely_infected(system, present)
    living = ~(system.sinks | system.stocks) | system.infected
    before: tuple[np.ndarray, float] | None = None
    for share in _SHARES[:: 1 if len(state) <= _LARGE else 4]:
        for _ in range(3):
            infected, others = state[present].sum(), state[living & ~present].sum()
            if not min(infected, others) > 1e-3 * NEGLIGIBLE * system.start.sum():
                return
            # Where arrivals replace deaths, a held prevalence can grow the population without end.
            everyone = min(infected + others, 1e6 * system.start.sum())
            held = state * everyone * np.where(present, share / infected, (1 - share) / others)
            held = np.where(system.stocks & ~present, state, held)
            state = _frozen_rest(system, state, held)
        excess = state[present].sum() / held[present].sum() - 1
        if before is not None and before[1] * excess <= 0 and before[1] != excess:
            yield before[0] + (held - before[0]) * before[1] / (before[1] - excess)
        before = held, excess


def _frozen_rest(system: Autonomous, state: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Where `state` would end if every rate per person stayed what it is at `seen`."""
    rates = system.rates(seen)
    if not np.isfinite(rates).all():
        return np.full_like(state, np.nan)
    matrix = (system.change * rates) @ system.leaves.T
    pace = max(np.abs(matrix).max(), 1e-12) / LONG_TIME
    arriving = system.enters @ (rates * system.from_outside)
    return np.linalg.solve(pace * np.eye(len(state)) - matrix, pace * state + arriving)


def _infecting(system: Autonomous) -> np.ndarray:
    """1 for each flow of new infections."""
    return system.leaves[~system.infected].sum(axis=0) * system.enters[system.infected].sum(axis=0)


def _widely_infected(system: Autonomous, present: np.ndarray) -> np.ndarray:
    """The start, after half of everyone who can be infected with what is `present` has been."""
    state, infects = system.never_infected, _infecting(system) * (present @ system.enters)
    routes = np.maximum(system.leaves @ infects, 1)
    return state + system.change @ (infects * ((state / routes / 2) @ system.leaves))


def _carries_infection(system: Autonomous, state: np.ndarray) -> bool:
    """Those who have come to rest in a dead end, from which no flow leads, do not count."""
    if not np.isfinite(state).all():
        return False
    active = system.infected & (np.abs(system.linearised(state)[1]).sum(axis=0) > 0)
    everyone_caught_it = state[~system.infected].sum() < NEGLIGIBLE * state.sum()
    return bool(state[active].sum() > 10 * NEGLIGIBLE * system.start.sum() or everyone_caught_it)
