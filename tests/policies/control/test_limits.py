"""Limits on the state: the optimum keeps them or says that it cannot, and the others heed them."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.policies.control import Clairvoyant, Mpc, SolverError, optimal_plan, sweep
from epi_envs.policies.rollout import rollout


def least_suppression():
    """Miclo, Spiro and Weibull: do nothing until the cap, then hold I there until S is 1/R0."""
    at_cap = brentq(lambda s: 1 - s + np.log(s / 0.999) / 3 - 0.05, 1 / 3, 1)
    return (at_cap - 1 / 3 - np.log(3 * at_cap) / 3) / (0.1 * 0.05)


def peak_by_scipy(levels):
    now, peak = [0.999, 0.001], 0
    for (cut,) in levels:

        def slopes(_, x, beta=0.3 * (1 - cut)):
            return [-beta * x[0] * x[1], (beta * x[0] - 0.1) * x[1]]

        path = solve_ivp(slopes, (0, 3), now, t_eval=np.linspace(0, 3, 31), rtol=1e-9, atol=1e-12).y
        now, peak = path[:, -1], max(peak, path[1].max())
    return peak


def test_the_optimum_keeps_the_cap_at_the_closed_form_cost(capped_outbreak):
    plan = optimal_plan(capped_outbreak(continuous=True))
    assert peak_by_scipy(plan.levels) <= 0.05 * (1 + 1e-5)
    assert plan.objective == pytest.approx(least_suppression(), rel=0.01)


def test_the_discrete_optimum_keeps_the_cap(capped_outbreak):
    plan = optimal_plan(capped_outbreak())
    assert peak_by_scipy(plan.levels) <= 0.05 * (1 + 1e-5)
    assert plan.objective == pytest.approx(least_suppression(), rel=0.05)


def test_the_sweep_keeps_the_cap(capped_outbreak):
    swept = sweep(capped_outbreak())
    assert peak_by_scipy(swept.levels) <= 0.05 * (1 + 1e-3)
    assert swept.objective == pytest.approx(least_suppression(), rel=0.02)


def test_a_fine_for_passing_the_cap_is_avoided_as_cheaply_as_a_limit_is_kept(capped_outbreak):
    limited, fined = (
        optimal_plan(capped_outbreak(latent=True, fine=fine, continuous=True)) for fine in (0, 10)
    )
    assert fined.objective <= 1.002 * limited.objective


@pytest.mark.parametrize(("steps", "says"), [(2, "No plan can keep"), (12, "No plan was found")])
def test_a_limit_that_cannot_be_kept_is_named(capped_outbreak, steps, says):
    task = capped_outbreak(scenario={"steps": steps}, params={"beta": 1, "cap": 1100})
    with pytest.raises(SolverError, match=f"{says}.* passes beds by"):
        optimal_plan(task)


@pytest.mark.parametrize(("policy", "allowed"), [(Clairvoyant, 50), (Mpc, 1000)])
def test_those_who_plan_again_heed_the_cap(capped_outbreak, policy, allowed):
    task, seed = capped_outbreak(randomize=True), seed_for(Purpose.VALIDATION)
    blind = rollout(task, optimal_plan(task.nominal).policy(), 6, seed)
    episodes = rollout(task, policy(task), 6, seed)
    assert episodes.excess["beds"].max() <= allowed < blind.excess["beds"].max() / 5
    assert episodes.objective.mean() < 1.4 * least_suppression()
