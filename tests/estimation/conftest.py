"""An SIR model, and epidemics of it that are made here, without the package's simulator."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import epi_envs
from epi_envs.declare import Model, cos

PEOPLE, GAMMA, REPORTED = 5_000_000, 0.2, 0.5


@cache
def _model(title="An outbreak"):
    m = Model("outbreak", title=title, time_unit="day", health_unit="QALY", wtp=50_000)
    S = m.compartment("S", PEOPLE - 500, "susceptible", role="susceptible")
    I, R = m.compartment("I", 500, "infectious", role="infected"), m.compartment("R", 0, "immune")
    distancing = m.lever("distancing", "share", "fall in contacts")
    beta = m.parameter("beta", 0.26, "1/day", "assumed", "transmission")
    swing = m.parameter("swing", 0, "1", "assumed", "seasonal swing")
    season = 1 + swing * cos(2 * np.pi * m.time / 364)
    infection = m.flow(S, I, beta * season * (1 - distancing) * I / (S + I + R))
    m.flow(I, R, GAMMA)
    m.costs(intervention=20 * distancing**2 * (S + I + R), health=0.02 * infection)
    m.report("cases", new=infection)
    m.report("ill", present=I, capacity=100_000, observed=False)
    m.scenario(
        "default",
        steps=24,
        step_length=7,
        start_date="2024-01-01",
        levers={"distancing": [0, 0.1, 0.2, 0.3, 0.4]},
        priors={"beta": {"distribution": "lognormal", "spread": 0.15}},
        surveillance={"reporting": REPORTED, "noise": 0.05, "delay": 0},
    )
    return m


def _epidemic(weeks=10, beta=0.29, infected=500, first="2024-01-01", swing=0, seed=0):
    """A row a day. `beta` may be a function of the day, and `new` are the true infections."""
    random, days, rows = np.random.default_rng(seed), pd.date_range(first, periods=7 * weeks), []
    S, I, part = PEOPLE - infected, infected, 1 / 50
    for number, day in enumerate(days):
        before, time = S, (day - pd.Timestamp("2024-01-01")).days + 0.5
        rate = (beta(number) if callable(beta) else beta) * (1 + swing * np.cos(time * np.pi / 182))
        for _ in range(50):
            new = random.binomial(S, rate * part * I / PEOPLE)
            S, I = S - new, I + new - random.binomial(I, GAMMA * part)
        rows.append([day, random.binomial(before - S, REPORTED), before - S, S, I])
    return pd.DataFrame(rows, columns=["date", "cases", "new", "true_s", "true_i"])


@pytest.fixture(scope="session")
def declare():
    return _model


@pytest.fixture(scope="session")
def epidemic():
    return _epidemic


@pytest.fixture(scope="session")
def estimate():
    """Of the daily cases in such an epidemic."""

    def run(days, columns=("date", "cases"), model=None, **keywords):
        keywords = {"counts": "new", "progress": False} | keywords
        return epi_envs.estimate(model or _model(), days[list(columns)], **keywords)

    return run


@pytest.fixture(scope="session")
def rising(estimate):
    """Ten weeks into an epidemic whose R0 is 1.45."""
    return estimate(_epidemic())


@pytest.fixture(scope="session")
def absurd():
    """Counts that no epidemic gives."""
    days = _epidemic(14)
    return days.assign(cases=np.repeat([10, 9000, 40, 20000, 5, 7000, 90] * 2, 7))
