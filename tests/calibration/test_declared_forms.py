"""Known parameters are recovered from SciPy's solution of models with every declared form."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from epi_envs.api.calibration import calibrate
from epi_envs.api.simulation import simulate
from epi_envs.declare import Model, where
from epi_envs.errors import InputError

PEOPLE, MOBILITY = 1e6, np.array([1, 0.9, 0.7, 0.8, 1.1, 1])
TRUTH = {"R0": 2.2, "ban_day": 33.4, "coverage": 0.35, "seeded": 3e-4, "severe": 0.04}


@pytest.fixture(scope="module")
def model():
    m = Model("dated", time_unit="day", health_unit="QALY", wtp=1)
    p = m.parameter
    gamma, seeded = p("gamma", 0.15, "1/day", "assumed"), p("seeded", 1e-4, "1", "assumed", high=1)
    beta = p("beta", p("R0", 3, "1", "assumed") * gamma, "1/day", "assumed")
    S = m.compartment("S", (1 - seeded) * PEOPLE, role="susceptible")
    I = m.compartment("I", seeded * PEOPLE, role="infected")
    R = m.compartment("R", 0)
    mobility = m.series("mobility", MOBILITY.tolist(), "1", every=25)
    ban = where(m.time >= p("ban_day", 25, "day", "assumed"), 0.7, 1)
    m.flow(S, I, beta * mobility * ban * (1 - m.lever("u", "share")) * I / PEOPLE)
    recovery = m.flow(I, R, gamma)
    m.counter("doses", of=m.pulse(S, R, p("coverage", 0.2, "1", "assumed", high=1), at=80.5))
    m.report("admissions", new=p("severe", 0.1, "1", "assumed", high=1) * recovery)
    m.scenario(
        "default", steps=20, step_length=7, levers={"u": {"levels": [0, 0.5]}},
        surveillance={"reporting": 1, "delay": 2},
    )  # fmt: skip
    return m


@pytest.fixture(scope="module")
def course():
    """By day: S, I, and the infections, recoveries and doses so far."""
    state = np.array([1 - TRUTH["seeded"], TRUTH["seeded"], 0, 0, 0]) * PEOPLE
    rows = {0: state}
    for start, end in pairwise(sorted([*range(150), TRUTH["ban_day"], 80.5])):
        if start == 80.5:
            state = state + TRUTH["coverage"] * state[0] * np.array([-1, 0, 0, 0, 1])
        beta = 0.15 * TRUTH["R0"] * MOBILITY[int(start // 25)]
        beta *= 0.7 if start >= TRUTH["ban_day"] else 1

        def change(_, x, beta=beta):
            new = beta * x[0] * x[1] / PEOPLE
            return [-new, new - 0.15 * x[1], new, 0.15 * x[1], 0]

        state = rows[end] = solve_ivp(change, (start, end), state, "DOP853", rtol=1e-10).y[:, -1]
    return pd.DataFrame.from_dict(
        rows, "index", columns=["S", "I", "infected", "recovered", "doses"]
    )


def test_jumps_series_pulses_counters_and_derived_values(model, course):
    days = np.array([0, 5, 14, 20, 27, 31, 36, 44, 53, 60, 71, 80, 81, 89, 101, 117, 130])
    present = course.loc[days, ["I", "doses"]].rename_axis("day")
    weeks = np.arange(0, 127, 7)
    late = pd.DataFrame(
        {"day": weeks + 14, "admissions": 0.04 * course.loc[weeks, "recovered"].diff()}
    )
    fit = calibrate(model, [present, late], fit=list(TRUTH))
    assert fit.params == pytest.approx(TRUTH, rel=2e-3)
    assert fit.summary["relative_error"] < 1e-3
    replay = simulate(model, scenario=fit.scenario, progress=False)
    assert replay["I"].to_numpy() == pytest.approx(course.loc[np.arange(7, 141, 7), "I"], rel=0.01)


def test_a_delay_shifts_infections(model, course):
    weeks = np.arange(0, 127, 7)
    data = pd.DataFrame({"day": weeks + 10, "Running total": 0.5 * course.loc[weeks, "infected"]})
    known = {name: value for name, value in TRUTH.items() if name != "R0"}
    options = {"fit": "R0, reporting", "params": known, "columns": {"infections": "Running total"}}
    assert calibrate(model, data, delay=10, **options).params == pytest.approx(
        {"R0": 2.2, "reporting": 0.5}, rel=2e-3
    )


@pytest.mark.parametrize("name", ["beta", "initial_I"])
def test_what_is_derived_cannot_be_fitted(model, course, name):
    with pytest.raises(InputError, match=f"{name} is derived from"):
        calibrate(model, course[["I"]].rename_axis("day"), fit=name)


def test_cases_by_age_and_hospital_beds_each_with_its_delay():
    truth, levers = {"transmission": 0.062, "severity": 1.5}, {"leisure": 0.5}
    run = simulate("covid-ages", levers, params=truth, progress=False)[:22].set_index("time")
    dates = pd.Timestamp("2020-03-01") + pd.to_timedelta(np.append(0, run.index), "D")
    rng, rows = np.random.default_rng(0), []
    narrow = {
        "0_19": ["0-9", "10-19"],
        "20_49": ["20-49"],
        "50_69": ["50-69"],
        "70plus": ["70-79", "80+"],
    }
    for band, ages in narrow.items():
        # Nobody is vaccinated yet, so those who leave S are infected. Reports are a week late.
        new = -np.diff(run[f"S_{band}"]) * 0.3 / len(ages)
        for age in ages:
            counts = rng.poisson(new * rng.gamma(100, 0.01, len(new)))[:-1]
            rows.append(pd.DataFrame({"date": dates[3:], "age": age, "cases": counts}))
    cases = pd.concat(rows)
    everyone = cases.groupby("date", as_index=False)["cases"].sum().assign(age="All")
    beds = pd.DataFrame(
        {"date": dates, "hospital": np.append(0, run.filter(regex="^H_").sum(axis=1))}
    )

    fit = calibrate(
        "covid-ages", [pd.concat([cases, everyone]), beds], fit=[*truth, "reporting"], levers=levers
    )
    assert fit.params == pytest.approx(truth | {"reporting": 0.3}, rel=0.03)
    titles = [axes.get_title() for axes in fit.plot().axes]
    assert titles == [*(f"cases ({a})" for a in ("0-19", "20-49", "50-69", "70+")), "hospital"]

    crossing = cases.replace({"10-19": "10-24", "20-49": "25-49"})
    fit = calibrate("covid-ages", [crossing, beds], fit=list(truth), levers=levers)
    assert fit.params == pytest.approx(truth, rel=0.03)
    assert any("'10-24' cross the edge" in note for note in fit.notes)
    with pytest.raises(InputError, match="no rows for age 10"):
        calibrate("covid-ages", cases[cases["age"] != "10-19"], fit="transmission")
