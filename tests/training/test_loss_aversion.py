"""A bet that pays on average and loses most of the time."""

import pytest

import epi_envs
from epi_envs.declare import Model, where
from epi_envs.training.board import Board


@pytest.fixture
def bet(own_registry):
    """A day of care costs 2. On the first it averts a hidden loss with median 1 and mean 3.1.

    So the best fixed level is none, and care on that day saves 1.1 but does a mean harm of 0.9.
    """
    m = Model("bet", time_unit="day", health_unit="QALY", wtp=1000)
    S = m.compartment("S", 1000, role="susceptible")
    I = m.compartment("I", 0, role="infected")
    care = m.lever("care", "share")
    risk = m.parameter("risk", 0.001, "1/day", "assumed")
    infection = m.flow(S, I, where(m.time < 1, risk, 0) * (1 - care))
    m.costs(intervention=2 * care * m.starting(S, I), health=infection)
    priors = {"risk": {"distribution": "lognormal", "spread": 1.5}}
    m.scenario("default", steps=3, step_length=1, levers={"care": [0, 1]}, priors=priors)
    epi_envs.register(m, "my/Bet-v0")
    return m


@pytest.mark.parametrize(("aversion", "care"), [(0.5, [1, 0, 0]), (3, [0, 0, 0])])
def test_it_is_taken_until_the_harm_outweighs_the_saving(
    bet, aversion, care, tmp_path, monkeypatch
):
    monkeypatch.setattr(Board, "_draw", lambda *_: None)
    settings = {"steps": 100_000, "num_envs": 512, "loss_aversion": aversion}
    run = epi_envs.train(
        bet, "apg", hyperparameters=settings, out=tmp_path, progress=False, randomize=True
    )
    assert epi_envs.simulate(bet, run, progress=False, randomize=True)["care"].tolist() == care
