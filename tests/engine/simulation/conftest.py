from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epi_envs.declare import Model
from epi_envs.engine.problem.checks import check_declaration
from epi_envs.engine.problem.task import Task
from epi_envs.policies.policy import Schedule
from epi_envs.policies.rollout import rollout


class Country:
    """Compartments and one lever, without flows, in a daily model that does not discount."""

    def __init__(self, **starts):
        self.m = m = Model("country", time_unit="day", health_unit="QALY", wtp=1)
        roles = {"S": "susceptible", "E": "infected", "I": "infected"}
        for name, start in starts.items():
            role = {"role": roles[name]} if name in roles else {}
            setattr(self, name, m.compartment(name, start, **role))
        self.u = m.lever("u", "share")

    def task(self, steps, step_length=7, **keywords):
        self.m.scenario(
            "default", steps=steps, step_length=step_length, levers={"u": [0, 0.5, 1]},
            params={"discount_rate": 0},
        )  # fmt: skip
        check_declaration(self.m)
        return Task.create(self.m, **keywords)

    def rollout(self, steps, step_length=7, *, level=0, episodes=1, params=None, **keywords):
        task = self.task(steps, step_length, **keywords)
        return rollout(task, Schedule([[level]]), episodes, params=params, record=True)


@pytest.fixture
def country():
    return Country


@pytest.fixture
def piecewise():
    """DOP853 from each of `times` and `dates` to the next. Returns the states at `times`.

    `slopes(time, state)` is never asked at a piece's very ends, where a rate may jump.
    `pulse(time, state)` gives the state with which a piece starts.
    """

    def solve(slopes, start, times, dates=(), pulse=lambda time, state: state):
        ends = sorted({*times, *(date for date in dates if times[0] < date < times[-1])})
        states = {ends[0]: np.array(start, float)}
        for first, last in pairwise(ends):
            inside = first + 1e-9, last - 1e-9
            states[last] = solve_ivp(
                lambda time, state, a, b: slopes(min(max(time, a), b), state),
                (first, last), pulse(first, states[first].copy()), "DOP853",
                args=inside, rtol=1e-10, atol=1e-8,
            ).y[:, -1]  # fmt: skip
        return np.array([states[time] for time in times])

    return solve
