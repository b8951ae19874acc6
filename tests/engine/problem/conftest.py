import pytest

from epi_envs.declare import Model
from epi_envs.engine.problem.checks import check_declaration
from epi_envs.engine.problem.task import Task


class Town:
    """A daily SIR model for a test to add to."""

    def __init__(self):
        self.m = m = Model("town", time_unit="day", health_unit="QALY", wtp=1)
        self.size = m.parameter("size", 1000, "people", scales=True)
        self.seeds = m.parameter("seeds", 10, "people", scales=True)
        self.S = m.compartment("S", self.size - self.seeds, role="susceptible")
        self.I = m.compartment("I", self.seeds, role="infected")
        self.R = m.compartment("R", 0)
        self.u = m.lever("u", "share")
        self.gamma = m.parameter("gamma", 0.2, "1/day")
        self.beta = m.parameter("beta", m.parameter("R0", 2, "1") * self.gamma, "1/day", high=5)
        self.infection = m.flow(self.S, self.I, self.beta * (1 - self.u) * self.I / self.size)
        m.flow(self.I, self.R, self.gamma)
        m.scenario("default", steps=4, step_length=7, levers={"u": [0, 1]})

    def task(self, **keywords):
        check_declaration(self.m)
        return Task.create(self.m, **keywords)


@pytest.fixture
def town():
    return Town()
