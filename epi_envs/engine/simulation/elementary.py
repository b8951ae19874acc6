"""exp, log and cos as plain arithmetic.

LLVM would call the C library once a lane. These run on all lanes at once, and agree with it to
about 1e-14.
"""

from math import factorial, inf, nan, pi
from math import log as ln

from epi_envs.engine.symbolic.expr import Expr, apply, clip, floor, polynomial, where

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


def exp(x: Expr) -> Expr:
    bounded = clip(x, -708, 709)
    twos = floor(bounded / ln(2) + 0.5)
    rest = bounded - twos * _LN2_HIGH - twos * _LN2_LOW
    series = polynomial(rest, [1 / factorial(k) for k in range(12)])
    return where(x > 709, inf, series * apply("two_to_the", twos))


def twice_atanh(x: Expr, terms: int) -> Expr:
    """log((1 + x) / (1 − x)) for small x."""
    return x * polynomial(x * x, [2 / (2 * k + 1) for k in range(terms)])


def log(x: Expr) -> Expr:
    twos = apply("binary_exponent", x * 2**0.5)
    near_one = x * apply("two_to_the", -twos)
    value = twice_atanh((near_one - 1) / (near_one + 1), terms=9) + twos * ln(2)
    return where(x > 0, value, where(x >= 0, x - inf, nan))


def cos(x: Expr) -> Expr:
    turns = x / (2 * pi)
    angle = (0.25 - abs(turns - floor(turns + 0.5))) * (2 * pi)
    return angle * polynomial(angle * angle, [(-1) ** k / factorial(2 * k + 1) for k in range(9)])


EXPANSIONS = {"exp": exp, "log": log, "cos": cos}
