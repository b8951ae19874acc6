"""95% intervals over episodes. With one episode there are none."""

import math

import numpy as np
from scipy.special import stdtrit

Interval = tuple[float, float]


def mean_interval(values: np.ndarray) -> Interval | None:
    """Student's interval. That of the differences between two policies is the paired one."""
    if len(values) < 2:
        return None
    half = _critical(len(values)) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean() - half), float(values.mean() + half)


def ratio_interval(top: np.ndarray, bottom: np.ndarray) -> Interval | None:
    """Fieller's interval for a ratio of paired means. None if `bottom`'s mean could be 0."""
    if len(top) < 2:
        return None
    means = np.array([top.mean(), bottom.mean()])
    (c, b), (_, a) = np.outer(means, means) - np.cov(top, bottom) * (
        _critical(len(top)) ** 2 / len(top)
    )
    if a <= 0:
        return None
    half = math.sqrt(max(b * b - a * c, 0))
    return float((b - half) / a), float((b + half) / a)


def worst_tenth(costs: np.ndarray) -> float:
    """The mean of the highest 10%, rounded up to whole episodes."""
    return float(np.sort(costs)[-math.ceil(len(costs) / 10) :].mean())


def _critical(count: int) -> float:
    return float(stdtrit(count - 1, 0.975))
