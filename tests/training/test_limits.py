"""A limit changes no reward, and yet a learner must come to keep it at the least cost."""

import pandas as pd
import pytest

import epi_envs
from epi_envs.declare import Model, where
from epi_envs.training.board import Board


@pytest.fixture
def outbreak(own_registry):
    """Care costs 1 a day and saves almost nothing. The beds need it on the first 4 days."""
    m = Model("beds", time_unit="day", health_unit="QALY", wtp=1)
    S = m.compartment("S", 990, role="susceptible")
    I = m.compartment("I", 10, role="infected")
    care = m.lever("care", "share")
    infection = m.flow(S, I, where(m.time < 4, 0.02, 0) * (1 - care))
    m.costs(intervention=care * m.starting(S, I), health=infection)
    m.limit("beds", I, at_most=20)
    m.scenario("default", steps=8, step_length=1, levers={"care": [0, 1]})
    epi_envs.register(m, "my/Beds-v0")
    return m


def test_a_learner_pays_for_a_limit_and_for_no_more(outbreak, tmp_path, monkeypatch):
    settings = {"steps": 12_000, "num_envs": 32, "action_repeat": 1, "whitening": 10}
    monkeypatch.setattr(Board, "_draw", lambda *_: None)
    run = epi_envs.train(outbreak, "ppo", hyperparameters=settings, out=tmp_path, progress=False)
    played = epi_envs.simulate(outbreak, run, progress=False)
    assert played["care"].tolist() == [1] * 4 + [0] * 4
    assert played["excess_beds"].max() == 0
    # The best checkpoint could be luck on the way down to no care at all.
    late = pd.read_csv(run.folder / "progress.csv")["objective"].tail(20)
    assert late.median() == pytest.approx(played["net_cost"].sum(), abs=1.1)
