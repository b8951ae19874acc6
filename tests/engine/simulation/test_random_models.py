"""Random small models with jumps, pulses and series, against DOP853 taken piece by piece."""

import math

import numpy as np
import pytest

from epi_envs.declare import cos, exp, maximum, where

NAMES, HORIZON = "SEIRV", 84


def random_course(m, name, random):
    """A factor over time: as declared, as a function, and the dates at which it jumps or bends."""
    t, (day, days) = m.time, random.uniform([0, 0.2], [HORIZON, 9])
    times = np.append(0, np.sort(random.uniform(0, HORIZON, 12)))
    values, turning = random.uniform(0, 2, 13), 2 * math.pi / (days + 1)
    cycles = (days + 1) * np.arange(HORIZON)
    match random.integers(10):
        case 0:
            factor = where(t < m.parameter(name, day, "day"), 1, 0.3)
            return factor, lambda t: 1 if t < day else 0.3, [day]
        case 1:
            factor = where((t >= day) & (t < day + days), 5, 0)
            return factor, lambda t: 5 * (day <= t < day + days), [day, day + days]
        case 2:
            factor = m.series(name, values, times=times)
            return factor, lambda t: values[np.searchsorted(times, t) - 1], times
        case 3:
            factor = m.series(name, values, times=times, interpolate=True)
            return factor, lambda t: np.interp(t, times, values), times
        case 4:
            factor = where(t % (days + 1) < 1, 2, 0.5)
            return factor, lambda t: 2 if t % (days + 1) < 1 else 0.5, [*cycles, *(cycles + 1)]
        case 5:
            return 1 + cos(turning * t + day), lambda t: 1 + math.cos(turning * t + day), []
        case 6:
            factor, third = where(cos(turning * t) > -0.5, 1.5, 0.2), (days + 1) / 3
            dates = [*(cycles + third), *(cycles + 2 * third)]
            return factor, lambda t: 1.5 if math.cos(turning * t) > -0.5 else 0.2, dates
        case 7:
            return maximum(1 - t / day, 0), lambda t: max(1 - t / day, 0), [day]
        case 8:
            factor = 5 * exp(-((t - day) ** 2) / days)
            return factor, lambda t: 5 * math.exp(-((t - day) ** 2) / days), [day]
    return 1, lambda t: 1, []


@pytest.mark.parametrize(("seed", "stochastic"), [(seed, seed % 4 == 3) for seed in range(40)])
def test_a_random_model_follows_its_equations(country, piecewise, seed, stochastic):
    random = np.random.default_rng(seed)
    size = 1e11 if stochastic else 10 ** random.uniform(3, 9)
    step_length = random.choice([1, 3.5, 7, 28])
    start = size * random.dirichlet([20, 0.1, 0.1, 1, 1]) + [0, 0, 1e-5 * size, 0, 0]
    c = country(**dict(zip(NAMES, start, strict=True)))
    people = [getattr(c, name) for name in NAMES]

    others = [(0, 4), *(random.choice(5, 2, replace=False) for _ in range(random.integers(3)))]
    rates = [*random.uniform([0.3, 0.1, 0.05], [1.5, 1, 0.3]), *10 ** random.uniform(-3, 0, 3)]
    flows, dates = [], []
    for k, (source, target) in enumerate([(0, 1), (1, 2), (2, 3), *others]):
        factor, course, own = random_course(c.m, f"course{k}", random)
        contact = (1 - c.u) * c.I / size if k == 0 else 1
        c.m.flow(people[source], people[target], rates[k] * factor * contact)
        flows.append((source, target, rates[k], course))
        dates += list(own)

    pulses = []
    for _ in range(random.integers(3)):
        (source, target), share = random.choice(5, 2, replace=False), random.uniform(0, 1)
        first = random.choice([0, 28, random.uniform(0, HORIZON)])
        every = random.choice([None, 14, random.uniform(5, 30)])
        c.m.pulse(people[source], people[target], share, at=first, every=every)
        own = [first + every * k for k in range(HORIZON)] if every else [first]
        pulses.append((source, target, share, own))
        dates += own

    def slopes(time, state):
        change = np.zeros(5)
        for k, (source, target, rate, course) in enumerate(flows):
            moved = rate * course(time) * state[source] * (state[2] / size if k == 0 else 1)
            change[source] -= moved
            change[target] += moved
        return change

    def pulse(time, state):
        for source, target, share, own in pulses:
            moved = share * state[source] * (time in own)
            state[source] -= moved
            state[target] += moved
        return state

    steps = round(HORIZON / step_length)
    chance = {"stochastic": True, "episodes": 8} if stochastic else {}
    states = c.rollout(steps, step_length, **chance).trajectories.states
    exact = piecewise(slopes, start, step_length * np.arange(steps + 1), dates, pulse)
    assert np.abs(states.mean(axis=1) - exact).max() < (2e-3 if stochastic else 1e-4) * size
    assert states.min() >= 0
    assert states.sum(axis=2) == pytest.approx(states[0, 0].sum(), rel=1e-10)
