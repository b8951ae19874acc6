"""R0 and stability come from one disease-free state, whatever the population starts as."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epi_envs.declare import Model, total
from epi_envs.engine.equilibria.reproduction import critical_levels, r0
from epi_envs.engine.equilibria.stability import equilibria
from epi_envs.engine.equilibria.summary import summarise
from epi_envs.engine.problem.task import Task

N = 1e6


def begin(recovered=0.0, role="other"):
    m = Model("free", time_unit="day", health_unit="QALY", wtp=1)
    m.scenario("default", steps=4, step_length=1, levers={"u": [0, 0.9]})
    S = m.compartment("S", N * (1 - recovered) - 100, role="susceptible")
    I = m.compartment("I", 100, role="infected")
    return m, S, I, m.compartment("R", N * recovered, role=role), m.lever("u", "share")


@pytest.mark.parametrize("recovered", [0.3, 0.8])
@pytest.mark.parametrize("births", ["constant", "per head", "replacing each death"])
@pytest.mark.parametrize(("beta", "sigma", "live"), [(3, 0.2, True), (1.8, 0.5, False)])
def test_a_second_susceptible_class_dies_out_first(recovered, births, beta, sigma, live):
    m, S, I, R, u = begin(recovered, "susceptible")
    force = beta * (1 - u) * I / (S + I + R if live else N)
    m.flow(S, I, force)
    m.flow(R, I, sigma * force)
    m.flow(I, R, 2)
    if births == "replacing each death":
        m.flow(I, S, 0.02), m.flow(R, S, 0.02)
    else:
        m.flow(None, S, 0.02 * (N if births == "constant" else S + I + R))
        for each in (S, I, R):
            m.flow(each, None, 0.02)
    found = summarise(Task.create(m))
    assert found.r0 == pytest.approx(beta / 2.02) and "at the disease-free state" in found.sentence
    assert found.equilibria[0].state["S"] == pytest.approx(N)
    assert found.equilibria[0].stable == (beta < 2.02)


@pytest.mark.parametrize("growth", [0, 0.01])
@pytest.mark.parametrize("stages", [1, 2])
def test_a_lever_acts_through_a_stock(stages, growth):
    m, S, I, R, effect = begin()
    for stage in range(stages):
        effect = m.counter(f"effect{stage}", of=effect / 10)
        m.flow(effect, None, 1 / 10)
    m.flow(S, I, 0.3 * (1 - effect) * I / (S + I + R))
    m.flow(I, R, 0.1)
    m.flow(None, S, growth * S)
    task = Task.create(m)
    assert r0(task, {"u": 0.8}) == pytest.approx(0.6)
    assert critical_levels(task) == {"u": pytest.approx(2 / 3)}
    if not growth:
        (free,) = equilibria(task, {"u": 0.8})
        assert free.stable and free.state["effect0"] == pytest.approx(0.8)


def test_a_stock_that_infection_feeds_shapes_the_endemic_state():
    m, S, I, _, u = begin()
    fear = m.counter("fear", of=0.2 * I / N)
    m.flow(fear, None, 0.1)
    m.flow(S, I, 0.4 * (1 - u) * I / N / (1 + fear))
    m.flow(I, S, 0.1)
    free, endemic = equilibria(Task.create(m))
    # 4 (1 − i) = 1 + 2 i
    assert (free.stable, endemic.stable) == (False, True)
    assert (endemic.infected, endemic.state["fear"]) == pytest.approx((0.5, 1))


def test_a_reservoir_may_be_a_counter():
    m, S, I, R, u = begin()
    water = m.counter("water", of=0.1 * I)
    m.flow(water, None, 0.1)
    m.flow(S, I, (1 - u) * (0.2 * I + 0.5 * water) / N)
    m.flow(I, R, 0.25)
    assert r0(Task.create(m)) == pytest.approx(0.7 / 0.25)


def test_a_counter_that_finds_no_level_stays_at_its_start_and_is_named():
    m, S, I, R, u = begin()
    m.flow(S, I, 0.3 * (1 - u / (1 + m.counter("fatigue", 1, of=u))) * I / N)
    m.flow(I, R, 0.1)
    task = Task.create(m)
    assert r0(task, [0.8]) == pytest.approx(1.8)
    assert summarise(task).sentence.endswith("fatigue as at the start.")


def test_lasting_protection_of_a_closed_population_gives_both_figures():
    m, S, I, R, u = begin(role="susceptible")
    m.flow(S, I, 0.3 * (1 - u) * I / N), m.flow(R, I, 0.03 * I / N)
    m.flow(I, R, 0.1), m.flow(S, R, 0.01)
    found = summarise(Task.create(m))
    assert found.r0 == pytest.approx(3) and "R0 there is 0.3000" in found.equilibria_notes[1]


def test_the_dead_are_in_no_state_and_do_not_come_back():
    m, S, I, D, u = begin(0.4, "dead")
    m.flow(S, I, 0.5 * (1 - u) * I / N)
    m.flow(I, D, 0.1)
    task = Task.create(m)
    (free,) = equilibria(task)
    assert free.state == pytest.approx({"S": 0.6 * N, "I": 0}) and free.susceptible == 1
    assert r0(task) == pytest.approx(3)


def test_the_unburied_dead_infect_but_are_in_no_share():
    m, S, I, D, u = begin(role="dead")
    m.flow(S, I, (1 - u) * (0.1 * I + 0.3 * D) / N)
    m.flow(I, D, 0.2), m.flow(D, None, 0.2)
    m.flow(None, S, 0.01 * N), m.flow(S, None, 0.01)
    task = Task.create(m)
    assert r0(task) == pytest.approx(2)
    assert equilibria(task)[-1].infected == pytest.approx(0.025 / 0.525)


@pytest.mark.parametrize("seed", range(25))
def test_random_models_against_a_numerical_next_generation_matrix(seed):
    """The reference integrates to rest, and takes F by differences."""
    rng = np.random.default_rng(seed)
    classes, stages = rng.integers(2, 5), rng.integers(1, 4)
    mu, lag, level = 10 ** rng.uniform(-4.5, -1.5), rng.uniform(2, 30), rng.uniform(0, 0.9)
    born = rng.dirichlet(np.ones(classes)) * (np.arange(classes) < rng.integers(1, classes + 1))
    born /= born.sum()
    moves = 10 ** rng.uniform(-4, -1, (classes,) * 2) * (rng.random((classes,) * 2) < 0.3)
    np.fill_diagonal(moves, 0)
    risk, beta, onward = (rng.uniform(0.05, 1, n) for n in (classes, stages, stages))
    per_head, live = rng.random(2) < 0.5
    starts = N * rng.dirichlet(np.ones(classes))

    def rates(S, I, effect):
        people = sum(S) + sum(I)
        force = (1 - effect) * sum(b * x for b, x in zip(beta, I, strict=True))
        return mu * (people if per_head else 1.3 * N), force / (people if live else N)

    m = Model("random", time_unit="day", health_unit="QALY", wtp=1)
    m.scenario("default", steps=4, step_length=1, levers={"u": [0, 0.9]})
    S = [m.compartment(f"S{i}", x, role="susceptible") for i, x in enumerate(starts)]
    I = [m.compartment(f"I{i}", 0, role="infected") for i in range(stages)]
    D = m.compartment("D", 1000, role="dead")
    effect = m.counter("effect", rng.choice([0, 0.5]), of=m.lever("u", "share") / lag)
    m.flow(effect, None, 1 / lag)
    births, force = rates(S, I, effect)
    m.counter("cases", of=total(m.flow(x, I[0], r * force) for x, r in zip(S, risk, strict=True)))
    for i, x in enumerate(S):
        m.flow(None, x, born[i] * births)
        for j in np.flatnonzero(moves[i]):
            m.flow(x, S[j], moves[i, j])
    for x, after, rate in zip(I, [*I[1:], S[-1]], onward, strict=True):
        m.flow(x, after, rate)
    for x in (*S, *I):
        m.flow(x, D, mu)

    def slopes(_, x):
        s, none = x[:-1], np.zeros(stages)
        change = born * rates(s, none, 0)[0] + s @ moves - s * (moves.sum(axis=1) + mu)
        return [*change, (level - x[-1]) / lag]

    run = solve_ivp(slopes, (0, 40 / mu + 40 * lag), [*starts, 0], "LSODA", rtol=1e-10, atol=1e-9)
    *rest, held = run.y[:, -1]
    F = np.zeros((stages, stages))
    F[0] = [rates(rest, 1e-6 * one, held)[1] * (risk @ rest) / 1e-6 for one in np.eye(stages)]
    V = np.diag(onward + mu) - np.diag(onward[:-1], -1)
    expected = np.abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max()

    task = Task.create(m)
    assert r0(task, [level]) == pytest.approx(expected, rel=1e-5)
    free = equilibria(task, [level])[0]
    assert [free.state[f"S{i}"] for i in range(classes)] == pytest.approx(rest, abs=1e-5 * N)
    assert (free.kind, free.stable) == ("disease-free", expected < 1)


def test_r0_in_a_world_sees_the_true_effect_of_a_lever():
    m, S, I, R, u = begin()
    m.flow(S, I, 0.3 * (1 - u) * I / N), m.flow(I, R, 0.1)
    assert r0(Task.create(m, world={"effect": 0.5}), [0.8]) == pytest.approx(1.8)
    assert summarise(Task.create(m, robust=True)).r0 == pytest.approx(3)
