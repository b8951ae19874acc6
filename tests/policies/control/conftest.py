import pytest

from epi_envs.declare import Model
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
