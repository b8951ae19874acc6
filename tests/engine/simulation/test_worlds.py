"""Each key of a world, against SciPy or a closed form."""

import inspect
import pickle
from copy import deepcopy

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epi_envs
from epi_envs import InputError
from epi_envs.declare import Model
from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import make_task
from epi_envs.policies.policy import Schedule
from epi_envs.policies.rollout import rollout

STEPS, HORIZON, PEOPLE = 10, 70, 1e6
TIMES = 7.0 * np.arange(STEPS + 1)
LEVELS = np.array([[0.7, 0.05]])


def declared():
    m = Model("worldly", time_unit="day", health_unit="QALY", wtp=1)
    S = m.compartment("S", PEOPLE - 1e4, role="susceptible")
    I = m.compartment("I", 1e4, role="infected")
    R = m.compartment("R", 0)
    masks, cure = m.lever("masks", "share"), m.lever("cure", "1/day")
    beta = m.parameter("beta", 0.4, "1/day", "assumed", "transmission")
    infection = m.flow(S, I, beta * (1 - masks) * I / PEOPLE)
    m.flow(I, R, 0.1)
    cured = m.flow(I, R, cure)
    m.costs(intervention=3 * masks * PEOPLE + 5 * cured + 7 * cure * I, health=2 * infection)
    m.report("cases", new=infection)
    m.report("ill", present=I)
    m.scenario(
        "default", steps=STEPS, step_length=7, params={"discount_rate": 0},
        levers={"masks": [0.2, 0.7], "cure": [0, 0.05]},
        priors={"beta": {"distribution": "lognormal", "spread": 0.1}},
        surveillance={"reporting": 0.2, "noise": 0, "delay": 1, "window": 3},
        reports={"ill": {"reporting": 1, "delay": 0}},
    )  # fmt: skip
    return m


MODEL = declared()


def solved(piecewise, effect=1, fatigue=0, drift=0, jump=0, jump_at=0.5, beta=lambda t: 0.4, at=()):
    """S, I, R, the money spent and the health lost at each step's end."""
    effect = effect if isinstance(effect, dict) else {"masks": effect, "cure": effect}

    def slopes(t, y):
        left = 1 - fatigue * t / HORIZON
        masks = 0.2 + effect.get("masks", 1) * left * 0.5
        cure = effect.get("cure", 1) * left * 0.05
        factor = (1 + drift * t / HORIZON) * (1 + jump * (t >= jump_at * HORIZON))
        infection = factor * beta(t) * (1 - masks) * y[0] * y[1] / PEOPLE
        money = 3 * 0.7 * PEOPLE + 5 * cure * y[1] + 7 * 0.05 * y[1]
        leaving = (0.1 + cure) * y[1]
        return [-infection, infection - leaving, leaving, money, 2 * infection]

    return piecewise(slopes, [PEOPLE - 1e4, 1e4, 0, 0, 0], TIMES, [jump_at * HORIZON, *at])


def assert_agrees(task, exact):
    played = rollout(task, Schedule(LEVELS), record=True)
    assert played.trajectories.states[:, 0] == pytest.approx(exact[:, :3], abs=1e-5 * PEOPLE)
    assert played.totals["intervention_cost"] == pytest.approx(exact[-1, 3] / PEOPLE, rel=1e-6)
    assert played.totals["health_loss"] == pytest.approx(exact[-1, 4] / PEOPLE, rel=1e-4)


def reports(count=1, seed=0, world=None, **keywords):
    """[step, episode, series], and the observations by name."""
    simulator = Simulator(Task.create(MODEL, surveillance=True, **keywords), count)
    simulator.set_params({}, world)
    seen, counts = [simulator.reset(seed)], []
    while simulator.running:
        seen.append(simulator.step_levels(np.repeat(LEVELS, count, axis=0))[0])
        counts.append(simulator.reports)
    return np.array(counts), dict(zip(simulator.bounds, np.array(seen).T, strict=True))


@pytest.mark.parametrize(
    "world",
    [
        {}, {"effect": 0.6}, {"effect": {"cure": 0.1}}, {"fatigue": 0.5}, {"drift": 0.4},
        {"jump": 0.9}, {"jump": 2, "jump_at": 0.33},
    ],
    ids=str,
)  # fmt: skip
def test_levers_and_transmission_agree_with_scipy(world, piecewise):
    assert_agrees(Task.create(MODEL, world=world), solved(piecewise, **world))


def test_any_mix_of_them_does(piecewise):
    share, change = st.floats(0, 1), st.floats(-1, 2)
    keys = {"effect": share, "fatigue": share, "drift": change, "jump": change, "jump_at": share}

    @settings(max_examples=20, derandomize=True, deadline=None)
    @given(st.fixed_dictionaries(keys))
    def check(world):
        assert_agrees(Task.create(MODEL, world=world), solved(piecewise, **world))

    check()


def test_a_pulse_sees_the_weaker_lever(country):
    c = country(S=1000, I=1, V=0)
    c.m.flow(c.S, c.I, 1e-9 * c.I)
    c.m.costs(intervention=2 * c.m.pulse(c.S, c.V, c.u, at=3) + c.u)
    played = c.rollout(1, level=0.5, world={"effect": 0.6})
    assert played.trajectories.states[-1, 0, 2] == pytest.approx(300)
    assert played.totals["intervention_cost"] == pytest.approx((600 + 0.5 * 7) / 1001)


def test_reporting_scales_only_the_series_that_are_not_exact(piecewise):
    exact = solved(piecewise)
    counts, _ = reports(64, world={"reporting": 2.5})
    assert counts[1:, :, 0].mean(axis=1) == pytest.approx(-0.5 * np.diff(exact[:-1, 0]), rel=0.02)
    assert counts[:, 0, 1] == pytest.approx(exact[1:, 1], rel=1e-4)


def test_lateness_delays_the_same_reports_and_may_differ_across_a_batch():
    seeds = [3, 3, 3]
    counts, _ = reports(3, seeds, {"lateness": [0, 2, 9]})
    np.testing.assert_allclose(counts[:, 0], reports(1, 3)[0][:, 0])
    assert np.isnan(counts[:3, 1, 0]).all() and np.isnan(counts[:, 2, 0]).all()
    assert np.array_equal(counts[3:, 1, 0], counts[1:-2, 0, 0])
    assert np.array_equal(counts[:, 1, 1], counts[:, 0, 1])


def test_reports_go_missing_independently_and_the_rest_are_unchanged():
    whole, counts = reports(2000, world={})[0][1:], reports(2000, world={"missing": 0.2})[0][1:]
    lost = np.isnan(counts)
    assert lost.mean(axis=(0, 1)) == pytest.approx([0.2, 0.2], abs=0.01)
    assert lost.all(axis=2).mean() == pytest.approx(0.04, abs=0.005)
    assert (lost[1:] & lost[:-1]).mean() == pytest.approx(0.04, abs=0.005)
    assert np.array_equal(counts[~lost], whole[~lost])


def test_only_the_robust_form_says_which_reports_have_not_arrived():
    world = {"missing": 0.3, "lateness": 1}
    counts, plain = reports(20, world=world)
    same, marked = reports(20, world=world, robust=True)
    assert np.array_equal(counts, same, equal_nan=True)
    assert list(plain) == list(reports()[1]) == list(marked)[: len(plain)]
    lost = np.isnan(counts[..., 0].T)
    assert np.array_equal(marked["missing_cases_lag0"][:, 1:], lost)
    assert np.array_equal(marked["missing_cases_lag2"][:, 3:], lost[:, :-2])
    assert plain["log_cases_lag0"][:, 1:][lost] == pytest.approx(-1, abs=1e-6)
    shown = marked["log_cases_lag0"]
    assert np.array_equal(
        shown[:, 1:], np.where(lost, shown[:, :-1], plain["log_cases_lag0"][:, 1:])
    )
    assert np.array_equal(marked["log_cases_total"], plain["log_cases_total"])


def test_spread_widens_the_same_draws():
    def deviations(world):
        simulator = Simulator(Task.create(MODEL, randomize=True, world=world), 500)
        simulator.reset(0)
        return np.log(simulator.values["beta"] / 0.4)

    assert deviations(None).std() == pytest.approx(0.1, rel=0.1)
    assert deviations({"spread": 2.5}) == pytest.approx(2.5 * deviations(None))
    assert deviations({"spread": 0}) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("name", ["sir-stringency", "malaria", "covid-ages"])
def test_a_faultless_world_is_the_scenario(name):
    task = make_task(f"{name}-uncertain")
    policy = Schedule([[lever.levels[1] for lever in task.levers]])
    plain, worldly = (rollout(t, policy, 4).objective for t in (task, task.in_world({})))
    assert worldly == pytest.approx(plain, rel=1e-4)
    assert task.in_world({"effect": 0.5}).assumed.fingerprint == task.fingerprint


def test_the_robust_form_draws_each_fault_as_often_and_as_large_as_stated():
    envs = gym.make_vec("epi/HCVRobust-v0", 20_000)
    envs.reset(seed=1)
    world = envs.world | {"effect": envs.world["effect"]["treatment"]}
    on = {key: world[key] != worlds.KEYS[key].value for key in worlds.FAULT_SIZES}
    for key, (low, high) in worlds.FAULT_SIZES.items():
        assert on[key].mean() == pytest.approx(0.8 * 0.25, abs=0.01)
        sizes = world[key][on[key]]
        assert [sizes.min(), sizes.max()] == pytest.approx([low, high], abs=0.01)
    assert (~np.any(list(on.values()), axis=0)).mean() == pytest.approx(
        0.2 + 0.8 * 0.75**8, abs=0.01
    )
    envs.reset()
    assert not np.array_equal(envs.world["drift"], world["drift"])
    assert not any(name.startswith("world") for name in envs.params)


def test_a_given_world_lasts_and_goes_with_a_copy_and_a_state():
    env = gym.make("epi/HCVRobust-v0").unwrapped
    env.reset(seed=0, options={"world": {"drift": 0.3, "effect": {"treatment": 0.5}}})
    env.reset()
    assert env.world["drift"] == 0.3 and env.world["lateness"] == 0
    assert env.world["effect"] == {"sharing_reduction": 1, "treatment": 0.5}
    env.step(7)
    other = gym.make("epi/HCVRobust-v0", world={"jump": 1}).unwrapped
    other.set_state(env.get_state())
    twins = [deepcopy(env), pickle.loads(pickle.dumps(env)), other]
    reward = env.step(9)[1]
    assert [twin.step(9)[1] for twin in twins] == [reward] * 3


def test_sb3_gives_each_environment_its_own_world():
    envs = epi_envs.make_sb3_env("hcv-uncertain", 2)
    envs.set_options([{"world": {"lateness": 2}}, {}])
    envs.reset()
    assert envs.world["lateness"].tolist() == [2, 0]
    assert [world["lateness"] for world in envs.get_attr("world")] == [2, 0]
    assert envs.get_attr("world", 1)[0]["effect"]["treatment"] == 1
    for _ in range(2):
        envs.step(np.zeros(2, int))
    assert [np.isnan(each["reported"]) for each in envs.get_attr("reports")] == [True, False]


def test_an_environment_without_surveillance_lacks_reports_as_any_attribute():
    env = gym.make("epi/HCV-v0").unwrapped
    assert not hasattr(env, "reports") and inspect.getmembers(env)
    with pytest.raises(InputError, match="only under surveillance"):
        env.reports  # noqa: B018


def test_a_stratified_lever_takes_its_groups_effect_unless_it_has_its_own():
    task = make_task("covid-ages")
    first, second = [name for name in task.model.levers if name.startswith("doses")][:2]
    effect = task.in_world({"effect": {"doses": 0.5, first: 0.1}}).keywords()["world"]["effect"]
    assert (effect[first], effect[second], effect["work"]) == (0.1, 0.5, 1)


@pytest.mark.parametrize(
    ("env", "world", "says"),
    [
        ("hcv-uncertain", {"late": 1}, "Did you mean 'lateness'"),
        ("hcv-uncertain", {"lateness": 1.5}, "whole number"),
        ("hcv-uncertain", {"lateness": 15}, "to 14"),
        ("hcv-uncertain", {"missing": -0.1}, "from 0 to 1"),
        ("hcv-uncertain", {"drift": "much"}, "must be a number"),
        ("hcv-uncertain", {"effect": {"masks": 1}}, "Unknown lever"),
        ("hcv-uncertain", {"drift": [0, 1]}, "batch"),
        ("hcv-uncertain", "late", "must be a dict"),
        ("hcv", {"lateness": 1}, "without surveillance"),
        ("hcv", {"spread": 2}, "without randomize"),
    ],
)
def test_a_bad_world_is_refused_by_name(env, world, says):
    with pytest.raises(InputError, match=says):
        make_task(env, world=world)


@pytest.mark.parametrize("interpolate", [False, True])
@pytest.mark.parametrize("params", [{}, {"beta": 0.6}])
def test_a_parameter_follows_its_course_scaled_by_its_own_value(interpolate, params, piecewise):
    times, values = [0, 10, 45], [0.3, 0.9, 0.5]
    course = {"times": times, "values": values, "interpolate": interpolate}
    task = Task.create(MODEL, {"series": {"beta": course}}, params, world={"drift": 0.2})

    def beta(t):
        held = values[np.searchsorted(times, t, "right") - 1]
        return (np.interp(t, times, values) if interpolate else held) * (2 if params else 1)

    exact = solved(piecewise, drift=0.2, beta=beta, at=times)
    assert_agrees(task, exact)
    assert_agrees(Task.create(MODEL, **task.keywords()), exact)


@pytest.mark.parametrize("name", ["wtp", "discount_rate", "initial_I"])
def test_what_is_read_only_once_has_no_course(name):
    with pytest.raises(InputError, match="cannot change over time"):
        Task.create(MODEL, {"series": {name: {0: 1, 10: 2}}})


def test_the_reporting_share_follows_its_prior(piecewise):
    scenario = {"priors": {"beta": None, "reporting": {"distribution": "uniform", "spread": 0.1}}}
    stored = Task.create(MODEL, scenario).keywords()["scenario"]
    counts, _ = reports(1000, scenario=stored, randomize=True)
    shares = counts[1:, :, 0].sum(axis=0) / (PEOPLE - 1e4 - solved(piecewise)[-2, 0])
    assert np.quantile(shares, [0, 0.25, 0.5, 1]) == pytest.approx([0.1, 0.15, 0.2, 0.3], abs=0.01)
