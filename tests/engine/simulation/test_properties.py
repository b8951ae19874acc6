"""What holds for any parameters, actions and budget."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epi_envs import InputError
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.engine.simulation.threads import Splitter
from epi_envs.envs.registry import BUILT_IN, make_task
from epi_envs.policies.baselines import best_fixed, best_threshold, do_nothing
from epi_envs.policies.policy import Replay, Schedule, Steer
from epi_envs.policies.rollout import rollout

PAPERS = [name for name in BUILT_IN if name != "covid-ages"]
envs, seeds = st.sampled_from(PAPERS), st.integers(0, 2**32)
SHORT = {"steps": 12}


def random_plan(task, seed):
    random = np.random.default_rng(seed)
    if task.multi_discrete:
        return Replay(random.integers(task.choices, size=(task.steps, len(task.levers))))
    return Replay(random.integers(len(task.action_table), size=task.steps))


@given(envs, seeds, st.booleans())
def test_rates_a_hundred_times_off_leave_people_whole(env, seed, stochastic):
    task, random = (
        make_task(env, scenario=SHORT, stochastic=stochastic),
        np.random.default_rng(seed),
    )
    rates = [p.name for p in task.model.parameters.values() if p.unit.startswith("1/")]
    rates = [name for name in rates if name != "kappa"]
    task = task.with_params(
        {name: task.values[name] * 10 ** random.uniform(-2, 2) for name in rates}
    )
    played = rollout(task, random_plan(task, seed), record=True)
    states = played.trajectories.states[:, 0]
    assert (states >= 0).all()
    assert np.isfinite(played.objective).all()
    if env != "malaria":
        assert states.sum(axis=1) == pytest.approx(states[0].sum(), rel=1e-9)


@given(envs, seeds, st.floats(0, 1.2), st.booleans())
def test_spending_never_passes_the_budget(env, seed, share, stochastic):
    free = make_task(env, scenario=SHORT, stochastic=stochastic)
    plan = random_plan(free, seed)
    wanted = rollout(free, plan, seed=seed).totals["intervention_cost"][0]
    budget = share * wanted
    task = make_task(env, scenario=SHORT, stochastic=stochastic, budget=budget)
    results = rollout(task, plan, seed=seed, record=True).trajectories.results
    spent = np.cumsum(results["intervention_cost"])
    assert spent.max() <= budget
    assert spent[-1] == pytest.approx(min(budget, wanted), abs=1e-3 * wanted)
    assert results["budget_left"][:, 0] == pytest.approx(budget - spent, abs=1e-9 * wanted)
    if abs(share - 1) > 1e-9:
        assert (results["action_scale"].min() < 1) == (share < 1)


@given(envs, seeds, st.floats(0.1, 1000))
def test_costs_a_head_do_not_depend_on_the_population(env, seed, factor):
    task = make_task(env, scenario=SHORT)
    larger = task.with_params({"population": factor * task.population})
    costs = [rollout(each, random_plan(task, seed)).objective for each in (task, larger)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-6)


@pytest.mark.parametrize("env", BUILT_IN)
def test_results_do_not_depend_on_the_integration_step(env):
    tasks = [make_task(env), make_task(env, scenario={"substeps": 64})]
    coarse, fine = (rollout(task, random_plan(task, 0)).objective for task in tasks)
    assert coarse == pytest.approx(fine, rel=1e-5)


def test_stiff_rates_get_more_substeps_and_then_a_refusal():
    quick = make_task("chlamydia", params={"treatment_days": 0.01})
    states = rollout(quick, Schedule([[1, 0.5]]), record=True).trajectories.states[-1, 0]
    treated_at_once = (1.027 * states[2] + 1.064 * states[3]) * 0.01 / 365
    assert states[4] == pytest.approx(treated_at_once, rel=1e-3)
    hopeless = make_task("chlamydia", params={"treatment_days": 1e-9})
    with pytest.raises(InputError, match="too fast to integrate"):
        rollout(hopeless, do_nothing(hopeless))


@pytest.mark.parametrize(("before", "after"), [(1, 4), (4, 1), (2, 4)])
def test_a_batch_settles_on_the_quickest_number_of_threads(monkeypatch, before, after):
    now, quickest, split = [0.0], before, Splitter(4)
    monkeypatch.setattr("epi_envs.engine.simulation.threads.perf_counter", lambda: now[0])

    def run(thread, first, end):
        if thread == 0:
            now[0] += 1.0 if end == 8 // quickest else 1.5
        return end - first

    for quickest in (before, after):
        parts = [split(run, 8) for _ in range(600)]
        assert parts[300:].count([8 // quickest] * quickest) > 285


def test_threads_change_nothing():
    task = make_task("malaria-uncertain")
    actions = np.random.default_rng(0).integers(25, size=5003)
    outcomes = []
    for threads in (1, 2):
        simulator = Simulator(task, 5003, threads)
        simulator.reset(1)
        # Every step counts, since only the first is sure to be split.
        outcomes.append([part for _ in range(3) for part in simulator.step(actions)])
    for alone, split in zip(*outcomes, strict=True):
        assert np.array_equal(alone, split)


def test_the_sir_rewards_follow_their_formulas():
    quartic = np.poly1d([1.86904950e-06, -4.93161348e-04, 4.47470261e-02, -1.71334921, 123.142928])
    scaled = (quartic(63.61) - quartic(100)) / (quartic(0) - quartic(100))
    for reward in ("gdp-reff", "thresholds"):
        simulator = Simulator(make_task("sir-stringency", scenario="paper", reward=reward))
        simulator.reset(0)
        got = simulator.step(0)[1][0, 0]
        transmission = 0.03925422815833437 - 1.7905485677020872e-7 * 63.61
        r_eff = transmission * simulator.state[0, 0] / (0.022659519392619114 * 1_417_173_120)
        assert r_eff > 1.5
        expected = scaled - 4 * r_eff if reward == "gdp-reff" else -20 * r_eff - 2000 - 8 * 10
        assert got == pytest.approx(expected)


def test_the_quadratic_reward_is_the_discounted_integral_of_the_papers_objective():
    fine = {"extends": "paper", "steps": 1000, "step_length": 0.01}
    played = rollout(make_task("malaria", scenario=fine), Schedule([[0.5, 0.1]]), record=True)
    _, I_h, _, S_v, I_v = played.trajectories.states[:, 0].T
    days = np.arange(1001) * 0.01
    rate = (I_h + S_v + I_v + 1.5 * 0.5**2 + 3 * 0.1**2) * np.exp(-0.03 * days / 365)
    assert played.objective[0] == pytest.approx(np.trapezoid(rate, days), rel=1e-6)


@pytest.mark.parametrize("env", ["sir-stringency", "chlamydia-continuous", "hcv-uncertain"])
def test_the_threshold_rule_improves_on_fixed_levels(env):
    task = make_task(env)
    fixed = best_fixed(task)
    policies = (best_threshold(task, fixed), fixed, Steer(task, [x.high for x in task.levers]))
    costs = [rollout(task, policy, 50).objective.mean() for policy in policies]
    assert costs[0] < costs[1] < costs[2]


@pytest.mark.parametrize("discount", [0.03, 1.0])
def test_seasons_and_discounting_follow_their_closed_forms(discount):
    """Nobody is infected or born, so mosquitoes obey a linear equation, and people stay."""
    still = dict.fromkeys(["initial_I_h", "initial_I_v", "importation", "lambda_h", "mu_h"], 0)
    task = make_task(
        "malaria", scenario={"steps": 12, "step_length": 91, "substeps": 1},
        params={**still, "mu_v": 0.01, "seasonality": 1, "discount_rate": discount},
    )  # fmt: skip
    days, turning, values = np.arange(13) * 91.0, 2 * np.pi / 365, task.values
    wave = np.exp(1j * turning * days) / (0.01 + 1j * turning)
    settled = values["lambda_v"] * (1 / 0.01 + wave.real)
    exact = settled + (values["initial_S_v"] - settled[0]) * np.exp(-0.01 * days)
    states = rollout(task, Schedule([[0, 0]]), record=True).trajectories.states
    assert states[:, 0, 3] == pytest.approx(exact, rel=1e-6)

    steady = Schedule([[0, task.levers[1].high]])
    undiscounted = rollout(task.with_params({"discount_rate": 0}), steady).objective
    decay = discount * days[-1] / 365
    expected = undiscounted * -np.expm1(-decay) / decay
    assert rollout(task, steady).objective == pytest.approx(expected, rel=1e-8)
