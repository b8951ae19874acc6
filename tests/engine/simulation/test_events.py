"""Pulses, flows of so many a day, counters, limits and a cap on changes, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

from epi_envs import InputError
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.vector import EpidemicVectorEnv

DAYS = 7.0 * np.arange(9)


@pytest.fixture
def c(country):
    """Nobody is infected, so only what a test adds happens."""
    c = country(S=10_000, I=0, V=0)
    c.m.flow(c.S, c.I, 1e-5 * (1 - c.u) * c.I)
    return c


def test_a_pulse_on_the_edge_of_two_steps_belongs_to_the_second(c):
    c.m.pulse(c.S, c.V, c.u, at=[0, 10], every=14)
    fired = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8])
    assert c.rollout(8, level=0.5).trajectories.states[:, 0, 0] == pytest.approx(1e4 / 2**fired)


def test_a_pulse_is_counted_and_charged_at_the_discount_of_its_date(c):
    doses = c.m.pulse(c.S, c.V, 0.3, at=c.m.parameter("day", 1, "day"))
    c.m.costs(intervention=20 * doses)
    c.m.counter("given", of=doses)
    days = np.array([0, 3.3, 7, 55.9])
    played = c.rollout(8, episodes=4, params={"day": days, "discount_rate": 0.5})
    assert played.objective == pytest.approx(20 * 0.3 * np.exp(-0.5 * days / 365), rel=1e-9)
    assert played.trajectories.states[-1] == pytest.approx(np.tile([7000, 0, 3000, 3000], (4, 1)))


def test_a_pulse_under_chance_is_binomial(c):
    c.m.pulse(c.S, c.V, 0.3, at=[3, 4])
    left = c.rollout(1, episodes=4000, stochastic=True).trajectories.states[-1, :, 0]
    assert left.mean() == pytest.approx(4900, abs=3)
    assert left.std() == pytest.approx((1e4 * 0.49 * 0.51) ** 0.5, rel=0.05)
    assert (left % 1 == 0).all()


def test_a_share_above_one_is_refused_with_its_date(c):
    c.m.pulse(c.S, c.V, c.m.time / 10, at=[5, 12])
    with pytest.raises(InputError, match=r"day 12\b.*pulse from S to V"):
        c.rollout(8)


@pytest.mark.parametrize("stochastic", [False, True])
def test_so_many_a_day_stop_when_nobody_is_left(c, stochastic):
    c.m.costs(intervention=c.m.flow(c.S, c.V, total=300))
    played = c.rollout(8, stochastic=stochastic)
    left = played.trajectories.states[:, 0, 0]
    assert left == pytest.approx(np.maximum(1e4 - 300 * DAYS, 0), abs=5 if stochastic else 1e-6)
    assert left[-1] == pytest.approx(0, abs=1e-7)
    assert played.objective == pytest.approx(1, rel=1e-6)


def test_an_empty_source_passes_on_those_who_arrive(c):
    c.m.flow(c.S, c.V, total=500)
    c.m.flow(None, c.S, 100)
    exact = np.minimum(500 * DAYS, 1e4 + 100 * DAYS)
    assert c.rollout(8).trajectories.states[:, 0, 2] == pytest.approx(exact, rel=1e-7)


def test_an_empty_source_fills_again_when_more_arrive_than_are_taken(country):
    c = country(S=0, I=0, V=1000)
    c.m.flow(c.S, c.I, 1e-5 * (1 - c.u) * c.I)
    c.m.flow(None, c.S, 10 * c.m.time)
    c.m.flow(c.S, c.V, total=100)
    exact = 5 * np.maximum(DAYS - 10, 0) ** 2
    assert c.rollout(8).trajectories.states[:, 0, 0] == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("stochastic", [False, True])
def test_a_counter_adds_up_and_is_not_people(country, stochastic):
    c = country(S=9900, I=100, R=0)
    c.m.counter("cases", 5000, of=c.m.flow(c.S, c.I, 0.3e-4 * (1 - c.u) * c.I))
    c.m.flow(c.I, c.R, 0.1)
    c.m.costs(intervention=1e4)
    played = c.rollout(8, episodes=8, stochastic=stochastic)
    S, *_, cases = played.trajectories.states.T
    assert cases - 5000 == pytest.approx(9900 - S, abs=1e-6)
    assert played.objective == pytest.approx(56)


def test_info_has_the_peak_over_a_limit_within_each_step(country):
    c = country(S=9900, I=100, R=0)
    c.m.flow(c.S, c.I, 0.3e-4 * (1 - c.u) * c.I)
    c.m.flow(c.I, c.R, 0.1)
    c.m.limit("beds", c.I, 2000)
    envs = EpidemicVectorEnv(c.task(8, 14), 2)
    envs.reset(seed=0)
    unchecked, halved = np.transpose([envs.step([0, 1])[4]["excess_beds"] for _ in range(8)])

    peak = 1e4 - 1e4 / 3 * (1 + np.log(3 * 0.99))
    assert unchecked.max() == pytest.approx(peak - 2000, abs=1e-3 * peak)
    assert unchecked[0] == unchecked[-1] == 0
    assert not halved.any()


def test_a_budget_cuts_a_pulse_to_what_can_be_paid(c):
    c.m.costs(intervention=c.m.pulse(c.S, c.V, c.u, at=[1, 3]))
    played = c.rollout(2, level=1, budget=0.6)
    share = brentq(lambda u: 1 - (1 - u) ** 2 - 0.6, 0, 1)
    assert played.trajectories.levels[0, 0, 0] == pytest.approx(share, abs=1e-6)
    assert played.trajectories.states[-1, 0, 2] == pytest.approx(6000, abs=0.01)


def test_past_the_cap_on_changes_the_last_level_stands(c):
    c.m.flow(c.S, c.V, 0.01 * c.u)
    simulator = Simulator(c.task(6, max_changes=2), 2)
    simulator.reset(0)
    levels, left = [], []
    for actions in ([0, 2], [1, 1], [1, 0], [2, 0], [0, 2], [1, 1]):
        _, results = simulator.step(actions)
        levels.append(simulator.levels[:, 0])
        left.append(results[simulator.result_names.index("changes_left")])
    assert np.transpose(levels).tolist() == [[0, 0.5, 0.5, 1, 1, 1], [1, 0.5, 0.5, 0.5, 0.5, 0.5]]
    assert np.transpose(left).tolist() == [[2, 1, 1, 0, 0, 0], [1, 0, 0, 0, 0, 0]]


def test_a_cut_for_the_budget_is_no_change(c):
    c.m.flow(c.S, c.V, 0.01 * c.u)
    c.m.costs(intervention=1e4 * c.u)
    results = c.rollout(4, level=1, budget=10, max_changes=2).trajectories.results
    assert results["intervention_cost"][:, 0] == pytest.approx([7, 3, 0, 0], abs=1e-6)
    assert results["changes_left"][:, 0].tolist() == [1, 1, 1, 1]
