import numpy as np
import pytest
from scipy import stats

from epi_envs.policies.intervals import mean_interval, ratio_interval, worst_tenth


def coverage(intervals, truth):
    return np.mean([found is not None and found[0] < truth < found[1] for found in intervals])


def test_without_skew_the_interval_is_students():
    half = np.random.default_rng(0).normal(size=5)
    values = 3 + np.concatenate([half, -half])
    assert mean_interval(values) == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )
    assert mean_interval(values[:1]) is None
    assert mean_interval(np.full(4, 2.5)) == (2.5, 2.5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_long_tail_is_covered_where_students_interval_fails(sign):
    samples, truth = sign * np.random.default_rng(0).lognormal(size=(1000, 50)), sign * np.e**0.5
    students = stats.ttest_1samp(samples, 0, axis=1).confidence_interval()
    assert coverage(np.transpose(students), truth) < 0.92
    assert 0.93 < coverage(map(mean_interval, samples), truth) < 0.97


@pytest.mark.parametrize("noise", ["normal", "exponential"])
def test_the_interval_of_a_ratio_covers_it_95_times_in_100(noise):
    random = np.random.default_rng(1)
    bottoms = random.normal(10, 3, (1000, 50))
    tops = 0.9 * bottoms - getattr(random, noise)(2, size=bottoms.shape)
    assert 0.935 < coverage(map(ratio_interval, tops, bottoms), 0.7) < 0.975
    assert ratio_interval(tops[0], bottoms[0] - bottoms[0].mean()) is None
    assert ratio_interval(bottoms[0], bottoms[0]) == pytest.approx((1, 1))


def test_the_worst_tenth_is_at_least_one_episode():
    assert [worst_tenth(np.arange(n, 0, -1.0)) for n in (3, 20, 21)] == [3, 19.5, 20]
