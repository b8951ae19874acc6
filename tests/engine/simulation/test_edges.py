"""The edges of steps and episodes: one-off costs, last-day limits, exact budgets."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epi_envs
from epi_envs.declare import Model, maximum, where
from epi_envs.engine.problem import printing
from epi_envs.engine.problem.checks import check_declaration
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import create_task, make_task
from epi_envs.envs.single import EpidemicEnv
from epi_envs.errors import InputError, ModelWarning
from epi_envs.policies.control.open_loop.dynamic import dynamic_plans
from epi_envs.policies.control.shooting.shooter import Shooter

N, YEARLY = 1e6, 0.5


def sir(steps=8, levels=(0, 0.6), cut=1):
    m = Model("edges", time_unit="day", health_unit="QALY", wtp=50_000)
    S = m.compartment("S", N - 100, role="susceptible")
    I = m.compartment("I", 100, role="infected")
    u = m.lever("u", "share")
    m.flow(I, m.compartment("R", 0), 0.1)
    new = m.flow(S, I, 0.3 * (1 - cut * u) * I / N)
    params = {"discount_rate": YEARLY}
    m.scenario("default", steps=steps, step_length=7, params=params, levers={"u": list(levels)})
    return m, I, u, new


def infos(task, actions):
    env = EpidemicEnv(task)
    env.reset(seed=0)
    steps = [env.step(action)[4] for action in actions]
    return {name: np.array([info[name] for info in steps]) for name in steps[0]}


def starting(price=2e7, **keywords):
    m, _, u, new = sir(**keywords)
    m.costs(intervention=3e6 * u, health=0.02 * new)
    m.one_off(intervention=price * maximum(m.change(u), 0))
    return m


@pytest.mark.parametrize("stochastic", [False, True])
def test_a_one_off_is_charged_once_as_its_step_begins(stochastic):
    m, I, u, _ = sir()
    m.one_off(intervention=3 * N * (m.change(u) > 0), health=where(m.time >= 14, N, 0))
    m.one_off(illness=where(m.time < 1, I, 0))
    found = infos(create_task(m, stochastic=stochastic), [1, 1, 0, 1, 0, 0, 1, 1])
    weights = np.exp(-YEARLY * 7 * np.arange(8) / 365)
    assert found["intervention_cost"] == pytest.approx(3 * weights * [1, 0, 0, 1, 0, 0, 1, 0])
    assert found["health_loss"] == pytest.approx(weights * (np.arange(8) >= 2))
    assert found["illness_cost"] == pytest.approx([100 / N, *[0] * 7])
    assert "one-off intervention cost" in "".join(printing.costs(m))


def test_a_one_off_enters_the_fingerprint_and_shows_its_lever():
    plain, charged = (create_task(starting(price)) for price in (0, 1))
    assert plain.fingerprint != charged.fingerprint
    assert ["u" in EpidemicEnv(x).observation_names for x in (plain, charged)] == [False, True]


def test_a_budget_pays_for_one_offs_too():
    found = infos(create_task(starting(), budget=30, params={"discount_rate": 0}), [1, 0, 1, 1])
    # A week at the level x costs 21 x, and a rise to it 20 x.
    assert found["action_scale"] == pytest.approx([1, 1, 5.4 / 24.6, 0], abs=1e-6)
    assert 30 - 1e-6 < found["intervention_cost"].sum() <= 30


@pytest.mark.parametrize("levels", [(0.2, 0.9), (0.3, 0.8)])
def test_rounding_never_starts_a_lever_whose_lowest_level_is_not_0(levels):
    m, _, u, _ = sir(levels=levels)
    m.one_off(intervention=5 * N * (m.change(u) > 0))
    unpaid = infos(create_task(m, budget=1), [1, 1])
    lowest = infos(create_task(m, continuous=True), [[-1.0]])
    assert not unpaid["intervention_cost"].any() and not lowest["intervention_cost"].any()
    assert not epi_envs.simulate(m, continuous=True, progress=False).intervention_cost.any()


def test_a_cost_of_stopping_cannot_be_budgeted():
    m, _, u, _ = sir()
    m.one_off(intervention=abs(m.change(u)))
    with pytest.raises(InputError, match=r"No budget can be kept.*one-off"):
        create_task(m, budget=1)


def test_a_change_among_the_running_costs_names_one_off():
    m, _, u, _ = sir()
    m.costs(intervention=maximum(m.change(u), 0))
    with pytest.raises(InputError, match=r"write `m\.one_off"):
        check_declaration(m)


def test_the_planners_have_the_simulators_one_offs_and_their_slopes():
    m, I, u, new = sir()
    m.costs(health=0.02 * new)
    m.one_off(intervention=1e8 * m.change(u) ** 2, illness=where(m.time >= 21, 100 * I, 0))
    task = create_task(m, continuous=True)
    levels = np.random.default_rng(0).uniform(0.1, 0.5, (8, 1))
    shooter = Shooter(task).steadied(30)
    found = shooter.adjoint(shooter.initial_state(), levels)
    played = infos(task, levels / 0.3 - 1)["net_cost"].sum()
    assert found.totals[0] == pytest.approx(played, rel=1e-4)
    nudged = levels + 1e-6 * np.eye(8)[None, :, :, None]
    slopes = (shooter.objective_of_levels(shooter.initial_state(), nudged) - found.totals[0]) / 1e-6
    assert found.slopes.ravel() == pytest.approx(slopes[0], rel=1e-3)


def test_dynamic_programming_weighs_the_cost_of_starting(monkeypatch):
    # With a single path, a cost to go that left it out would always put the start off.
    monkeypatch.setattr("epi_envs.policies.control.open_loop.dynamic._BEAM", 1)
    plans = np.array(list(product([0.0, 1.0], repeat=14)))[None, ..., None]
    shooter = Shooter(create_task(starting(5e8, steps=14)))
    costs = shooter.objective(shooter.initial_state(), plans)[0]
    found = shooter.objective(shooter.initial_state(), dynamic_plans(shooter)[None])
    assert found.min() == pytest.approx(costs.min()) and costs.min() < costs[0]


@pytest.mark.parametrize("weeks", [1, 4, 7])
def test_a_budget_of_exactly_so_many_weeks_buys_them(weeks):
    m, _, u, new = sir()
    m.costs(intervention=where(u > 0, N, 0), health=0.02 * new)
    exact, short, more = (
        create_task(m, budget=7 * weeks + extra, params={"discount_rate": 0})
        for extra in (0, -1e-6, 1e-3)
    )
    assert np.count_nonzero(infos(exact, [1] * 8)["action_scale"]) == weeks
    assert np.count_nonzero(infos(short, [1] * 8)["action_scale"]) == weeks - 1
    always = np.ones((1, 1, 8, 1))
    costs = [(s := Shooter(task)).objective(s.initial_state(), always) for task in (exact, more)]
    assert costs[0] == pytest.approx(costs[1])


def targeted():
    m, I, u, new = sir(steps=10, levels=(0, 0.5, 0.9))
    m.costs(intervention=N * u**2, health=1e-9 * new)
    m.limit("target", where(m.time >= 70, I, 0), at_most=10)
    return m


def test_a_limit_on_the_last_day_is_seen():
    def change(_, x):
        return [-0.3 * x[0] * x[1] / N, 0.3 * x[0] * x[1] / N - 0.1 * x[1]]

    last = solve_ivp(change, (0, 70), [N - 100, 100], rtol=1e-9).y[1, -1]
    excess = infos(Task.create(targeted()), [0] * 10)["excess_target"]
    assert excess == pytest.approx([*[0] * 9, last - 10], rel=1e-4)


def test_the_optimum_just_keeps_a_limit_on_the_last_day():
    m = targeted()
    plan = epi_envs.optimal_plan(m, continuous=True, progress=False)
    assert 9.8 < epi_envs.simulate(m, plan, continuous=True, progress=False).I.iloc[-1] <= 10


def test_a_lever_may_only_improve_health():
    m, I, u, _ = sir(levels=(0, 1), cut=0)
    m.costs(intervention=5 * u * I)
    with pytest.raises(InputError, match="would change nothing"):
        check_declaration(m)
    m.costs(health=0.001 * (1 - 0.8 * u) * I)
    check_declaration(m)
    without, treated = (infos(create_task(m), [a] * 8)["health_loss"] for a in (0, 1))
    assert treated == pytest.approx(0.2 * without)


def test_an_unknown_option_of_reset_is_warned_of():
    for env in (gym.make("epi/HCV-v0"), gym.make_vec("epi/HCV-v0", 2)):
        with pytest.warns(ModelWarning, match="ignores the option 'time'"):
            env.reset(options={"time": 3})


def test_too_many_past_actions_are_refused():
    with pytest.raises(InputError, match=r"200,000 entries .* limit is 10,000"):
        gym.make("epi/HCV-v0", scenario={"steps": 100_000, "observe_past_actions": True})


def test_a_share_kept_in_a_compartment_is_pointed_to_a_counter():
    m, I, u, _ = sir()
    effect = m.compartment("effect", 0, species="policy")
    m.flow(None, effect, 5 * u)
    m.flow(I, None, 0.1 * (1 - effect))
    with pytest.raises(InputError, match=r"effect holds whole numbers.*`counter`"):
        infos(create_task(m, stochastic=True), [1] * 8)


@pytest.mark.parametrize("use", [epi_envs.simulate, epi_envs.reproduction_number, make_task])
def test_a_model_that_was_never_registered_is_checked_too(use):
    m, I, u, _ = sir(cut=0)
    with pytest.warns(ModelWarning, match="would change nothing"):
        use(m)
    m.costs(intervention=m.change(u) * I)
    with pytest.raises(InputError, match="outside `one_off`"):
        use(m)
