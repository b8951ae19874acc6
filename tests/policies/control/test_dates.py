"""The planners on a model in which time matters in every way that can be declared."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epi_envs.declare import Model, exp, where
from epi_envs.engine.problem.task import Task
from epi_envs.policies.control import optimal_plan, sweep
from epi_envs.policies.control.shooting import programs
from epi_envs.policies.control.shooting.accuracy import fitted_shooter
from epi_envs.policies.policy import Replay
from epi_envs.policies.rollout import rollout

STEPS, WEEK, PEOPLE = 8, 7, 1e6
MOBILITY = np.random.default_rng(0).uniform(0.5, 1.5, STEPS * WEEK)
KINDS = ["window", "series", "pulse", "total", "swing"]


def swing(time, exp):
    return 1 + 8 * exp(-(((time - 17.2) / 0.4) ** 2))


@cache
def dated(kind):
    m = Model(f"dated-{kind}", time_unit="day", health_unit="QALY", wtp=40)
    S = m.compartment("S", PEOPLE - 2000, role="susceptible")
    I = m.compartment("I", 2000, role="infected")
    V, effort = m.compartment("V", 0), m.lever("effort", "share")
    beta = 0.3 * (1 - 0.5 * effort)
    if kind == "series":
        beta *= m.series("mobility", MOBILITY.tolist(), every=1)
    if kind == "swing":
        beta *= swing(m.time, exp)
    infection = m.flow(S, I, beta * I / PEOPLE)
    m.flow(I, None, 0.1)
    if kind == "window":
        m.flow(S, V, where((m.time >= 25) & (m.time < 26), effort, 0))
    if kind == "pulse":
        m.costs(intervention=3 * m.pulse(S, V, 0.4 * effort, at=14, every=17.5))
    if kind == "total":
        m.costs(intervention=3 * m.flow(S, V, total=60_000 * effort))
    m.costs(intervention=PEOPLE * effort**2)
    m.burden(health=m.counter("cases", of=infection))
    levers = {"effort": {"levels": [0, 0.5, 1]}}
    m.scenario("default", steps=STEPS, step_length=WEEK, levers=levers, params={"discount_rate": 0})
    return Task.create(m, continuous=True)


def cost_by_scipy(kind, efforts):
    def slopes(time, x, day, effort):
        beta = 0.3 * (1 - 0.5 * effort) * (MOBILITY[int(day)] if kind == "series" else 1)
        new = beta * (swing(time, np.exp) if kind == "swing" else 1) * x[0] * x[1] / PEOPLE
        reached = effort * x[0] * (kind == "window" and int(day) == 25)
        doses = 60_000 * effort * (kind == "total" and x[0] > 0)
        return [-new - reached - doses, new - 0.1 * x[1], 40 * new + 3 * doses + PEOPLE * effort**2]

    x = np.array([PEOPLE - 2000, 2000, 0])
    for day, end in pairwise(sorted({*range(STEPS * WEEK + 1), 31.5})):
        effort = efforts[int(day // WEEK)]
        if kind == "pulse" and day in (14, 31.5, 49):
            x += 0.4 * effort * x[0] * np.array([-1, 0, 3])
        x = solve_ivp(slopes, (day, end), x, "DOP853", args=(day, effort), rtol=1e-10).y[:, -1]
    return x[2] / PEOPLE


@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_is_that_of_an_independent_integration(kind):
    shooter, random = fitted_shooter(dated(kind)), np.random.default_rng(1)
    efforts, change = random.uniform(0.3, 0.9, STEPS), 1e-3 * random.normal(size=STEPS)
    found = shooter.adjoint(shooter.initial_state(), efforts[:, None])
    up, down = (cost_by_scipy(kind, efforts + x) for x in (change, -change))
    assert found.totals[0] == pytest.approx((up + down) / 2, rel=5e-4)
    slopes = found.slopes[0, :, 0]
    size = np.abs(slopes * change).sum()
    assert slopes @ change == pytest.approx((up - down) / 2, abs=2e-3 * size)


@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_and_the_sweep_agree_and_cost_what_they_say(kind):
    plan, swept = optimal_plan(dated(kind)), sweep(dated(kind))
    assert plan.objective == pytest.approx(cost_by_scipy(kind, plan.levels[:, 0]), rel=1e-4)
    assert swept.converged and not plan.notes
    assert swept.objective == pytest.approx(plan.objective, rel=1e-4)


@pytest.mark.parametrize("kind", ["pulse", "total"])
def test_a_budget_cuts_doses_as_it_does_in_the_simulator(kind, monkeypatch):
    # With the planners' few halvings a crumb is left, which buys much where costs are squares.
    monkeypatch.setattr(programs, "_HALVINGS", 30)
    task, levels = replace(dated(kind), budget=12), np.full((1, STEPS, 1), 0.8)
    shooter, episode = fitted_shooter(task), rollout(task, Replay(levels, True, each=True))
    assert episode.totals["intervention_cost"][0] == pytest.approx(12)
    (planned,) = shooter.objective_of_levels(shooter.initial_state(), levels[None])
    assert planned == pytest.approx(episode.objective, rel=5e-4)
