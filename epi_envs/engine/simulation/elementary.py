"""exp, log and cos as plain arithmetic.

LLVM would call the C library once a lane. These run on all lanes at once, and agree with it to
about 1e-14, or in single precision to 1e-6.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import factorial, inf, nan, pi
from math import log as ln

from epi_envs.engine.symbolic.expr import Expr, Term, apply, as_expr, clip, floor, where

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


def in_pairs(x: Expr, coefficients: Sequence[Term]) -> Expr:
    """A polynomial by Estrin's scheme, whose products do not wait for one another."""
    while len(coefficients) > 1:
        pairs = zip(coefficients[::2], [*coefficients[1::2], 0], strict=False)
        coefficients, x = [low + high * x for low, high in pairs], x * x
    return as_expr(coefficients[0])


def exp(x: Expr) -> Expr:
    bounded = clip(x, -708, 709)
    twos = floor(bounded / ln(2) + 0.5)
    rest = bounded - twos * _LN2_HIGH - twos * _LN2_LOW
    series = in_pairs(rest, [1 / factorial(k) for k in range(12)])
    return where(x > 709, inf, series * apply("two_to_the", twos))


def log(x: Expr) -> Expr:
    return where(x > 0, _log_of_positive(x, terms=9), where(x >= 0, x - inf, nan))


def cos(x: Expr) -> Expr:
    turns = x / (2 * pi)
    angle = (0.25 - abs(turns - floor(turns + 0.5))) * (2 * pi)
    return angle * in_pairs(angle * angle, [(-1) ** k / factorial(2 * k + 1) for k in range(9)])


def _exp_of_moderate(x: Expr) -> Expr:
    twos = floor(x / ln(2) + 0.5)
    series = in_pairs(x - twos * ln(2), [1 / factorial(k) for k in range(7)])
    return series * apply("two_to_the", twos)


def _log_of_positive(x: Expr, terms: int) -> Expr:
    twos = apply("binary_exponent", x * 2**0.5)
    power = apply("two_to_the", twos)
    ratio = (x - power) / (x + power)
    return ratio * in_pairs(ratio * ratio, [2 / (2 * k + 1) for k in range(terms)]) + twos * ln(2)


Expansions = Mapping[str, Callable[[Expr], Expr]]
EXPANSIONS: Expansions = {"exp": exp, "log": log, "cos": cos}
# Only the random draws use these, and they know their arguments' range.
SINGLE_EXPANSIONS: Expansions = {
    "exp": _exp_of_moderate,
    "log": partial(_log_of_positive, terms=4),
}
