import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from epi_envs.analysis.bootstrap import interquartile_mean
from epi_envs.analysis.outcomes import infection_averted_ratio, recoveries
from epi_envs.analysis.sensitivity import PERCENTILES, analyse
from epi_envs.declare import Model
from epi_envs.engine.problem.task import Task
from epi_envs.policies.policy import Steer
from epi_envs.policies.rollout import rollout


@pytest.fixture(scope="module")
def found(linear):
    """The net benefit of care is normal: 100·harm − price, with mean 10 and variance 400 + 100."""
    task = linear()
    return analyse(task, {"none": Steer(task, [0]), "care": Steer(task, [1])}, 20_000)


def normal_loss(mean, deviation):
    z = mean / deviation
    return deviation * stats.norm.pdf(z) - abs(mean) * stats.norm.sf(abs(z))


@pytest.mark.parametrize("wtp", [70, 100, 130])
def test_acceptability_and_evpi_equal_their_closed_forms(found, wtp):
    mean, deviation = 1.1 * wtp - 100, math.hypot(0.2 * wtp, 10)
    chance = stats.norm.cdf(mean / deviation)
    assert found.acceptability(wtp) == pytest.approx([1 - chance, chance], abs=0.01)
    assert found.evpi(wtp) == pytest.approx(normal_loss(mean, deviation), rel=0.06)


def test_the_ranking_equals_its_closed_form(found):
    harm, price, recovery = found.ranking()
    assert [harm.parameter, price.parameter, found.best] == ["harm", "price", "care"]
    shares = [each.variance_share for each in (harm, price, recovery)]
    assert shares == pytest.approx([0.8, 0.2, 0], abs=0.015)
    assert harm.correlation > 0 > price.correlation
    values = [each.evppi for each in (harm, price, recovery)]
    assert values == pytest.approx([normal_loss(10, 20), normal_loss(10, 10), 0], abs=0.15)


def test_the_tornado_equals_its_closed_form(found):
    harm, price, recovery = found.tornado
    reach = stats.norm.ppf(0.95)
    assert (harm.low, harm.high) == pytest.approx((1.1 - 0.2 * reach, 1.1 + 0.2 * reach))
    for swing, slope in ((harm, 20), (price, -10), (recovery, 0)):
        ends = swing.benefit_at_low, swing.benefit_at_high
        assert ends == pytest.approx((10 - slope * reach, 10 + slope * reach))
    assert (harm.best_at_low, harm.best_at_high) == ("none", "care")
    assert found.central_benefit == pytest.approx(10)


def test_a_price_is_drawn_from_a_triangle_over_its_range_and_the_task_stays(linear):
    certain = {n: {"distribution": "normal", "spread": 0} for n in ("harm", "price", "recovery")}
    scenario = {"priors": certain, "ranges": {"price": {"low": 50, "high": 200}}}
    task = linear(scenario=scenario)
    found = analyse(task, {"none": Steer(task, [0]), "care": Steer(task, [1])}, 5000)
    triangle = stats.triang(1 / 3, 50, 150)
    assert list(found.drawn) == ["price"]
    assert stats.kstest(found.drawn["price"], triangle.cdf).pvalue > 0.01
    assert found.acceptability()[1] == pytest.approx(triangle.cdf(110), abs=0.02)
    assert [(swing.low, swing.high) for swing in found.tornado] == [(50, 200)]
    drawing = linear(scenario={"ranges": scenario["ranges"]}, randomize=True)
    costs = [rollout(t, Steer(t, [1]), 5).objective for t in (drawing, linear(randomize=True))]
    assert np.array_equal(*costs)


def test_bands_follow_the_quantiles_of_the_prior(found):
    leaving = 0.5 + (1.5 - np.array(PERCENTILES) / 100)
    infected = 100 * np.exp(-leaving)
    alive = 1000 - (100 - infected) * 0.5 / leaving
    assert found.times[-1] == 1
    assert found.bands[0, :, -1] == pytest.approx(infected / alive, rel=0.01)


def test_equal_policies_share_their_chance_and_leave_nothing_to_learn(linear):
    task = linear(stochastic=True)
    twins = analyse(task, {"a": Steer(task, [1]), "b": Steer(task, [1])}, 100)
    assert twins.acceptability().tolist() == [0.5, 0.5]
    assert twins.evpi() == 0
    assert {each.variance_share for each in twins.ranking()} == {0}


def test_recoveries_are_those_who_reach_r(linear):
    task, quiet = linear(params={"force": 0.4}), linear()
    played = rollout(task, Steer(task, [0]), record=True)
    in_r = played.trajectories.states[-1, :, 2]
    assert recoveries(task, played, task.values) == pytest.approx(in_r, rel=1e-3)
    spared = rollout(quiet, Steer(quiet, [0]), record=True)
    averted, recovered = 900 * (1 - math.exp(-0.4)), 100 / 1.5 * (1 - math.exp(-1.5))
    ratio = infection_averted_ratio(quiet, spared, played)
    assert ratio == pytest.approx(averted / recovered, rel=1e-3)


def test_the_infected_who_arrive_from_outside_count_when_they_recover():
    m = Model("port", time_unit="year", health_unit="QALY", wtp=1)
    m.compartment("S", 900, role="susceptible")
    I, R = m.compartment("I", 100, role="infected"), m.compartment("R", 0)
    m.flow(None, I, 300)
    m.flow(I, R, 1 + m.lever("care", "1/year"))
    m.costs(health=I)
    m.scenario("default", steps=4, step_length=0.25, levers={"care": [0, 1]})
    task = Task.create(m)
    played = rollout(task, Steer(task, [0]), record=True)
    # Of the 400 who were ever infected, 300 − 200/e still are.
    assert recoveries(task, played, task.values) == pytest.approx(100 + 200 / math.e, rel=1e-3)


def test_there_is_no_ratio_when_nobody_recovers(linear):
    task = linear(params={"recovery": 0})
    played = rollout(task, Steer(task, [0]), record=True)
    assert infection_averted_ratio(task, played, played) is None


def test_information_is_worth_nothing_if_the_only_other_policy_breaks_a_limit(found):
    breach = np.zeros_like(found.breach)
    breach[0] = 1
    assert replace(found, breach=breach).evpi() == 0 < found.evpi()


@pytest.mark.parametrize("count", range(1, 13))
def test_the_interquartile_mean_is_scipys_trimmed_mean(count):
    values = np.random.default_rng(count).lognormal(size=count)
    assert interquartile_mean(values) == pytest.approx(stats.trim_mean(values, 0.25))
