from functools import cache

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from epi_envs.declare import Model
from epi_envs.engine.problem.sections import Surveillance
from epi_envs.engine.problem.task import Task
from epi_envs.policies.control.filtering.hypotheses import Hypothesis, RandomWalk
from epi_envs.policies.control.filtering.mixture import Filter, counted

NO_LEVER = np.zeros(1)
NOISE, WALK, START = 0.2, 0.15, 0.5
# The filter adds this error of its own to every logarithm.
ERROR = np.hypot(NOISE, 0.03)
WALKING = Hypothesis(transmission=RandomWalk(START, WALK), outliers=0)


@cache
def trickle():
    """A million infections a step, times the factor on transmission, and nobody runs out.

    The logarithm of a count is then a random walk seen with normal noise, whose posterior is exact.
    """
    m = Model("trickle", time_unit="day", health_unit="QALY", wtp=1)
    S, I = m.compartment("S", 1e12, role="susceptible"), m.compartment("I", 0, role="infected")
    cut = m.lever("cut", "share")
    m.flow(S, I, 1e-6 * (1 - cut))
    m.costs(intervention=cut, health=I)
    surveillance = {"reporting": 1, "noise": NOISE, "delay": 0}
    levers = {"cut": {"levels": [0, 1]}}
    m.scenario("default", steps=10, step_length=1, levers=levers, surveillance=surveillance)
    return Task.create(m, surveillance=True)


def walk(steps, size=WALK, noise=ERROR, seed=0):
    random = np.random.default_rng(seed)
    level = 0.4 + np.cumsum(random.normal(0, size, steps))
    return 1e6 * np.exp(level + random.normal(0, noise, steps) - NOISE**2 / 2)


def exact(counts, size=WALK):
    """The last level's mean and spread, and the counts' log-likelihood, from their joint law."""
    times = np.arange(1, len(counts) + 1)
    prior, seen = START**2 + size**2 * np.minimum.outer(times, times), np.isfinite(counts)
    logs = np.log(counts[seen] / 1e6) + NOISE**2 / 2
    joint = prior[seen][:, seen] + ERROR**2 * np.eye(seen.sum())
    gain = np.linalg.solve(joint, prior[-1, seen])
    likelihood = multivariate_normal(cov=joint).logpdf(logs) - np.log(counts[seen]).sum()
    return gain @ logs, np.sqrt(prior[-1, -1] - gain @ prior[-1, seen]), likelihood


def followed(counts, *hypotheses, **keywords):
    known, judged = Filter(trickle(), hypotheses, **{"members": 2000} | keywords), []
    for count in counts:
        known.advance(NO_LEVER)
        judged.append(known.observe(np.array([count])))
    return known, judged


def level(known):
    return np.log1p(known.draws(2000).values["world.jump"][0])


@pytest.mark.parametrize("gaps", [[], [3, 4, 5, 29]])
def test_mean_spread_and_likelihood_are_the_exact_ones_past_the_horizon(gaps):
    counts = walk(30)
    counts[gaps] = np.nan
    known, _ = followed(counts, WALKING)
    mean, spread, likelihood = exact(counts)
    assert level(known).mean() == pytest.approx(mean, abs=0.1 * spread)
    assert level(known).std() == pytest.approx(spread, rel=0.04)
    assert known.log_likelihood[0] == pytest.approx(likelihood, abs=0.3)


def test_hypotheses_are_weighted_by_their_exact_likelihoods():
    counts, sizes, first = walk(30), [0.05, 0.15, 0.3], np.array([1, 2, 5])
    pairs = zip(first, sizes, strict=True)
    each = [Hypothesis(w, transmission=RandomWalk(START, size), outliers=0) for w, size in pairs]
    known, _ = followed(counts, *each)
    logs = np.log(first / first.sum()) + [exact(counts, size)[2] for size in sizes]
    assert known.weights[0] == pytest.approx(np.exp(logs - logsumexp(logs)), abs=0.04)
    assert known.log_likelihood[0] == pytest.approx(logsumexp(logs), abs=0.3)


@pytest.mark.parametrize("noise", [0.0, 0.5])
def test_the_size_of_the_noise_comes_from_the_data(noise):
    each = [Hypothesis(transmission=WALKING.transmission, noise=size) for size in (0.0, 0.5)]
    known, _ = followed(walk(40, noise=np.hypot(ERROR, noise)), *each, members=100)
    assert known.weights[0, int(noise > 0)] > 0.95


def test_a_forecast_spreads_as_the_walk_does_and_leaves_the_filter_alone():
    known, _ = followed(counts := walk(10), WALKING)
    before, ahead = level(known), known.copy()
    for _ in range(4):
        ahead.advance(NO_LEVER)
    spread = np.sqrt(exact(counts)[1] ** 2 + 4 * WALK**2 + NOISE**2)
    assert np.log(ahead.draws(2000).counts).std() == pytest.approx(spread, rel=0.06)
    assert np.array_equal(level(known), before)


@pytest.mark.parametrize("factor", [0, 30])
def test_a_false_zero_or_an_outlier_is_doubted_and_changes_next_to_nothing(factor):
    clean = walk(12)
    spoilt, hypothesis = clean.copy(), Hypothesis(transmission=WALKING.transmission)
    spoilt[-1], clean[-1] = factor * clean[-1], np.nan
    known, judged = followed(spoilt, hypothesis)
    assert [bool(each.doubt[0, 0] > 0.5) for each in judged] == [False] * 11 + [True]
    assert level(known).mean() == pytest.approx(exact(clean)[0], abs=0.03)


def test_a_surprise_that_lasts_is_believed():
    counts = np.repeat([1e6, 2e7], 10)
    known, judged = followed(counts, Hypothesis(transmission=RandomWalk(START, 0.1)), members=100)
    assert judged[10].doubt > 0.5 > judged[-1].doubt
    assert known.draws(100).expected.mean() == pytest.approx(2e7, rel=0.25)


def test_a_zero_among_small_counts_is_believed():
    hypothesis = Hypothesis(transmission=RandomWalk(START, WALK, centre=np.log(2e-6)))
    known, judged = followed([2, 0, 1, 0, 0, 0, 0, 0], hypothesis, members=100)
    assert max(each.doubt.max() for each in judged) < 0.1
    assert known.draws(100).expected.mean() < 1


def test_an_incomplete_count_is_scaled_up_and_trusted_less():
    whole, part = (followed(walk(8), WALKING)[0] for _ in range(2))
    for known, share in ((whole, 1), (part, 0.4)):
        known.advance(NO_LEVER)
        known.observe(share * known.draws(2000).expected.mean(axis=1), share)
    assert level(part).mean() == pytest.approx(level(whole).mean(), abs=0.02)
    assert level(part).std() > 1.15 * level(whole).std()


def test_a_hypothesis_that_fell_behind_takes_over_when_it_comes_true():
    counts = 1e6 * np.repeat([1, 2.5], [60, 4])
    each = Hypothesis(), Hypothesis(transmission=RandomWalk(walk=0.4))
    revived, dead = (followed(counts[:62], *each, members=100, revival=r)[0] for r in (0.01, 0))
    assert revived.weights[0, 1] > 0.9 and dead.weights[0, 1] < 0.1


def test_lumpy_counts_are_told_from_smooth_ones():
    each = [Hypothesis(transmission=RandomWalk(START), lumpy=lumpy) for lumpy in (False, True)]
    lumps = 6e5 * np.random.default_rng(0).poisson(1e6 / 6e5, 30)
    known, _ = followed(lumps, *each, members=100)
    assert known.weights[0, 1] > 0.99
    assert known.draws(100).expected.mean() == pytest.approx(lumps.mean(), rel=0.2)
    assert followed(walk(30, size=0), *each, members=100)[0].weights[0, 0] > 0.99


@cache
def wards():
    """SEIR with R0 3 from ten cases, and a stay in hospital that nothing reports."""
    m = Model("wards", time_unit="day", health_unit="QALY", wtp=1)
    S = m.compartment("S", 1e8, role="susceptible")
    E, I = (m.compartment(name, 10, role="infected") for name in "EI")
    H, R, cut = m.compartment("H", 0), m.compartment("R", 0), m.lever("cut", "share")
    m.flow(S, E, 0.6 * (1 - cut) * I / 1e8)
    m.flow(E, I, 1 / 3)
    admitted = m.flow(I, H, 0.01)
    m.flow(I, R, 0.19)
    m.flow(H, R, 0.1)
    m.costs(intervention=cut, health=I)
    m.scenario("default", steps=5, step_length=7, levers={"cut": {"levels": [0, 1]}})
    task, settings = Task.create(m, stochastic=True), Surveillance(reporting=1, noise=0.05, delay=0)
    series = [("admitted", admitted, True), ("in hospital", H, False)]
    return task, [counted(task, *each, settings) for each in series]


def test_data_may_begin_in_mid_epidemic_and_count_any_flow_or_compartment():
    task, series = wards()
    known = Filter(task, [Hypothesis(transmission=RandomWalk(0.3, 0.05))], series)
    known.begin_midway(np.array([700, np.nan]), NO_LEVER)
    for _ in range(6):
        known.advance(NO_LEVER)
        assert known.observe(np.array([700, np.nan])).doubt[0, 0] < 0.1
    today = known.draws(128)
    # 100 admissions a day are 1% of those infectious, and stay for ten days.
    assert np.median(today.state[0, :, 2:4], axis=0) == pytest.approx([10_000, 1000], rel=0.1)
    assert np.median(today.expected[0], axis=0) == pytest.approx([700, 1000], rel=0.1)
    assert np.median(today.effective_r) == pytest.approx(1, abs=0.05)
    assert today.state.sum(axis=2) == pytest.approx(1e8 + 20)


def test_a_reaction_takes_its_share_off_the_logarithm_of_r():
    task, series = wards()
    known = Filter(task, [Hypothesis(reaction=0.3)], series, members=16)
    known.begin_midway(np.array([70, np.nan]), NO_LEVER, spread=0, steady=False)
    unmoved = known.copy()
    known.advance(NO_LEVER)
    unmoved.advance(NO_LEVER, reaction=0)
    assert unmoved.draws(16).effective_r == pytest.approx(3, rel=0.01)
    assert known.draws(16).effective_r == pytest.approx(3**0.7, rel=0.01)
