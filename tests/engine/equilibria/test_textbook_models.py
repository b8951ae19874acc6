"""Models on which a plain next-generation matrix, or a single search, goes wrong."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

import epi_envs
from epi_envs.declare import Model, cos, where
from epi_envs.engine.equilibria.reproduction import critical_levels, r0
from epi_envs.engine.equilibria.stability import equilibria
from epi_envs.engine.equilibria.summary import summarise
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError, ModelWarning

N = 5000


def begin():
    m = Model("textbook", time_unit="day", health_unit="QALY", wtp=1)
    S = m.compartment("S", N - 20, role="susceptible")
    return m, S, m.compartment("I", 20, role="infected"), m.lever("u", "1")


def task_of(m, highest=0.9):
    m.scenario("default", steps=4, step_length=1, levers={"u": {"levels": [0, highest]}})
    return Task.create(m)


def turnover(m, S, *others, rate=0.02):
    m.flow(None, S, rate * N)
    for each in (S, *others):
        m.flow(each, None, rate)


def relapsing(beta=0.25, relapse=0.1, start=0, role="other"):
    m, S, I, u = begin()
    R = m.compartment("R", start, role=role)
    m.flow(S, I, (1 - u) * beta * I / N)
    m.flow(I, R, 0.3)
    m.flow(R, I, relapse)
    turnover(m, S, I, R)
    return task_of(m)


@settings(max_examples=10)
@given(st.floats(0.02, 1), st.floats(0.01, 1), st.sampled_from([0, 700]))
def test_relapse_counts_and_r0_agrees_with_the_stability(beta, relapse, start):
    task = relapsing(beta, relapse, start)
    expected = beta / (0.32 - 0.3 * relapse / (relapse + 0.02))
    assert r0(task) == pytest.approx(expected)
    found = equilibria(task)
    assert [e.stable for e in found] == ([False, True] if expected > 1 else [True])
    assert found[-1].state["S"] == pytest.approx(N / max(expected, 1))


def test_python_gives_the_same_figures_and_warns_of_the_unmarked_compartment():
    with pytest.warns(ModelWarning, match="counts R as infected"):
        assert epi_envs.reproduction_number(relapsing().model) == pytest.approx(25 / 7)
    doubled = epi_envs.reproduction_number("sir-stringency", params={"beta": 0.08636})
    assert doubled == pytest.approx(2)
    assert [e.stable for e in epi_envs.equilibria("hcv")] == [False, True]
    (free,) = epi_envs.equilibria("hcv", {"sharing_reduction": 0.76, "treatment": 0.2})
    assert (free.stable, free.susceptible, free.infected) == (True, 1, 0)


def test_an_r0_that_contradicts_the_stability_is_refused_with_the_cause():
    with pytest.raises(InputError, match=r"gives 0\.7812, yet .* spread\. .* back from R\."):
        r0(relapsing(start=700, role="susceptible"))
    m, S, I, u = begin()
    m.flow(S, I, 0.1 * (I / N) ** 0.9)
    m.flow(I, S, 0.2 + u)
    found = summarise(task_of(m))
    assert found.r0 is None and "not in proportion" in found.sentence


@pytest.mark.parametrize("polluted", [0, 300])
def test_water_is_a_reservoir_whatever_its_role(polluted):
    m, S, I, u = begin()
    W = m.compartment("W", polluted, species="bacteria")
    m.flow(S, I, (1 - u) * (0.2 * I + 0.5 * W) / N)
    m.flow(I, m.compartment("R", 0), 0.25)
    m.flow(None, W, 0.1 * I)
    m.flow(W, None, 0.1)
    found = summarise(task_of(m))
    assert found.r0 == pytest.approx(0.7 / 0.25) and "counts W as infected" in found.notes[0]
    assert found.critical_levels == {"u": pytest.approx(1 - 0.25 / 0.7)}


def test_a_forgotten_role_is_found_but_the_reinfected_are_no_carriers():
    m, S, E, u = begin()
    sick, R = m.compartment("sick", 0), m.compartment("R", 0)
    for each in (S, R):
        m.flow(each, E, (1 - u) * 0.5 * sick / N)
    m.flow(E, sick, 0.25)
    m.flow(sick, R, 0.2)
    found = summarise(task_of(m))
    assert found.r0 == pytest.approx(2.5) and "counts sick as infected" in found.notes[0]


def vaccinating(rate, waning=0, leak=0):
    m, S, I, u = begin()
    V = m.compartment("V", 0, role="susceptible" if leak else "other")
    m.flow(S, I, 0.5 * I / N)
    m.flow(V, I, leak * 0.5 * I / N)
    m.flow(I, m.compartment("R", 0), 0.2)
    m.flow(S, V, rate + u)
    m.flow(V, S, m.parameter("waning", waning, "1/day"))
    return task_of(m, highest=0.004)


@pytest.mark.parametrize(("rate", "leak"), [(0, 0), (5e-4, 0), (5e-4, 0.1)])
def test_vaccination_of_a_closed_population_leaves_r0_as_at_the_start(rate, leak):
    found = summarise(vaccinating(rate, leak=leak))
    assert (found.r0, found.critical_levels) == (pytest.approx(2.5), {"u": None})
    assert ("at the start, before anyone has left S" in found.sentence) == (rate > 0)


def test_vaccination_that_wanes_gives_the_settled_r0_and_tells_of_the_start():
    assert critical_levels(vaccinating(0, waning=0.001)) == {"u": pytest.approx(0.0015)}
    found = summarise(vaccinating(0.004, waning=0.001))
    assert found.r0 == pytest.approx(0.5) and "R0 is 2.5000" in found.notes[0]


def test_each_strain_has_its_own_equilibrium():
    m, S, A, u = begin()
    B, R = m.compartment("B", 5, role="infected"), m.compartment("R", 0)
    for strain, beta, gamma in ((A, 30, 10), (B, 3.2, 1)):
        m.flow(S, strain, (1 - u) * beta * strain / N)
        m.flow(strain, R, gamma)
    turnover(m, S, A, B, R)
    found = equilibria(task_of(m))
    assert [e.state["S"] / N for e in found] == pytest.approx([1, 10.02 / 30, 1.02 / 3.2])
    assert [e.stable for e in found] == [False, False, True]
    assert (found[1].state["B"], found[2].state["I"]) == (0, 0)


@pytest.mark.parametrize("beta", [3.4, 4, 4.5])
def test_a_leaky_vaccine_has_both_states_of_its_backward_bifurcation(beta):
    m, S, I, u = begin()
    V = m.compartment("V", 0, role="susceptible")
    m.flow(S, I, beta * I / N)
    m.flow(V, I, 0.2 * beta * I / N)
    m.flow(I, S, 1 + u)
    m.flow(S, V, 0.05)
    m.flow(V, S, 0.001)
    # At rest v = 0.05·(1 − i)/exits, and beta·(1 − i − 0.8·v) = 1.
    i = Polynomial([0, 1])
    exits = 0.051 + 0.2 * beta * i
    roots = (beta * (1 - i) * (exits - 0.04) - exits).roots()
    found = equilibria(task_of(m))
    assert [e.infected for e in found] == pytest.approx([0, *roots], rel=1e-6)
    assert [e.stable for e in found] == [True, False, True]


def test_scarce_treatment_gives_three_endemic_states():
    def cure(i):
        return 0.2 + 0.7 / (1 + (i / 0.3) ** 6)

    m, S, I, u = begin()
    m.flow(S, I, (1 - u) * I / N)
    m.flow(I, S, cure(I / N))
    brackets = ((0, 0.2), (0.2, 0.5), (0.5, 1))
    roots = [brentq(lambda i: 1 - i - cure(i), *ends) for ends in brackets]
    found = equilibria(task_of(m))
    assert [e.infected for e in found] == pytest.approx([0, *roots], rel=1e-6)
    assert [e.stable for e in found] == [False, True, False, True]


@pytest.mark.parametrize("declared", [False, True])
def test_a_running_count_stays_out(declared):
    m, S, I, u = begin()
    cases = m.flow(S, I, (1 - u) * 0.5 * I / (S + I))
    m.flow(I, S, 0.2)
    m.flow(None, m.counter("C") if declared else m.compartment("C", 0), cases)
    free, endemic = equilibria(task_of(m))
    assert free.state == pytest.approx({"S": N, "I": 0}) and free.isolated
    assert endemic.state == pytest.approx({"S": 0.4 * N, "I": 0.6 * N}) and endemic.stable


def test_the_dead_may_pile_up_beside_an_endemic_state():
    m, S, I, u = begin()
    m.flow(S, I, (1 - u) * 0.5 * I / N)
    m.flow(I, m.compartment("D", 0), 0.18)
    turnover(m, S, I)
    found = summarise(task_of(m))
    assert found.equilibria[-1].state == pytest.approx({"S": 0.4 * N, "I": 0.06 * N})
    assert "goes on filling: D" in " ".join(found.equilibria_notes)
    assert "may be incomplete" in found.equilibria_notes[-1]


@pytest.mark.parametrize(
    ("case", "expected", "label"),
    [
        ("plain", 2.5, "with every lever at its lowest."),
        ("external", 2.5, "with every lever at its lowest and season at 0."),
        ("season", 3.5, "with every lever at its lowest and the rates of day 0."),
        ("dated", 2.5, "with every lever at its lowest and the rates of day 0."),
        ("series", 2.0, "with every lever at its lowest and the rates of day 0."),
        ("pulse", 2.5, "with every lever at its lowest and no pulses."),
    ],
)
def test_the_label_names_only_what_was_switched_off(case, expected, label):
    m, S, I, u = begin()
    m.parameter("unused", 1, "1", external=True)
    season = m.parameter("season", 0.4, "1", external=case == "external")
    factor = 1 + season * cos(m.time) if case in ("external", "season") else 1
    factor = where(m.time < 30, 1, 0.1) if case == "dated" else factor
    factor = m.series("mobility", [0.8, 0.3], "1", every=2) if case == "series" else factor
    m.flow(S, I, (1 - u) * 0.5 * factor * I / N)
    m.flow(I, S, 0.2)
    if case == "pulse":
        m.pulse(I, S, 0.5, at=0)
    found = summarise(task_of(m))
    assert found.r0 == pytest.approx(expected) and found.sentence.endswith(label)


def test_importation_that_is_not_declared_external_is_named():
    m, S, I, u = begin()
    m.flow(S, I, (1 - u) * 0.1 * I / N + 1e-4)
    m.flow(I, S, 0.2)
    found = summarise(task_of(m))
    assert "never dies out" in found.notes[0]
    (share,) = [x for x in np.roots([-0.1, 0.1 - 1e-4 - 0.2, 1e-4]) if x > 0]
    assert [e.infected for e in found.equilibria] == pytest.approx([share])


def test_strata_and_derived_values():
    m = Model("ages", time_unit="day", health_unit="QALY", wtp=1)
    age, u = m.strata("age", ["young", "old"]), m.lever("u", "1")
    people = m.parameter("people", [300, 700], "people", over=age)
    beta = m.parameter("beta", m.parameter("per_week", 0.7, "1/week") / 7, "1/day")
    S, I = (
        m.compartment("S", people - 1, role="susceptible"),
        m.compartment("I", 1, role="infected", over=age),
    )
    m.flow(S, I, (1 - u) * beta * (np.array([[3, 1], [2, 2]]) @ (I / people)))
    m.flow(I, m.compartment("R", 0, over=age), 0.2)
    m.flow(S, m.compartment("V", 0, over=age), 0.001)
    task = task_of(m).with_params({"per_week": 1.4, "people": [500, 100]})
    assert summarise(task).sentence.startswith(
        "R0 is 4.0000 at the start, before anyone has left S,"
    )


def test_covid_ages_has_the_r0_of_its_specification():
    assert epi_envs.reproduction_number("covid-ages") == pytest.approx(2.87, abs=5e-3)
    closed = {"schools": 1, "work": 1, "leisure": 1, "doses": 1}
    assert epi_envs.reproduction_number("covid-ages", closed) == pytest.approx(0.74, abs=5e-3)


@pytest.mark.parametrize("waning", [0, 0.05])
def test_a_fixed_number_of_doses_creates_nobody(waning):
    m, S, I, u = begin()
    R = m.compartment("R", 0)
    m.flow(S, I, (1 - u) * 0.5 * I / N)
    m.flow(I, R, 0.2)
    m.flow(S, R, total=200)
    m.flow(R, S, waning)
    found = summarise(task_of(m))
    immune = 200 / waning if waning else N
    assert [e.state for e in found.equilibria] == [
        pytest.approx({"S": N - immune, "I": 0, "R": immune})
    ]
    assert found.r0 == pytest.approx(0.5 if waning else 2.5)


def test_so_many_a_day():
    m, S, I, u = begin()
    m.flow(S, I, (1 - u) * 0.5 * I / N)
    m.flow(I, S, 0.2)
    m.flow(I, S, total=100)
    m.flow(S, m.compartment("V", 0), total=m.parameter("doses", 0, "people/day"))
    task = task_of(m)
    found = summarise(task)
    assert found.r0 < 0.1 and "Without that flow, R0 is 2.5000" in found.notes[0]
    roots = sorted(np.roots([-0.5 / N, 0.3, -100]))
    assert [e.state["I"] for e in found.equilibria] == pytest.approx([0, *roots])
    assert r0(task.with_params({"doses": 10})) == pytest.approx(found.r0)
