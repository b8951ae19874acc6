"""Scenarios that start on a later date, take up an epidemic under way, or carry joint draws."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import epi_envs
from epi_envs import InputError, ModelWarning
from epi_envs.analysis.sensitivity import analyse
from epi_envs.declare import Model, cos, where
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.policies.baselines import do_nothing

UNCERTAIN = {"randomize": True, "surveillance": True}
DRAWS = {"beta": [0.2, 0.3, 0.7], "gamma": [0.1, 0.2, 0.3]}


def dated_model():
    """It has all that depends on the clock, and a rate that reads a derived starting count."""
    m = Model("dated", time_unit="day", health_unit="QALY", wtp=1000)
    seed = m.parameter("seed", 100, "people", scales=True)
    S = m.compartment("S", m.parameter("N", 1e5, "people", scales=True) - seed, role="susceptible")
    I, R = m.compartment("I", seed, role="infected"), m.compartment("R", 0)
    beta, gamma = m.parameter("beta", 0.3, "1/day"), m.parameter("gamma", 0.2, "1/day")
    school = m.series("school", [1, 0.8, 1.1], every=9, repeat=27)
    timed = (1 + 0.3 * cos(m.time / 10)) * where(m.time > 38, 1.3, 1) * school
    cut = m.lever("cut", "share")
    infection = m.flow(S, I, beta * timed * (1 - cut) * I / m.starting(S))
    m.flow(I, R, gamma)
    m.pulse(S, R, 0.05, at=[10, 28, 45])
    m.pulse(R, S, 0.1, at=3, every=20)
    m.costs(intervention=cut * 1e4, health=0.01 * infection)
    priors = {"beta": {"distribution": "lognormal", "spread": 0.2}}
    m.scenario("default", steps=10, step_length=7, levers={"cut": [0, 0.2, 0.4]}, priors=priors)
    return m


MODEL = dated_model()


def states(simulator, steps):
    simulator.reset(0)
    for _ in range(steps):
        simulator.step_levels([[0.2]])
        yield simulator.state[0]


def test_an_epidemic_that_is_taken_up_goes_on_as_it_would_have():
    whole = list(states(Simulator(Task.create(MODEL)), 10))
    now = {f"current_{name}": count for name, count in zip("SIR", whole[3], strict=True)}
    scenario = {"under_way": {}, "start_time": 28, "steps": 6, "params": now}
    for world in (None, {}):
        task = Task.create(MODEL, scenario, world=world)
        np.testing.assert_allclose(list(states(Simulator(task), 6)), whole[4:], rtol=1e-5)
    again = Task.create(task.model, **task.keywords())
    assert again.fingerprint == task.fingerprint
    assert Task.create(task.model).fingerprint == Task.create(MODEL).fingerprint


def test_the_factor_on_transmission_is_as_good_as_the_rate():
    now = {"current_S": 9e4, "current_I": 500}
    scaled, faster = (
        Simulator(Task.create(MODEL, {"under_way": {}, "params": now | own}))
        for own in ({"transmission_factor": 1.5}, {"beta": 0.45})
    )
    np.testing.assert_allclose(list(states(scaled, 3)), list(states(faster, 3)), rtol=1e-6)


@pytest.mark.parametrize("robust", [False, True])
def test_reports_under_way_are_seen_and_then_arrive(robust):
    scenario = {
        "under_way": {"reported": {"arrived": [30, 20], "total": 90, "coming": [41, 52]}},
        "surveillance": {"delay": 2, "window": 3},
    }
    task = Task.create(MODEL, scenario, robust=robust, world={} if robust else None, **UNCERTAIN)
    simulator = Simulator(task)
    seen = dict(zip(simulator.bounds, simulator.reset(0)[0], strict=True))
    counts = [1e5 * 1e9 ** ((seen[f"log_reported_{x}"] - 1) / 2) for x in (0, 1, 2, "total")]
    np.testing.assert_allclose(counts, [30, 20, 0, 90], atol=0.01)
    if robust:
        assert [seen[f"missing_reported_{lag}"] for lag in range(3)] == [0, 0, 1]
    for count in (41, 52):
        simulator.step_levels([[0]])
        assert simulator.reports[0, 0] == count


def drawn_pairs(scenario, **keywords):
    simulator = Simulator(Task.create(MODEL, scenario, randomize=True, **keywords), 300)
    simulator.reset(0)
    pairs = np.column_stack([simulator.values["beta"], simulator.values["gamma"]])
    return np.unique(pairs.round(9), axis=0, return_counts=True)


def test_each_episode_takes_a_whole_row_in_place_of_the_priors(tmp_path):
    frame, rows = pd.DataFrame(DRAWS), np.column_stack(list(DRAWS.values()))
    frame.to_csv(tmp_path / "posterior.csv")
    (tmp_path / "own.yaml").write_text("draws: posterior.csv")
    for scenario in ({"draws": DRAWS}, {"draws": frame}, tmp_path / "own.yaml"):
        pairs, counts = drawn_pairs(scenario)
        np.testing.assert_allclose(pairs, rows)
        assert counts.min() > 70
    task = Task.create(MODEL, {"draws": DRAWS})
    assert task.values["beta"] == pytest.approx(0.4) and not task.scenario.priors
    # As a prior would, they follow the parameter's value, also once they are stored.
    doubled = Task.create(MODEL, {"draws": DRAWS}, {"beta": 0.8}).scenario.contents()
    np.testing.assert_allclose(drawn_pairs(doubled)[0], rows * [2, 1])


def test_jax_and_the_sensitivity_analysis_use_the_draws():
    task = Task.create(MODEL, {"draws": DRAWS}, **UNCERTAIN)
    found = analyse(task, {"none": do_nothing(task)}, 100)
    assert set(found.drawn["beta"].round(9)) == set(DRAWS["beta"])
    assert found.one_way.ends["gamma"] == pytest.approx((0.11, 0.29))

    jax = pytest.importorskip("jax")
    from epi_envs.jax import make

    env, _ = make(MODEL, scenario={"draws": DRAWS}, **UNCERTAIN)
    drawn = jax.jit(jax.vmap(env.reset))(jax.random.split(jax.random.key(0), 50))[1].drawn
    pairs = np.unique(np.column_stack([drawn["beta"], drawn["gamma"]]).round(5), axis=0)
    np.testing.assert_allclose(pairs.T, list(DRAWS.values()), rtol=1e-5)


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        ({"beta": [0.1, 0.2], "gamma": [0.1]}, "gamma has 1 values and beta has 2"),
        ({"beta": [0.1, -0.2]}, "beta is -0.2 in draw 2"),
        ({"bta": [0.1]}, "Did you mean 'beta'"),
        ({"initial_I": [5, 6]}, "derived from seed"),
        (pd.DataFrame({"beta": [0.1, None], "gamma": [1, 2]}), "is empty"),
        (pd.DataFrame({"beta": [0.1], "gama": [1]}), "Did you mean 'gamma'"),
    ],
)
def test_a_faulty_table_of_draws_is_refused(draws, message):
    with pytest.raises(InputError, match=message):
        Task.create(MODEL, {"draws": draws})


def test_whatever_is_built_on_a_scenario_repeats_its_warnings(cli, tmp_path):
    scenario = {"provenance": {"warnings": ["The fit is poor."]}}
    with pytest.warns(ModelWarning, match="The fit is poor"):
        gym.make("epi/HCV-v0", scenario=scenario)
    with pytest.warns(ModelWarning, match="The fit is poor"):
        epi_envs.simulate("hcv", scenario=scenario)
    (tmp_path / "poor.yaml").write_text("provenance: {warnings: [The fit is poor.]}")
    done = cli("list", "hcv", "--scenario", "poor.yaml")
    assert "The fit is poor" in done.err.splitlines()[0]
