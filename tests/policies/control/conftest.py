from functools import cache

import pytest

from epi_envs.declare import Model, where
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task


@pytest.fixture(scope="session")
def short():
    """Makes a bundled task with fewer steps."""

    def make(env, steps, scenario="default", **keywords):
        return make_task(env, scenario={"extends": scenario, "steps": steps}, **keywords)

    return make


@pytest.fixture(scope="session")
def clinic():
    """A user's model whose optimum is known: everyone treated is cured for a price.

    The infected never recover or spread, so each costs `harm` a day until the horizon, and with
    no discounting and a negligible dose the co-state is harm × the time left.
    """
    m = Model("clinic", time_unit="day", health_unit="QALY", wtp=1)
    S = m.compartment("S", 0, role="susceptible")
    I = m.compartment("I", 1000, role="infected")
    effort = m.lever("effort", "people/day")
    harm, price = m.parameter("harm", 2, "QALY/day"), m.parameter("price", 10, "$")
    m.flow(S, I, 0)
    m.flow(I, S, effort / I)
    m.costs(intervention=price / 2 * effort**2, health=harm * I)
    levers = {"effort": {"levels": [0, 1, 2, 3, 4, 5]}}
    m.scenario("default", steps=20, step_length=1, levers=levers, params={"discount_rate": 0})
    return lambda **keywords: Task.create(m, **keywords)


@pytest.fixture(scope="session")
def capped_outbreak():
    """An SIR or SEIR outbreak whose only cost is suppression, with 5% infectious at most.

    With `fine`, the cap is no limit but a price on each day above it.
    """

    @cache
    def declared(latent, fine):
        m = Model("capped", time_unit="day", health_unit="QALY", wtp=1)
        S = m.compartment("S", 999_000, role="susceptible")
        I = m.compartment("I", 1000, role="infected")
        E = m.compartment("E", 0, role="infected") if latent else I
        cut, cap = m.lever("cut", "share"), m.parameter("cap", 50_000, "people")
        m.flow(S, E, m.parameter("beta", 0.3, "1/day") * (1 - cut) * I / 1e6)
        m.flow(I, m.compartment("R", 0), 0.1)
        if latent:
            m.flow(E, I, 1 / 3)
        m.costs(intervention=1e6 * cut, illness=where(cap < I, fine * 1e6, 0) if fine else 0)
        if not fine:
            m.limit("beds", I, at_most=cap)
        m.scenario(
            "default",
            steps=52 if latent else 100,
            step_length=7 if latent else 3,
            levers={"cut": {"levels": [i / 10 for i in range(9)]}},
            params={"discount_rate": 0},
            priors={"beta": {"distribution": "lognormal", "spread": 0.1}},
        )
        return m

    return lambda latent=False, fine=0, **keywords: Task.create(declared(latent, fine), **keywords)
