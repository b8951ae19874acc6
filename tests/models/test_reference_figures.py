"""Against figures from a separate implementation (DOP853 at a tolerance of 1e-10), and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epi_envs.engine.problem.scenario import scenario_names
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import BUILT_IN, declaration, make_task
from epi_envs.policies.baselines import best_fixed, do_nothing, scenario_policies
from epi_envs.policies.policy import Schedule
from epi_envs.policies.rollout import rollout


def states(task, *levels):
    return rollout(task, Schedule([levels]), record=True).trajectories.states[:, 0]


@pytest.mark.parametrize(
    ("env", "nothing", "fixed", "levels"),
    [
        ("sir-stringency", 458.741, 247.767, [85]),
        ("malaria", 13.0383, 9.58389, [0.001, 0.0265]),
        ("chlamydia", 7973.87, 1592.92, [0.65, 0.9]),
        ("hcv", 35637.5, 13286.4, [0.57, 0.2]),
    ],
)
def test_doing_nothing_and_the_best_fixed_levels(env, nothing, fixed, levels):
    task = make_task(env)
    best = best_fixed(task)
    assert best.targets.tolist() == levels
    assert rollout(task, best).objective[0] == pytest.approx(fixed, rel=1e-5)
    assert rollout(task, do_nothing(task)).objective[0] == pytest.approx(nothing, rel=1e-5)


def test_sir_peak_and_final_size():
    S, I, _ = states(make_task("sir-stringency", scenario="paper"), 73.61).T
    assert I.argmax() == 219
    assert (I.max(), S[-1]) == pytest.approx((149_431_008, 424.233e6), rel=1e-5)


def test_sir_without_a_vaccine_charges_the_epidemic_still_to_come():
    charged = make_task("sir-stringency", params={"vaccine_at_horizon": 0})
    S, I, R = states(charged, 85)[-1]
    start = {"initial_S": S, "initial_I": I, "initial_R": R, "discount_rate": 0}
    open_ended = make_task("sir-stringency", scenario={"steps": 2000}, params=start)
    loss = rollout(open_ended, Schedule([[28.7]])).totals["health_loss"][0]
    (burden,) = charged.evaluate([charged.equations.burdens["health"]], [S, I, R])
    assert burden / charged.population == pytest.approx(loss, rel=1e-4)


@pytest.mark.parametrize(
    ("treatment", "expected"),
    [
        (0, [13.7926, 330.000, 147.072, 2277.21, 69004.9]),
        (0.1904, [31.6478, 343.616, 276.824, 2908.45, 68373.7]),
    ],
)
def test_malaria_on_day_100(treatment, expected):
    last = states(make_task("malaria", scenario="paper"), treatment, 0)[-1]
    assert last == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("screening", "expected"),
    [(0.35, [13.808, 13.951, 14.056, 14.304]), (0.85, [9.126, 6.650, 5.086, 1.331])],
)
def test_chlamydia_prevalence(screening, expected):
    counts = states(make_task("chlamydia", scenario="paper"), screening, 0.5)[[12, 24, 36, 120]]
    assert counts[:, 2:4].sum(axis=1) / 80 == pytest.approx(expected, abs=6e-4)


def test_chlamydia_current_practice():
    task = make_task("chlamydia")
    cost = rollout(task, scenario_policies(task)["current-practice"]).objective[0]
    assert cost == pytest.approx(5767.03, rel=1e-5)


@pytest.mark.parametrize(("sharing", "peak", "when"), [(10, 67.9, 24.9), (20, 73.7, 9.5)])
def test_hcv_carriers_peak(sharing, peak, when):
    fine = {"extends": "paper", "steps": 1200, "step_length": 0.1, "substeps": 1}
    _, _, C, R = states(make_task("hcv", scenario=fine, params={"sharing_rate": sharing}), 0, 0).T
    assert C.max() / 100 == pytest.approx(peak, abs=0.05)
    assert C.argmax() / 10 == pytest.approx(when, abs=0.11)
    if sharing == 10:
        assert np.argmax(R > C) / 10 == pytest.approx(60.3, abs=0.11)


@pytest.mark.parametrize(
    ("env", "scenario"),
    [(env, name) for env in BUILT_IN for name in scenario_names(declaration(env))],
)
def test_random_actions_agree_with_an_adaptive_solver(env, scenario):
    task = make_task(env, scenario=scenario)
    simulator, random = Simulator(task, 3), np.random.default_rng(0)
    simulator.reset(0)
    exact, length = simulator.state.T, task.scenario.step_length
    everyone = exact[:, 0].sum()

    def slope(time, flat):
        state = flat.reshape(exact.shape)
        return np.ravel(task.evaluate(task.equations.derivative, state, simulator.levels.T, time))

    for step in range(min(task.steps, 160)):
        if task.multi_discrete:
            simulator.step(random.integers(task.choices, size=(3, len(task.choices))))
        else:
            simulator.step(random.integers(len(task.action_table), size=3))
        span = (step * length, (step + 1) * length)
        solved = solve_ivp(slope, span, exact.ravel(), "DOP853", rtol=1e-8, atol=1e-10 * everyone)
        exact = solved.y[:, -1].reshape(exact.shape)
        assert np.abs(simulator.state.T - exact).max() < 1e-5 * everyone


@pytest.mark.parametrize("assortativity", [0, 0.4, 1])
def test_two_equal_groups_are_one_group(assortativity):
    one = make_task("hcv", scenario="paper", params={"mu": 0.05})
    rates = {"sharing_rate_low": 10, "sharing_rate_high": 10, "mu_low": 0.05, "mu_high": 0.05}
    two = make_task(
        "hcv-two-groups", scenario="paper", params={**rates, "assortativity": assortativity}
    )
    levels = np.random.default_rng(0).uniform(0, [0.76, 0.2], (one.steps, 2))
    whole = rollout(one, Schedule(levels), record=True)
    split = rollout(two, Schedule(levels[:, [0, 0, 1]]), record=True)
    merged = split.trajectories.states.reshape(-1, 2, 4).sum(axis=1)
    assert merged == pytest.approx(whole.trajectories.states[:, 0], abs=0.01)
    for name, total in whole.totals.items():
        assert split.totals[name] == pytest.approx(total, rel=1e-5)


@pytest.mark.parametrize("env", ["hcv", "hcv-two-groups"])
def test_hcv_starts_in_its_endemic_state(env):
    task = make_task(env)
    counts = states(task, *[0] * len(task.levers))
    assert counts[-1] == pytest.approx(counts[0], abs=1.5)
