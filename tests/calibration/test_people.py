"""Who is counted: shares are of the living, and a fitted start adds nobody."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import epi_envs
from epi_envs.declare import Model

N, DAYS = 1e6, np.arange(0, 127, 7)


def fatal(derived=False):
    m = Model("fatal", time_unit="day", health_unit="QALY", wtp=1)
    people = m.parameter("people", N, "people", scales=True)
    S = m.compartment("S", people - 100 if derived else N - 100, role="susceptible")
    I, R = m.compartment("I", 100, role="infected"), m.compartment("R", 0)
    u, beta = m.lever("u", "share"), m.parameter("beta", 0.3, "1/day")
    m.costs(intervention=N * u, health=m.flow(S, I, beta * (1 - u) * I / (S + I + R)))
    m.flow(I, R, 0.02)
    m.flow(I, m.compartment("D", 0, role="dead"), 0.08)
    m.scenario("default", steps=18, step_length=7, levers={"u": [0, 0.5]})
    return m


def course(beta, immune=0.0):
    def change(_, x):
        new = beta * x[0] * x[1] / x[:3].sum()
        return [-new, new - 0.1 * x[1], 0.02 * x[1], 0.08 * x[1]]

    run = solve_ivp(change, (0, 126), [N - 100 - immune, 100, immune, 0], t_eval=DAYS, rtol=1e-10)
    return pd.DataFrame(run.y.T, pd.Index(DAYS, name="day"), ["S", "I", "R", "D"])


def test_a_prevalence_is_among_the_living_and_the_dead_among_those_at_the_start():
    true = course(0.22)
    shares = pd.DataFrame({"I": true.I / (N - true.D), "D": true.D / N})
    fit = epi_envs.calibrate(fatal(), shares, fit="beta", progress=False)
    assert fit.params["beta"] == pytest.approx(0.22, rel=1e-3)
    assert fit.summary["relative_error"] < 1e-3


def test_the_prevalence_of_a_result_is_among_the_living():
    last = course(0.22).iloc[-1]
    result = epi_envs.evaluate(
        fatal(), params={"beta": 0.22}, skip="staged,rule,optimal,threshold", progress=False
    )
    found = result.table.loc["none", "final_prevalence"]
    assert found == pytest.approx(last.I / (N - last.D), rel=1e-3) and last.D > 0.5 * N


def test_the_fitted_immune_come_out_of_the_susceptible():
    data, guess = course(0.3, 3e5)[["I"]], {"initial_R": 1e5}
    fit = epi_envs.calibrate(fatal(), data, fit="initial_R", params=guess, progress=False)
    starts = {name: entry["value"] for name, entry in fit.scenario["params"].items()}
    assert starts["initial_R"] == pytest.approx(3e5, rel=1e-3)
    assert starts["initial_S"] + starts["initial_R"] == pytest.approx(N - 100)
    assert any("initial_S makes up for" in note for note in fit.notes) and not fit.warnings


@pytest.mark.parametrize(("derived", "names"), [(True, "initial_R"), (False, "beta")])
def test_people_who_are_added_are_warned_of(derived, names):
    data, given = course(0.3, 3e5)[["I"]], {"initial_R": 1e5}
    fit = epi_envs.calibrate(fatal(derived), data, fit=names, params=given, progress=False)
    assert any("With initial_R the population is 1," in each for each in fit.warnings)
