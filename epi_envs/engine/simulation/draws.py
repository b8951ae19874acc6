"""Random counts without branches, so that every lane and every population size costs the same.

Each count is a rising function of one uniform number. Two policies that meet the same number
therefore meet the same luck.
"""

from epi_envs.engine.simulation.elementary import twice_atanh
from epi_envs.engine.symbolic.expr import (
    Expr,
    Term,
    apply,
    clip,
    exp,
    floor,
    log,
    maximum,
    minimum,
    polynomial,
    sqrt,
    where,
)

# Below this mean the distribution function is inverted term by term, and the counts left out
# have a chance of 1e-7. Above it, the expansion's distribution function is within 1e-3.
_SMALL_MEAN = 8
_TERMS = 26
_POISSON_TRIALS = 1e18

# Odeh and Evans (1974), Applied Statistics 23, algorithm AS 70: accurate to 1.5e-8.
_NUMERATOR = (-0.322232431088, -1.0, -0.342242088547, -0.0204231210245, -0.453642210148e-4)
_DENOMINATOR = (0.099348462606, 0.588581570495, 0.531103462366, 0.10353775285, 0.38560700634e-2)


def uniform(key: Expr, counter: Term) -> Expr:
    """Number `counter` of the stream `key`, in (0, 1). Both are whole numbers below 2**53."""
    return apply("uniform", key, counter)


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
    count = where(trials * p < _SMALL_MEAN, _inverted(trials, p, u), _expanded(trials, p, u))
    count = clip(count, 0, trials)
    return where(mirrored, trials - count, count)


def _inverted(n: Expr, p: Expr, u: Expr) -> Expr:
    odds = p / (1 - p)
    mass = exp(-n * twice_atanh(p / (2 - p), terms=9))
    left = u - mass
    count = where(left > 0, 1, 0)
    for k in range(1, _TERMS):
        mass = mass * ((n * odds - (k - 1) * odds) / k)
        left = left - mass
        count = where(left > 0, k + 1, count)
    return count


def _expanded(n: Expr, p: Expr, u: Expr) -> Expr:
    """The Cornish-Fisher expansion of the quantile, with its continuity corrections."""
    q, w = 1 - p, normal(u)
    deviation = sqrt(maximum(n * p * q, 1))
    skew = (2 + 2 * p + (q - p) * w * w) / 6
    kurtosis = ((14 * p * q - 2) - (1 + 2 * p * q) * w * w) * w / (72 * deviation)
    return floor(n * p + deviation * w + skew + kurtosis)
