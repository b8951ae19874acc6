"""Random counts, at a cost that does not grow with the population.

Each count is a rising function of one uniform number. Two policies that meet the same number
therefore meet the same luck.
"""

from epi_envs.engine.simulation.elementary import twice_atanh
from epi_envs.engine.symbolic.expr import (
    Expr,
    Term,
    apply,
    as_expr,
    clip,
    exp,
    floor,
    log,
    maximum,
    minimum,
    named,
    polynomial,
    sqrt,
    where,
)

# Below this mean the distribution function is inverted term by term, and the counts left out
# have a chance of 1e-7. Above it, the expansion's distribution function is within 1e-3.
_SMALL_MEAN = 8
_TERMS = 26
_PAUSES = (4, 9, 14, 19)
_POISSON_TRIALS = 1e18

# Odeh and Evans (1974), Applied Statistics 23, algorithm AS 70: accurate to 1.5e-8.
_NUMERATOR = (-0.322232431088, -1.0, -0.342242088547, -0.0204231210245, -0.453642210148e-4)
_DENOMINATOR = (0.099348462606, 0.588581570495, 0.531103462366, 0.10353775285, 0.38560700634e-2)

# Names a choice of which a compiler may skip a branch that no lane takes.
LAZY = "@lazy"


def uniform(key: Expr, step: Expr, index: Term) -> Expr:
    """Number `index` in this `step` of the stream `key`, in (0, 1). All are whole numbers."""
    return apply("uniform", key, step, index)


def normal(chance: Expr) -> Expr:
    """The standard normal quantile."""
    t = sqrt(-2 * log(minimum(chance, 1 - chance)))
    size = t + polynomial(t, _NUMERATOR) / polynomial(t, _DENOMINATOR)
    return where(chance < 0.5, -size, size)


def binomial(trials: Term, probability: Term, chance: Expr) -> Expr:
    return apply("binomial", trials, probability, chance)


def poisson(mean: Expr, chance: Expr) -> Expr:
    return binomial(_POISSON_TRIALS, mean / _POISSON_TRIALS, chance)


def binomial_quantile(trials: Expr, probability: Expr, chance: Expr) -> Expr:
    """What `binomial` computes. The compiler emits it once and calls it for every flow."""
    mirrored = probability > 0.5
    p = maximum(where(mirrored, 1 - probability, probability), 0)
    u = where(mirrored, 1 - chance, chance)
    small = trials * p < _SMALL_MEAN
    inverted = _inverted(trials, p, where(small, u, 0))
    count = named(LAZY, where(small, inverted, _expanded(trials, p, u)))
    count = clip(count, 0, trials)
    return where(mirrored, trials - count, count)


def _inverted(n: Expr, p: Expr, u: Expr) -> Expr:
    inverse = 1 / ((1 - p) * (2 - p))  # one division serves for two
    odds = p * (2 - p) * inverse
    mass = exp(-n * twice_atanh(p * (1 - p) * inverse, terms=7))
    left, count, reach = u - mass, as_expr(0), (n + 1) * odds
    pauses = []
    for k in range(1, _TERMS + 1):
        if k in _PAUSES:
            pauses.append((left > 0, count))
        count = where(left > 0, k, count)
        mass = mass * (reach * (1 / k) - odds)
        left = left - mass
    for unfinished, so_far in reversed(pauses):
        count = named(LAZY, where(unfinished, count, so_far))
    # Rounding can leave the masses short of 1, which must not make a rare event a crowd.
    return minimum(count, floor(5 + 6 * (n * p)))


def _expanded(n: Expr, p: Expr, u: Expr) -> Expr:
    """The Cornish-Fisher expansion of the quantile, with its continuity corrections."""
    q, w = 1 - p, normal(u)
    deviation = sqrt(maximum(n * p * q, 1))
    skew = (2 + 2 * p + (q - p) * w * w) / 6
    kurtosis = ((14 * p * q - 2) - (1 + 2 * p * q) * w * w) * w / (72 * deviation)
    return floor(n * p + deviation * w + skew + kurtosis)
