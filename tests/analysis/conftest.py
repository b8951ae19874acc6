import pytest

from epi_envs.analysis.baselines import BaselineSource
from epi_envs.declare import Model
from epi_envs.engine.problem.task import Task
from epi_envs.policies import agent as agents


@pytest.fixture(autouse=True)
def no_simple_policies(monkeypatch):
    """Their searches would take most of each comparison's time."""
    monkeypatch.setattr(BaselineSource, "_simple", lambda *arguments: {})


@pytest.fixture(autouse=True)
def shipped(tmp_path, monkeypatch):
    """A folder that stands in for the shipped agents', so that no test depends on their skill."""
    folder = tmp_path / "shipped"
    monkeypatch.setattr(agents, "shipped_folder", folder.joinpath)
    return folder


@pytest.fixture(scope="session")
def linear():
    """Makes tasks in which a year of care costs `price` a head and removes the loss of `harm`.

    Nothing is discounted and 10% are infected at the start, who recover at 1 a year and die at 0.5.
    """
    m = Model("linear", time_unit="year", health_unit="QALY", wtp=100)
    S = m.compartment("S", 900, role="susceptible")
    I = m.compartment("I", 100, role="infected")
    R = m.compartment("R", 0)
    care = m.lever("care", "share")
    m.flow(S, I, m.parameter("force", 0, "1/year"))
    m.flow(I, R, m.parameter("recovery", 1, "1/year"))
    m.flow(I, None, 0.5)
    harm = m.parameter("harm", 1.1, "QALY/year", low=-100)
    price = m.parameter("price", 100, "$/year", low=-1e6)
    people = m.starting(S, I, R)
    m.costs(intervention=price * care * people, health=harm * (1 - care) * people)
    m.scenario(
        "default",
        steps=20,
        step_length=0.05,
        params={"discount_rate": 0},
        levers={"care": {"levels": [0, 1]}},
        priors={
            "harm": {"distribution": "normal", "spread": 0.2},
            "price": {"distribution": "normal", "spread": 10},
            "recovery": {"distribution": "uniform", "spread": 0.5},
        },
    )
    return lambda **keywords: Task.create(m, **keywords)
