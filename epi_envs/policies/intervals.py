"""95% intervals over episodes. With one episode there are none.

A few bad episodes carry much of an epidemic's mean cost, and a sample that lacks them looks both
better and surer than it is. So each interval is lengthened on the side of the sample's long tail.
"""

import math

import numpy as np
from scipy.special import stdtrit

Interval = tuple[float, float]


def mean_interval(values: np.ndarray) -> Interval | None:
    """Student's interval. That of the differences between two policies is the paired one."""
    if len(values) < 2:
        return None
    below, above = _reach(values) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean() - below), float(values.mean() + above)


def ratio_interval(top: np.ndarray, bottom: np.ndarray) -> Interval | None:
    """Fieller's interval for a ratio of paired means. None if `bottom`'s mean could be 0."""
    if len(top) < 2:
        return None
    means, student = np.array([top.mean(), bottom.mean()]), _student(len(top))
    (c, b), (_, a) = np.outer(means, means) - np.cov(top, bottom) * student**2 / len(top)
    if a <= 0:
        return None
    ratio, half = means[0] / means[1], math.sqrt(max(b * b - a * c, 0))
    ends = (b + np.array([-half, half])) / a
    low, high = ratio + (ends - ratio) * _reach((top - ratio * bottom) / means[1]) / student
    return float(low), float(high)


def worst_tenth(costs: np.ndarray) -> float:
    """The CVaR at 10%: the mean of the highest tenth, rounded up to whole episodes."""
    return float(np.sort(costs)[-math.ceil(len(costs) / 10) :].mean())


def _student(count: int) -> float:
    return float(stdtrit(count - 1, 0.975))


def _reach(values: np.ndarray) -> np.ndarray:
    """How many standard errors the interval reaches below the mean, and above it.

    This is Hall's transformation for skewness (1992), but never less than Student's value.
    """
    count, student = len(values), _student(len(values))
    deviations = (values - values.mean()) / (values.std(ddof=1) or 1)
    skew, sides = np.mean(deviations**3) / math.sqrt(count), np.array([1, -1])
    if abs(skew) < 1e-9:
        return np.full(2, student)
    hall = 3 / skew * (np.cbrt(1 + skew * (sides * student - skew / 6)) - 1)
    return np.maximum(sides * hall, student)
