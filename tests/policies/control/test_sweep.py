import numpy as np
import pytest

from epi_envs.envs.registry import make_task
from epi_envs.policies.control import optimal_plan, sweep
from epi_envs.policies.control.open_loop.solver import Solver
from epi_envs.policies.control.plan import played
from epi_envs.policies.policy import Schedule
from epi_envs.policies.rollout import rollout


@pytest.mark.parametrize("scenario", ["paper", "default"])
def test_the_sweep_and_ipopt_agree_on_malaria(scenario):
    task = make_task("malaria", scenario=scenario, continuous=True)
    swept, attempt = sweep(task), Solver(task).attempts[0]
    assert swept.converged and attempt.converged
    assert swept.objective == pytest.approx(
        rollout(task, Schedule(attempt.levels)).objective[0], 1e-5
    )


def test_under_linear_costs_the_switching_functions_decide():
    task = make_task("malaria", scenario="paper", reward="net-cost", continuous=True)
    swept = sweep(task)
    assert swept.converged
    assert swept.objective == pytest.approx(optimal_plan(task).objective, rel=1e-3)
    clear = 0.01 * np.abs(swept.switching).max(axis=0)
    off, on = swept.switching > clear, swept.switching < -clear
    assert off.any() and swept.levels[off] == pytest.approx(0, abs=1e-9)
    assert on.any() and swept.levels[on] == pytest.approx(1)


def test_costates_and_levels_have_their_closed_form(clinic):
    swept = sweep(clinic())
    assert swept.costates[:, 1] == pytest.approx(2 * (20 - swept.times), abs=1e-6)
    assert swept.levels[:, 0] == pytest.approx(2 / 10 * (19.5 - np.arange(20)), abs=1e-4)
    assert swept.switching == pytest.approx(0, abs=1e-3)


def test_a_budget_gets_a_costate_of_its_own(clinic):
    free = sweep(clinic())
    swept = sweep(clinic(budget=10 / 2 * (free.levels**2).sum() / 1000 / 4))
    assert swept.converged
    assert swept.levels[:-3] == pytest.approx(free.levels[:-3] / 2, rel=5e-3)


def test_a_shadow_price_is_the_cost_of_one_more_mosquito(short):
    task = short("malaria", 30, continuous=True)
    swept, actions = sweep(task), optimal_plan(task).actions
    up, down = (
        played(task.with_params({"initial_I_v": task.values["initial_I_v"] + n}), actions, "")
        for n in (100, -100)
    )
    each = (up.objective - down.objective) / 200 * task.population
    assert swept.costates[0, -1] == pytest.approx(each, rel=1e-3)


def test_a_steered_lever_and_a_held_one_stay_within_reach(short):
    task = make_task("sir-stringency", continuous=True)
    assert sweep(task).objective == pytest.approx(optimal_plan(task).objective, rel=2e-3)
    levels = sweep(short("malaria", 30), free=["treatment"]).levels
    assert levels[:, 0].any() and not levels[:, 1].any()
