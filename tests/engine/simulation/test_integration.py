"""Rates that jump, swing or turn negative, against SciPy and closed forms."""

from itertools import permutations

import numpy as np
import pytest

from epi_envs import InputError
from epi_envs.declare import cos, exp, maximum, where

WEEKS = 7.0 * np.arange(27)


def window(time, first, days, value):
    return where((time >= first) & (time < first + days), value, 0)


def test_a_campaign_of_one_day_on_a_date_that_differs_across_the_batch(country, piecewise):
    c = country(S=999_900, I=100, R=0, V=0)
    c.m.flow(c.S, c.I, 0.3e-6 * (1 - c.u) * c.I)
    c.m.flow(c.I, c.R, 0.1)
    c.m.flow(c.S, c.V, window(c.m.time, c.m.parameter("day", 25, "day"), 1, np.log(5)))
    days = np.array([25, 0, 21, 22.3, 27, 27.5, 27.999, 28, 181.5, 300])
    played = c.rollout(26, episodes=len(days), params={"day": days})
    assert played.totals["infections"][0] == pytest.approx(42_490, abs=1)

    for day, states in zip(days, played.trajectories.states.swapaxes(0, 1), strict=True):

        def slopes(time, state, day=day):
            S, I, *_ = state
            doses = np.log(5) * S * (day <= time < day + 1)
            return [-0.3e-6 * S * I - doses, 0.3e-6 * S * I - 0.1 * I, 0.1 * I, doses]

        exact = piecewise(slopes, states[0], WEEKS, [day, day + 1])
        assert states == pytest.approx(exact, abs=10)
        assert states.sum(axis=1) == pytest.approx(1e6, rel=1e-12)


def test_daily_mobility_in_the_transmission_rate(country, piecewise):
    noise = 1 + 0.05 * np.random.default_rng(0).standard_normal(182)
    mobility = np.where(np.arange(182) % 7 >= 5, 0.5, 1.1) * noise

    def slopes(time, state):
        infections = 0.25e-6 * mobility[int(time)] * state[0] * state[1]
        return [-infections, infections - 0.2 * state[1]]

    c = country(S=999_900, I=100, R=0)
    c.m.flow(c.S, c.I, 0.25e-6 * c.m.series("mobility", mobility) * (1 - c.u) * c.I)
    c.m.flow(c.I, c.R, 0.2)
    exact = 999_900 - piecewise(slopes, [999_900, 100], range(183))[-1, 0]
    assert round(exact) == 141_895
    assert c.rollout(26).totals["infections"] == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("terms", [True, False])
def test_measles_in_monthly_steps(country, piecewise, terms):
    turning, mu = 2 * np.pi / 365, 0.02 / 365
    c = country(S=300_000, E=1000, I=1000, R=4_698_000)
    season = cos(turning * c.m.time)
    season = where(season > 0, 1, -1) if terms else season
    c.m.flow(None, c.S, mu * 5e6)
    c.m.flow(c.S, c.E, 3.4 * (1 + 0.15 * season) * (1 - c.u) * c.I / 5e6)
    c.m.flow(c.E, c.I, 1 / 8)
    c.m.flow(c.I, c.R, 1 / 5)
    for people in (c.S, c.E, c.I, c.R):
        c.m.flow(people, None, mu)

    def slopes(time, state):
        S, E, I, _ = state
        wave = np.sign(np.cos(turning * time)) if terms else np.cos(turning * time)
        new = 3.4 * (1 + 0.15 * wave) * S * I / 5e6
        return np.array([mu * 5e6 - new, new - E / 8, E / 8 - I / 5, I / 5]) - mu * state

    states = c.rollout(121, 30).trajectories.states[:, 0]
    exact = piecewise(slopes, states[0], range(0, 3631, 30), 365 / 4 * np.arange(1, 41, 2))
    assert states == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("stochastic", [False, True])
def test_a_rate_that_turns_negative_is_named_with_its_time(country, stochastic):
    c = country(S=999_900, I=100, R=0)
    c.m.flow(c.S, c.I, 0.3e-6 * (1 - c.u) * c.I)
    c.m.flow(c.I, c.R, 0.1)
    c.m.flow(c.R, c.S, 0.02 * (1 - c.m.time / 50))
    with pytest.raises(InputError, match=r"day 5[0-6]\b.*step 8.*from R to S.*negative"):
        c.rollout(20, stochastic=stochastic)


@pytest.mark.parametrize(
    ("rate", "mean"), [(lambda wave: 1 + wave, 1), (lambda wave: maximum(wave, 0), 1 / np.pi)]
)
def test_a_season_that_only_touches_zero_is_no_negative_rate(country, rate, mean):
    c = country(S=1e6, I=0, V=0)
    c.m.flow(c.S, c.I, 1e-7 * (1 - c.u) * c.I)
    c.m.flow(c.S, c.V, 0.01 * rate(cos(2 * np.pi * c.m.time + c.m.parameter("phase", 0, "1"))))
    played = c.rollout(1, 364, episodes=16, params={"phase": np.linspace(0, 6, 16)})
    assert played.trajectories.states[-1, :, 0] == pytest.approx(1e6 / np.exp(3.64 * mean), abs=10)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (lambda t: 0.01 * (1 + cos(2 * np.pi * t)), 0.28),
        (lambda t: 0.01 * (1 + cos(t * t / 4)), None),
        (lambda t: 5 * exp(-(((t - 17.3) / 0.05) ** 2)), 0.25 * np.pi**0.5),
        (lambda t: where(t % 7 < 0.1, 1, 0), 0.4),
        (lambda t: where((t - 10) ** 2 < 0.01, 2, 0), 0.4),
    ],
    ids=["a daily swing", "a chirp", "a narrow peak", "a weekly window", "a curved condition"],
)
def test_what_happens_between_two_stages_is_not_missed(country, rate, integral):
    if integral is None:
        days = np.linspace(0, 28, 200_001)
        integral = np.trapezoid(0.01 * (1 + np.cos(days**2 / 4)), days)
    c = country(S=1e6, I=0, V=0)
    c.m.flow(c.S, c.I, 1e-7 * (1 - c.u) * c.I)
    c.m.flow(c.S, c.V, rate(c.m.time))
    assert c.rollout(4).trajectories.states[-1, 0, 0] == pytest.approx(
        1e6 / np.exp(integral), abs=100
    )


def test_a_rate_that_jumps_with_the_state(country):
    """Cure doubles once fewer than half are left."""
    c = country(S=0, I=1e6, R=0)
    c.m.flow(c.S, c.I, 1e-7 * (1 - c.u) * c.I)
    c.m.flow(c.I, c.R, where(c.I < 5e5, 0.2, 0.1))
    exact = 5e5 * np.exp(-0.2 * (14 - 10 * np.log(2)))
    assert c.rollout(2).trajectories.states[-1, 0, 1] == pytest.approx(exact, rel=2e-4)


@pytest.mark.parametrize("day", [30, 31.5, 34.5])
def test_a_campaign_under_chance_with_no_infection(country, day):
    c = country(S=1e6, I=0, V=0)
    c.m.flow(c.S, c.I, 0.3e-6 * (1 - c.u) * c.I)
    c.m.flow(c.S, c.V, window(c.m.time, day, 1, np.log(5)))
    reached = c.rollout(8, episodes=4000, stochastic=True).trajectories.states[-1, :, 2]
    assert reached.mean() == pytest.approx(800_000, rel=2e-4)
    assert reached.std() == pytest.approx((1e6 * 0.8 * 0.2) ** 0.5, rel=0.05)


@pytest.mark.parametrize("order", ["".join(order) for order in permutations("SEIR")][::7])
def test_a_billion_people_under_chance_pay_the_cost_of_the_ode(country, piecewise, order):
    c = country(**{name: {"S": 1e9, "E": 1e7}.get(name, 0) for name in order})
    c.m.flow(c.S, c.E, 0.2e-9 * (1 - c.u) * c.I)
    c.m.flow(c.E, c.I, 0.1)
    c.m.flow(c.I, c.R, 0.1)
    c.m.costs(health=c.I)

    def slopes(time, state):
        S, E, I, _ = state
        return [-0.2e-9 * S * I, 0.2e-9 * S * I - 0.1 * E, 0.1 * (E - I), I / 1.01e9]

    exact = piecewise(slopes, [1e9, 1e7, 0, 0], [0, 140])[-1, -1]
    assert c.rollout(20, episodes=16, stochastic=True).objective == pytest.approx(exact, rel=2e-3)
