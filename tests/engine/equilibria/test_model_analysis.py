"""R0, equilibria and critical levels against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from epi_envs.declare import Model
from epi_envs.engine.equilibria.reproduction import critical_levels, r0
from epi_envs.engine.equilibria.stability import equilibria
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import total
from epi_envs.envs.registry import make_task
from epi_envs.errors import InputError


def declared(add_flows):
    """S and I, a lever u from 0 to 1, and whatever `add_flows` joins them with."""
    m = Model("mine", time_unit="day", health_unit="QALY", wtp=1)
    S = m.compartment("S", 990, role="susceptible")
    I = m.compartment("I", 10, role="infected")
    add_flows(m, S, I, m.lever("u", "1"))
    m.scenario("default", steps=5, step_length=1, levers={"u": {"levels": [0, 1]}})
    return Task.create(m)


def malaria_r0(v, u1=0, u2=0):
    """The paper's formula, at the disease-free N."""
    exit_rate = v["a"] + u1 + v["mu_h"] + v["delta_h"] - v["kappa"]
    top = v["beta_vh"] * v["lambda_h"] * v["beta_hv"] * v["lambda_v"]
    return math.sqrt(top / (v["mu_h"] * exit_rate)) / (v["lambda_h"] / v["mu_h"] * (u2 + v["mu_v"]))


def hcv_r0(k, mu, u1=0, u2=0):
    return k * (1 - u1) / (5 + mu) * (0.3 + 0.03 * 0.8 * 5 / (0.01 + mu + 0.95 * u2))


@given(st.floats(0.13, 2), st.floats(0.01, 1), st.floats(0, 100))
def test_sir_r0_is_transmission_over_removal(beta, gamma, s):
    task = make_task("sir-stringency", params={"beta": beta, "gamma": gamma})
    assert r0(task, [s]) == pytest.approx((beta - 0.00116877 * s) / gamma, rel=1e-9)


@given(st.sampled_from(["paper", "default"]), st.floats(0, 1), st.floats(0, 1))
def test_malaria_r0_is_the_papers_formula(scenario, u1, u2):
    task = make_task("malaria", scenario=scenario)
    found = r0(task, {"treatment": u1, "prevention": u2})
    assert found == pytest.approx(malaria_r0(task.values, u1, u2), rel=1e-6)


@given(st.floats(1, 50), st.floats(0, 0.2), st.floats(0, 0.76), st.floats(0, 0.2))
def test_hcv_r0_sums_the_acute_and_chronic_phases(k, mu, u1, u2):
    task = make_task("hcv", params={"sharing_rate": k, "mu": mu})
    assert r0(task, [u1, u2]) == pytest.approx(hcv_r0(k, mu, u1, u2), rel=1e-8)


@pytest.mark.parametrize("scenario", ["paper", "default"])
def test_proportionate_mixing_weights_each_group_by_its_sharing(scenario):
    task = make_task("hcv-two-groups", scenario=scenario)
    k = (0.37 * 3.5**2 + 0.63 * 86**2) / (0.37 * 3.5 + 0.63 * 86)
    assert r0(task) == pytest.approx(hcv_r0(k, task.values["mu_low"]), rel=1e-6)


def test_critical_levels_are_the_closed_forms():
    sir = critical_levels(make_task("sir-stringency"))
    assert sir == {"stringency": pytest.approx((0.143498 - 0.04318) / 0.00116877)}
    task = make_task("malaria", scenario="paper")
    prevention = (malaria_r0(task.values) - 1) * task.values["mu_v"]
    assert critical_levels(task) == {"treatment": None, "prevention": pytest.approx(prevention)}
    mild = make_task("hcv", params={"sharing_rate": 1})
    assert critical_levels(mild) == {"sharing_reduction": 0, "treatment": 0}


def test_hcv_endemic_state_is_the_closed_form():
    free, endemic = equilibria(make_task("hcv"))
    S = 10_000 / hcv_r0(10, 0.05)
    A = 0.05 * (10_000 - S) / 5.05
    assert free.state == pytest.approx({"S": 10_000, "A": 0, "C": 0, "R": 0})
    assert list(endemic.state.values())[:3] == pytest.approx([S, A, 4 * A / 0.06], rel=1e-6)
    assert (free.stable, endemic.stable, endemic.isolated) == (False, True, True)


@pytest.mark.parametrize(
    ("env", "scenario"),
    [("malaria", "paper"), ("malaria", "default"), ("chlamydia", "default"),
     ("hcv-two-groups", "default")],
)  # fmt: skip
def test_a_long_run_ends_at_the_stable_endemic_state(env, scenario):
    task = make_task(env, scenario=scenario)
    free, endemic = equilibria(task)
    closed = task.with_params({p.name: 0 for p in task.model.parameters.values() if p.external})
    run = solve_ivp(
        lambda _, state: closed.evaluate(closed.equations.derivative, state),
        (0, -25 / endemic.growth),
        closed.evaluate(closed.equations.state),
        method="LSODA",
        rtol=1e-8,
    )
    assert list(endemic.state.values()) == pytest.approx(run.y[:, -1], rel=1e-4)
    assert endemic.stable and not free.stable


@pytest.mark.parametrize(("stringency", "stable"), [(0, False), (100, True)])
def test_a_closed_sir_model_has_a_continuum_and_no_endemic_state(stringency, stable):
    (free,) = equilibria(make_task("sir-stringency"), [stringency])
    assert free.state == pytest.approx({"S": 1_417_173_120, "I": 0, "R": 0})
    assert (free.kind, free.stable, free.isolated) == ("disease-free", stable, False)


@pytest.mark.parametrize("reproduction", [0.5, 0.99, 1.01, 1.2, 15])
def test_measles_with_slow_births_and_vaccination(reproduction):
    mu = 1 / (70 * 365)

    def flows(m, S, I, u):
        R = m.compartment("R", 0)
        N = S + I + R
        m.flow(S, I, reproduction * (0.1 + mu) * I / N)
        m.flow(I, R, 0.1)
        m.flow(None, S, mu * N * (1 - u))
        m.flow(None, R, mu * N * u)
        for each in (S, I, R):
            m.flow(each, None, mu)

    task = declared(flows)
    assert critical_levels(task)["u"] == pytest.approx(max(0, 1 - 1 / reproduction), abs=1e-6)
    found = equilibria(task)
    assert [e.stable for e in found] == ([False, True] if reproduction > 1 else [True])
    assert found[-1].state["S"] == pytest.approx(1000 / max(reproduction, 1), rel=1e-5)
    assert found[-1].isolated


def test_a_backward_bifurcation_has_an_unstable_threshold():
    def flows(m, S, I, u):
        m.flow(S, I, 0.8 * (1 + 4 * I / 1000) * I / 1000)
        m.flow(I, S, 1 + u)

    found = equilibria(declared(flows))
    low, high = sorted(np.roots([-3.2, 2.4, -0.2]))
    assert [e.state["I"] for e in found] == pytest.approx([0, 1000 * low, 1000 * high])
    assert [e.stable for e in found] == [True, False, True]


@pytest.mark.parametrize("births", [0, 0.02])
def test_a_population_that_never_settles_is_taken_at_its_start(births):
    def flows(m, S, I, u):
        m.flow(S, I, 0.3 * I / (S + I))
        m.flow(I, None, 0.1 + u)
        m.flow(None, S, births * S)
        m.flow(S, None, 0.01)

    assert r0(declared(flows)) == pytest.approx(3)
    assert "disease-free" not in [e.kind for e in equilibria(declared(flows))]


def test_lifelong_infection_has_an_infinite_r0_but_lifelong_isolation_does_not():
    def flows(m, S, I, u):
        m.flow(S, I, 0.3 * I / 1000)
        m.flow(I, m.compartment("Q", 0, role="infected"), u)

    task = declared(flows)
    assert r0(task) == math.inf
    assert critical_levels(task) == {"u": pytest.approx(0.3)}
    assert [e.kind for e in equilibria(task, [0.1])] == ["disease-free"]
    assert equilibria(task)[-1].state["I"] == pytest.approx(1000)


def test_160_compartments_in_closed_age_groups():
    rng = np.random.default_rng(0)
    contacts, sizes = rng.uniform(0, 0.02, (40, 40)), rng.uniform(500, 2000, 40)
    m = Model("ages", time_unit="day", health_unit="QALY", wtp=1)
    u = m.lever("u", "1")
    roles = {"S": "susceptible", "E": "infected", "I": "infected", "R": "other"}
    groups = [
        [m.compartment(f"{n}{i}", size / 4, role=role) for n, role in roles.items()]
        for i, size in enumerate(sizes)
    ]
    for row, (S, E, I, R) in zip(contacts, groups, strict=True):
        m.flow(S, E, (1 - u) * total(c * g[2] for c, g in zip(row / sizes, groups, strict=True)))
        m.flow(E, I, 0.3)
        m.flow(I, R, 0.1)
        m.flow(R, S, 0.01)
    m.scenario("default", steps=5, step_length=1, levers={"u": {"levels": [0, 1]}})
    task = Task.create(m)

    expected = max(abs(np.linalg.eigvals(contacts / 0.1)))
    assert r0(task) == pytest.approx(expected)
    assert critical_levels(task)["u"] == pytest.approx(1 - 1 / expected)
    free, endemic = equilibria(task)
    state = np.reshape(list(endemic.state.values()), (40, 4))
    assert state.sum(axis=1) == pytest.approx(sizes, rel=1e-6)
    assert state[:, 0] * (contacts @ (state[:, 2] / sizes)) == pytest.approx(0.1 * state[:, 2])
    assert endemic.stable and endemic.isolated and not free.stable


@pytest.mark.parametrize(
    ("levers", "message"),
    [({"treatmnt": 1}, "Did you mean 'treatment'"), ([1], "one level"), ([0, math.nan], "finite")],
)
def test_bad_levels_are_refused(levers, message):
    with pytest.raises(InputError, match=message):
        r0(make_task("hcv"), levers)


def test_among_many_strata_the_one_lever_that_suffices_is_found():
    m = Model("towns", time_unit="day", health_unit="QALY", wtp=1)
    town = m.strata("town", range(31))
    S = m.compartment("S", 100, role="susceptible", over=town)
    I = m.compartment("I", 1, role="infected", over=town)
    r0s = town.of([0.5] * 20 + [4] + [0.5] * 10)
    m.flow(S, I, r0s * (1 - m.lever("u", "share", over=town)) * I / (S + I))
    m.flow(I, S, 1)
    m.scenario("default", steps=2, step_length=1, levers={"u": [0, 1]})
    found = {name: x for name, x in critical_levels(Task.create(m)).items() if x is not None}
    assert found == pytest.approx({"u_20": 1 - 1 / 4})
