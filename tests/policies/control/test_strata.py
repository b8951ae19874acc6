"""Planners for levers and costs by stratum."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

import epi_envs
from epi_envs.declare import Model
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task
from epi_envs.errors import InputError
from epi_envs.policies import baselines
from epi_envs.policies.baselines import best_fixed
from epi_envs.policies.control import national_plan, optimal_plan, selfish_plan
from epi_envs.policies.control.shooting.descent import descend
from epi_envs.policies.control.shooting.shooter import Shooter
from epi_envs.policies.control.shooting.space import Space
from epi_envs.policies.policy import Replay, Steer
from epi_envs.policies.rollout import rollout

STEPS = 4


@cache
def commons(count, own_costs=True):
    """Each town's effort costs it effort²/2 a day, and spares town j `harms[j]` for good each day.

    So in step k the best effort is the harm that is minded, times the mean time left.
    """
    m = Model("commons", time_unit="day", health_unit="QALY", wtp=1, multi_discrete=True)
    town = m.strata("town", range(count))
    harms = m.parameter("harms", list(np.linspace(1, 3, count) / (8 * count)), "1", over=town)
    prices = m.parameter("prices", list(np.linspace(1, 2, count)), "$", over=town)
    S = m.compartment("S", 0, role="susceptible")
    I = m.compartment("I", 10 * count, role="infected")
    effort = m.lever("effort", "people/day", over=town)
    m.flow(S, I, 0)
    m.flow(I, S, effort.sum() / I)
    spent, lost = prices * effort**2 / 2, harms * I
    m.costs(intervention=spent if own_costs else spent.sum())
    m.costs(health=lost if own_costs else lost.sum())
    levers = {"effort": [0, 0.25, 0.5, 0.75, 1]}
    m.scenario("default", steps=STEPS, step_length=1, levers=levers, params={"discount_rate": 0})
    return m


def known(task, group):
    return np.array([task.values[name] for name in task.model.groups[group]])


TIME_LEFT = (STEPS - 0.5 - np.arange(STEPS))[:, None]


def test_the_three_plans_are_those_of_the_closed_form():
    task = Task.create(commons(3), continuous=True)
    harms, prices = known(task, "harms"), known(task, "prices")
    best = TIME_LEFT * harms.sum() / prices
    alike = np.tile(TIME_LEFT * harms.sum() / prices.mean(), 3)
    assert optimal_plan(task).levels == pytest.approx(best, abs=2e-3)
    assert national_plan(task).levels == pytest.approx(alike, abs=2e-3)
    assert selfish_plan(task).levels == pytest.approx(TIME_LEFT * harms / prices, abs=2e-3)


def test_descent_moves_tied_levers_as_one():
    task = Task.create(commons(3), continuous=True)
    shooter = Shooter(task).within(Space(task).tied(np.array([0, 0, 2])))
    levels = descend(shooter, shooter.initial_state(), np.zeros((1, 1, STEPS, 3)), 200, 0.1)
    prices = np.array([1.25, 1.25, 2])
    assert levels[0, 0] == pytest.approx(TIME_LEFT * known(task, "harms").sum() / prices, abs=2e-3)


def test_with_discrete_levels_each_town_takes_the_one_nearest_its_own_best():
    task = Task.create(commons(3), params={"harms": [0.1, 0.2, 0.32]})
    own_best = TIME_LEFT * known(task, "harms") / known(task, "prices")
    assert selfish_plan(task).levels == pytest.approx(np.rint(4 * own_best) / 4)


def test_no_region_of_belgium_gains_by_a_reply_that_a_separate_search_finds():
    task = make_task("covid-regions-continuous")
    plan = selfish_plan(task)
    assert plan.objective == pytest.approx(1009.8, rel=0.01) and not plan.notes
    assert (plan.levels[:, 11:] == 1).all()
    nudges = 1e-4 * np.vstack([np.zeros(task.steps), np.eye(task.steps)])

    for column, region in ((3, "Brussels"), (8, "Limburg")):

        def cost_and_slopes(own, column=column, region=region):
            actions = np.tile(plan.actions, (len(nudges), 1, 1))
            actions[:, :, column] = own + nudges
            played = rollout(task, Replay(actions, each=True), len(actions))
            costs = played.totals[f"net_cost_region_{region}"]
            return costs[0], (costs[1:] - costs[0]) / 1e-4

        now, _ = cost_and_slopes(plan.actions[:, column])
        bounds, start = [(-1, 0.999)] * task.steps, np.zeros(task.steps)
        reply = minimize(cost_and_slopes, start, jac=True, bounds=bounds, options={"maxiter": 30})
        assert reply.fun == pytest.approx(now, rel=1e-3)


@pytest.fixture(scope="module")
def many():
    """Their levels combine to far more actions than a table may hold."""
    return Task.create(commons(70, own_costs=False), continuous=True, multi_discrete=False)


def test_the_best_fixed_levels_of_many_levers_take_few_rounds(many, monkeypatch):
    """A large model's searches get about as many rounds as this work allows here."""
    monkeypatch.setattr(baselines, "_SEARCH_WORK", 4e4)
    task = many.with_params({"wtp": 1.5})
    wanted = 1.5 * TIME_LEFT.mean() * known(task, "harms").sum() / known(task, "prices")
    none, found, best = (
        rollout(task, Steer(task, levels)).objective[0]
        for levels in (task.lowest, best_fixed(task).targets, wanted)
    )
    assert 0.995 < (none - found) / (none - best) <= 1


def test_the_continuous_optimum_of_many_levers(many):
    best = TIME_LEFT * known(many, "harms").sum() / known(many, "prices")
    assert optimal_plan(many).levels == pytest.approx(best, abs=5e-3)


def test_no_table_of_many_levers_is_sought_unasked(many):
    result = epi_envs.evaluate(many, skip="threshold,rule", progress=False, cache=False)
    assert set(result.table.index) == {"none", "best-fixed", "optimal"}
    assert [note for note in result.notes if "left out" in note] == [
        "staged is left out, because no table of 70 levers is simple. Name it among the policies "
        "to have it all the same."
    ]


def test_the_threshold_rule_never_multiplies_the_levels_out():
    task = Task.create(commons(9, own_costs=False), continuous=True, multi_discrete=False)
    table = epi_envs.simulate(task, "threshold")
    assert table["net_cost"].sum() < rollout(task, best_fixed(task)).objective[0]


def test_evaluate_shows_them_where_strata_bear_costs_and_else_on_request():
    quick = {"skip": "staged,rule,threshold", "progress": False, "cache": False}
    costs = epi_envs.evaluate(commons(3), **quick).table["net_cost"]
    assert costs["optimal"] < costs["national"] < costs["selfish"]
    with_budget = epi_envs.evaluate(commons(3), budget=0.01, **quick)
    assert "national" in with_budget.table.index and "selfish" not in with_budget.table.index
    assert any("selfish is left out, because a budget" in note for note in with_budget.notes)

    pooled = commons(3, own_costs=False)
    assert "national" not in epi_envs.evaluate(pooled, **quick).table.index
    asked = epi_envs.evaluate(pooled, "national", **quick).table["net_cost"]
    assert asked["national"] == pytest.approx(costs["national"])
    with pytest.raises(InputError, match="needs levers and costs by stratum"):
        epi_envs.evaluate(pooled, "selfish", **quick)
