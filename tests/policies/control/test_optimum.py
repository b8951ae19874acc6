import signal
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import make_task
from epi_envs.errors import InputError
from epi_envs.policies.baselines import best_fixed, best_threshold, do_nothing
from epi_envs.policies.control import SolverError, improved, optimal_plan, wtp_frontier
from epi_envs.policies.control.open_loop import direct, solver
from epi_envs.policies.control.open_loop.dynamic import dynamic_plans
from epi_envs.policies.control.open_loop.solver import Solver
from epi_envs.policies.control.plan import played
from epi_envs.policies.control.shooting import starts
from epi_envs.policies.control.shooting.shooter import Shooter
from epi_envs.policies.rollout import rollout

# Discrete and continuous, by a separate implementation (DOP853, IPOPT, dynamic programming).
REFERENCE = {
    "sir-stringency": (199.19, None),
    "malaria": (8.2189, 8.13429),
    "chlamydia": (1420.27, 1419.45),
    "hcv": (12075.7, 11953.8),
}


def cost(task, policy):
    return rollout(task, policy).objective[0]


def least_by_brute_force(task):
    plans = np.array(list(product(range(len(task.action_table)), repeat=task.steps)))
    simulator = Simulator(task, len(plans))
    simulator.reset()
    reward = sum(simulator.step(actions)[1][0] for actions in plans.T)
    return played(task, plans[reward.argmax()], "").objective


@pytest.mark.parametrize("env", REFERENCE)
def test_a_fresh_solve_matches_the_reference_optima(env):
    found, (discrete, continuous) = Solver(make_task(env), effort=0.3), REFERENCE[env]
    stepped, smooth = found.discrete_plan(), found.continuous_plan()
    assert stepped.objective <= discrete * 1.001
    assert smooth.objective <= stepped.objective
    assert any(attempt.converged for attempt in found.attempts)
    if continuous:
        assert smooth.objective == pytest.approx(continuous, rel=1e-5)


def test_a_users_model_gets_its_closed_form_optimum(clinic, capfd):
    best = 2 / 10 * (20 - 0.5 - np.arange(20))  # harm / price × the time left
    assert optimal_plan(clinic(continuous=True)).levels[:, 0] == pytest.approx(best, abs=5e-3)
    # Where the best level is halfway between two, either will do.
    assert np.abs(optimal_plan(clinic()).levels[:, 0] - best).max() <= 0.5 + 1e-9
    assert capfd.readouterr() == ("", "")


def test_a_budget_scales_the_closed_form_optimum(clinic):
    best = 2 / 10 * (20 - 0.5 - np.arange(20))
    unlimited = 10 / 2 * (best**2).sum() / 1000
    plan = optimal_plan(clinic(continuous=True, budget=unlimited / 4))
    assert plan.levels[:, 0] == pytest.approx(best / 2, abs=5e-3)


@pytest.mark.parametrize(
    ("env", "steps", "keywords"),
    [
        ("sir-stringency", 5, {}),
        ("sir-stringency", 5, {"reward": "thresholds"}),
        ("sir-stringency", 5, {"reward": "gdp-reff"}),
        ("malaria", 3, {"params": {"wtp": 900}}),
        ("chlamydia", 2, {}),
        ("hcv", 3, {}),
        ("hcv", 3, {"budget": 2500}),
    ],
)
def test_on_tiny_horizons_the_search_equals_brute_force(short, monkeypatch, env, steps, keywords):
    task = short(env, steps, **keywords)
    least, found = least_by_brute_force(task), Solver(task)
    assert found.discrete_plan().method.endswith("is proved to be the best.")
    assert found.discrete_plan().objective == pytest.approx(least, rel=1e-12)
    monkeypatch.setattr(starts, "MAX_EXHAUSTIVE_PLANS", 0)
    assert "not proved" in found.discrete_plan().method
    assert found.discrete_plan().objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("reward", ["net-cost", "gdp-reff", "thresholds"])
def test_dynamic_programming_alone_nears_the_stored_optimum(reward):
    task = make_task("sir-stringency", reward=reward)
    shooter = Shooter(task)
    (actions,) = shooter.space.actions(dynamic_plans(shooter))
    best = optimal_plan(task).objective
    assert played(task, actions, "").objective == pytest.approx(best, rel=2e-3)


def test_dynamic_programming_is_chosen_by_structure(clinic):
    assert len(dynamic_plans(Shooter(clinic()))) == 1
    assert len(dynamic_plans(Shooter(make_task("hcv")))) == 0


@pytest.mark.parametrize(("env", "budget"), [("sir-stringency", 20), ("hcv", 6000), ("hcv", 0)])
def test_plans_keep_a_budget_and_beat_the_baselines_under_it(short, env, budget):
    task = short(env, 20, budget=budget)
    found, fixed = Solver(task), best_fixed(task)
    stepped, smooth = found.discrete_plan(), found.continuous_plan()
    rivals = [cost(task, policy) for policy in (fixed, best_threshold(task, fixed))]
    assert smooth.objective - 1e-6 <= stepped.objective <= min(rivals) + 1e-9
    for plan, form in ((stepped, task), (smooth, replace(task, continuous=True))):
        episode = rollout(form, plan.policy())
        assert episode.totals["intervention_cost"][0] <= budget
        assert episode.objective[0] == plan.objective


@pytest.mark.parametrize("continuous", [False, True])
def test_only_free_levers_move(short, continuous):
    task = short("hcv", 12, continuous=continuous)
    both, one, none = (optimal_plan(task, free) for free in (None, ["treatment"], []))
    assert both.levels[:, 0].any() and not one.levels[:, 0].any()
    assert both.objective < one.objective < none.objective
    assert none.objective == pytest.approx(cost(task, do_nothing(task)))


def test_a_steered_lever_that_is_not_free_is_steered_down(short):
    task = short("sir-stringency", 10, continuous=True)
    assert optimal_plan(task, []).levels[:, 0] == pytest.approx(
        np.maximum(73.61 - 10 * np.arange(1, 11), 0)
    )


def test_failure_is_reported_and_never_passed_off(short, monkeypatch):
    task = short("hcv", 12, continuous=True)
    monkeypatch.setitem(direct._OPTIONS, "max_iter", 0)
    plan = Solver(task).continuous_plan()
    assert plan.method.startswith("Gradient descent") and not plan.notes
    monkeypatch.setattr(solver, "_ROUNDS", 0)
    assert Solver(task).continuous_plan().notes == [
        "IPOPT converged from no start (Maximum_Iterations_Exceeded), nor did descent settle."
    ]
    monkeypatch.setattr(solver, "polish", lambda shooter, initial, plans, *_: (plans, False))
    with pytest.raises(SolverError, match="No solver succeeded on hcv"):
        Solver(task).continuous_plan()


def test_ctrl_c_inside_ipopt_ends_the_solve(short, monkeypatch, capfd):
    adjoint, calls = Shooter.adjoint, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return adjoint(*arguments)

    monkeypatch.setattr(Shooter, "adjoint", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            Solver(short("malaria", 30))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(calls) < 10 and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("continuous", [False, True])
def test_improving_a_random_plan_reaches_the_optimum(short, continuous):
    task, random = short("hcv", 12, continuous=continuous), np.random.default_rng(0)
    actions = random.uniform(-1, 1, (12, 2)) if continuous else random.integers(25, size=12)
    best = optimal_plan(task)
    assert improved(task, actions).objective == pytest.approx(best.objective, rel=1e-3)
    assert improved(task, best.actions).objective <= best.objective


def test_the_frontier_buys_more_health_as_it_is_valued_more(short):
    task, wtps = short("sir-stringency", 40), [0, 349, 3000, 6771, 50_000]
    plans = wtp_frontier(task, wtps)
    losses = [rollout(task, plan.policy()).health_loss[0] for plan in plans]
    assert losses == sorted(losses, reverse=True) and losses[0] > 2 * losses[-1]
    alone = optimal_plan(task.with_params({"wtp": 3000}))
    assert plans[2].objective == pytest.approx(alone.objective, rel=2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: optimal_plan(make_task("hcv-uncertain")), "task.nominal"),
        (lambda: optimal_plan(make_task("hcv"), ["treatmnt"]), "Did you mean 'treatment'"),
        (lambda: optimal_plan(make_task("hcv"), "treatment"), "list of levers"),
        (lambda: improved(make_task("hcv"), np.zeros(3, int)), "one action a step"),
        (lambda: improved(make_task("hcv"), np.full(80, 25)), "from 0 to 24"),
        (lambda: wtp_frontier(make_task("hcv"), [-1]), "wtp"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
