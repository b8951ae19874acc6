"""What a fit hands on, and whether its intervals allow for chance in the epidemic itself."""

import numpy as np
import pandas as pd
import pytest

import epi_envs
from epi_envs.declare import Model


def outbreak():
    m = Model("small", time_unit="day", health_unit="QALY", wtp=1000)
    S, I = m.compartment("S", 99_970, role="susceptible"), m.compartment("I", 30, role="infected")
    beta, cut = m.parameter("beta", 0.25, "1/day"), m.lever("cut", "share")
    infection = m.flow(S, I, beta * (1 - cut) * I / 1e5)
    m.flow(I, m.compartment("R", 0), 0.2)
    m.costs(intervention=cut * 1e4, health=0.01 * infection)
    priors = {"beta": {"distribution": "lognormal", "spread": 0.5}}
    m.scenario("default", steps=8, step_length=7, levers={"cut": [0, 0.2]}, priors=priors)
    return m


@pytest.fixture(scope="module")
def fits():
    """Of twenty outbreaks at a transmission of 0.3, which are drawn here hour by hour."""
    random, model, weeks = np.random.default_rng(0), outbreak(), []
    S, I = np.full(20, 99_970), np.full(20, 30)
    for _ in range(8):
        before = S
        for _ in range(7 * 24):
            new = random.binomial(S, 0.3 / 24 * I / 1e5)
            S, I = S - new, I + new - random.binomial(I, 0.2 / 24)
        weeks.append(before - S)
    tables = (pd.DataFrame({"step": range(1, 9), "infections": x}) for x in np.transpose(weeks))
    return model, [epi_envs.calibrate(model, x, fit="beta", counts="new") for x in tables]


def test_intervals_allow_for_chance_and_are_no_wider(fits):
    low, high = np.transpose([fit.intervals["beta"] for fit in fits[1]])
    assert np.sum((low < 0.3) & (high > 0.3)) >= 17
    spread = np.std([fit.params["beta"] for fit in fits[1]])
    assert np.median(high - low) < 2 * 3.92 * spread


def test_episodes_draw_from_the_fit_and_not_from_the_priors(fits):
    model, (fit, *_) = fits
    steps = epi_envs.simulate(model, None, 300, scenario=fit.scenario, randomize=True)
    ends = np.quantile(steps.query("step == 0").I, [0.025, 0.975])
    np.testing.assert_allclose(0.2 + np.log(ends / 30) / 7, fit.intervals["beta"], rtol=0.02)


def test_dated_data_are_fitted_in_their_own_season():
    later = {"start_time": 140, "steps": 8}
    steps = epi_envs.simulate("covid-ages", scenario=later, params={"transmission": 0.04})
    days = pd.date_range("2020-07-19", periods=8, freq="7D")
    data = pd.DataFrame({"date": days, "infections": steps.infections.round()})
    dated, undated = (
        epi_envs.calibrate(
            "covid-ages", data, fit="transmission", reporting=1, counts="new", scenario=scenario
        )
        for scenario in (None, {"start_date": None})
    )
    assert dated.params["transmission"] == pytest.approx(0.04, rel=0.02)
    assert undated.params["transmission"] < 0.037 and any("day 140" in x for x in dated.notes)
