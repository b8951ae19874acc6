"""Random counts, at a cost that does not grow with the population.

Each count is a rising function of one uniform number. Two policies that meet the same number
therefore meet the same noise: common random numbers.
"""

from collections.abc import Callable

from epi_envs.engine.simulation.elementary import in_pairs
from epi_envs.engine.symbolic.expr import (
    Expr,
    Term,
    apply,
    as_expr,
    constant_value,
    exp,
    floor,
    log,
    maximum,
    minimum,
    named,
    sqrt,
    where,
)

# Names a choice of which a compiler may skip a branch that no lane takes.
LAZY = "@lazy"

# Below this mean the distribution function is inverted term by term, and the counts left out
# have a chance of 1e-7. Above it, the expansion's distribution function is within 1e-3.
_SMALL_MEAN = 5
_TERMS = 20
_PAUSES = (5, 11, 15)
_MOST_CLUSTERED = 0.25
# With so many trials, a binomial count is a Poisson one.
ENDLESS = 1e18

# Fitted: with w = −log(4u(1 − u)), the square of the normal quantile of u is w times this
# polynomial in 1/(w + 6.5). The quantile is within 3e-5.
_NORMAL = (1.99211981, -4.10874394, 30.3110055, -406.215768, 2638.31695, -5867.84224)
# Fitted: log(1 − p)/p for p from −1/4 to 1/2, within 3e-7.
_LOG_RATIO = (
    -0.99999995, -0.49999959, -0.33335257, -0.25004589, -0.19875218,
    -0.16629473, -0.17023392, -0.09561059, 0.08050833, -0.50664484,
)  # fmt: skip


def uniform(key: Expr, step: Expr, index: Term) -> Expr:
    """Number `index` in this `step` of the stream `key`, in (0, 1). All are whole numbers."""
    return apply("uniform", key, step, index)


def normal(chance: Expr) -> Expr:
    """The standard normal quantile."""
    size = sqrt(_normal_squared(chance, 1 - chance))
    return where(chance < 0.5, -size, size)


def binomial(trials: Term, probability: Term, chance: Expr) -> Expr:
    """With both arguments below 0, this is the negative binomial of the same mean and variance."""
    return apply("binomial", trials, probability, chance)


def clustered(trials: Expr, probability: Expr, offspring: Expr, chance: Expr) -> Expr:
    """A binomial count whose variance is greater, since each event has `offspring` among them."""
    if constant_value(offspring) == 0:
        return binomial(trials, probability, chance)
    p = maximum(probability - offspring, -_MOST_CLUSTERED)
    negative = p < -1e-6
    size = where(negative, trials * probability / minimum(p, -1e-6), trials)
    return minimum(binomial(size, where(negative, p, probability), chance), trials)


def surplus(whole: Expr, rest: Expr, probability: Expr, below: Expr, above: Expr) -> Expr:
    """A count of the rarer outcome less the `whole` part of its mean, which float32 can hold.

    `rest` is what is left of the mean. The uniform number is `below`, or 1 less `above`.
    """
    mirrored, small, mean = probability > 0.5, whole < _SMALL_MEAN, whole + rest
    p = maximum(minimum(probability, 1 - probability), -_MOST_CLUSTERED)
    below, above = where(mirrored, above, below), where(mirrored, below, above)
    inverted = _inverted(minimum(mean, _SMALL_MEAN), p, where(small, above, 1)) - whole
    expanded = maximum(_expanded(mean, rest, p, below, above), -whole)
    return named(LAZY, where(small, inverted, expanded))


def binomial_quantile(
    trials: Expr, probability: Expr, chance: Expr, surplus: Callable[..., Expr] = surplus
) -> Expr:
    """What `binomial` computes. The compiler emits it once and calls it for every flow."""
    mean = maximum(trials * minimum(probability, 1 - probability), 0)
    whole = floor(mean)
    count = whole + surplus(whole, mean - whole, probability, chance, 1 - chance)
    count = where(trials < 0, count, minimum(count, trials))
    return where(probability > 0.5, trials - count, count)


def _normal_squared(below: Expr, above: Expr) -> Expr:
    w = maximum(-log(4 * below * above), 0)
    return w * in_pairs(1 / (w + 6.5), _NORMAL)


def _inverted(mean: Expr, p: Expr, above: Expr) -> Expr:
    """Counted from the top, so that a rare event keeps its chance in any precision."""
    power = mean * in_pairs(p, _LOG_RATIO)
    mass = exp(power)
    left = where(mean < 1e-3, power * (-0.5 * power - 1), 1 - mass) - above
    odds, reach = p / (1 - p), (mean + p) / (1 - p)
    count, pauses = as_expr(0), []
    for k in range(1, _TERMS + 1):
        if k in _PAUSES:
            pauses.append((left > 0, count))
        count = where(left > 0, count + 1, count)
        mass = mass * (reach * (1 / k) - odds)
        left = left - mass
    for unfinished, so_far in reversed(pauses):
        count = named(LAZY, where(unfinished, count, so_far))
    # Rounding can leave the masses short of 1, which must not make a rare event a crowd.
    return minimum(count, floor(5 + 6 * mean))


def _expanded(mean: Expr, rest: Expr, p: Expr, below: Expr, above: Expr) -> Expr:
    """The Cornish-Fisher expansion of the quantile, with its continuity corrections."""
    q, squared = 1 - p, _normal_squared(below, above)
    variance = maximum(mean * q, 1)
    skew = (1 / 3 + p / 3) + (1 / 6 - p / 3) * squared
    kurtosis = (14 / 72 * (p * q) - 2 / 72) - (1 / 72 + 2 / 72 * (p * q)) * squared
    stretch = where(below < above, -1, 1) * (1 + kurtosis / variance)
    return floor((rest + skew) + stretch * sqrt(variance * squared))
