"""Catching a rate that turns negative, without testing those that cannot."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf

from epi_envs.engine.problem.equations import Equations
from epi_envs.engine.symbolic.expr import (
    LONG,
    Expr,
    Term,
    as_expr,
    factor_pairs,
    maximum,
    symbol,
    walk,
    where,
)
from epi_envs.engine.symbolic.linear import dependents

# Rounding may take a rate this far below 0, per person and episode.
_ROUNDING = 1e-7

Range = tuple[float, float]


def doubtful(
    equations: Equations, rates: Sequence[Expr], varying: Iterable[Expr]
) -> tuple[list[int], list[int]]:
    """The flows to test once a step, and those whose sign can change with `varying`."""
    ranges = {symbol(p.name): (p.low, p.high) for p in equations.model.parameters.values()}
    ranges |= dict.fromkeys(equations.state, (0, inf))
    moving, steady = dependents(rates, varying), set[Expr]()
    for expr in walk(rates):
        if expr not in ranges:
            ranges[expr] = _range(expr, ranges)
        product = expr.op in ("mul", "reciprocal", "named") and steady.issuperset(expr.args)
        if ranges[expr][0] >= 0 or expr not in moving or product:
            steady.add(expr)
    unsafe = [k for k, rate in enumerate(rates) if not ranges[rate][0] >= 0]
    return [k for k in unsafe if rates[k] in steady], [k for k in unsafe if rates[k] not in steady]


def negative(
    equations: Equations, rates: Sequence[Expr], flows: Sequence[int], horizon: Term
) -> Expr:
    """The number, from 1, of one of these `flows` whose rate is negative, or 0."""
    of_levers = dependents(rates, [*equations.levers, *equations.state])
    number = as_expr(0)
    # Those that follow from parameters alone go first, so that a kernel tests them only once.
    for k in sorted(flows, key=lambda k: rates[k] in of_levers):
        per_person = equations.model.flows[k].source and k not in equations.totals
        least = -_ROUNDING / horizon * (1 if per_person else equations.heads)
        # Over strata, a maximum can be taken as one.
        found = where(rates[k] < least, k + 1, number if len(flows) < LONG else 0)
        number = found if len(flows) < LONG else maximum(found, number)
    return number


def _range(expr: Expr, known: Mapping[Expr, Range]) -> Range:
    """The least and the most that `expr` can be, from those of its arguments."""
    args = [known[arg] for arg in expr.args]
    match expr.op, args:
        case "constant", _:
            return expr.value, expr.value
        case "held", _:
            return min(expr.value[1]), max(expr.value[1])
        case "named", [same]:
            return same
        case "add", [(a, b), (c, d)]:
            return a + c, b + d
        case "sub", [(a, b), (c, d)]:
            return a - d, b - c
        case (("mul" | "dot"), _):
            corners = [
                [x * y if x and y else 0 for x in first for y in second]
                for first, second in factor_pairs(args)
            ]
            return sum(map(min, corners)), sum(map(max, corners))
        case "if_less", [_, _, (a, b), (c, d)]:
            larger = expr.args[2] is expr.args[1] and expr.args[3] is expr.args[0]
            return max(a, c) if larger else min(a, c), max(b, d)
        case "cos", _:
            return -1, 1
        case (("exp" | "sqrt"), _):
            return 0, inf
        case (("reciprocal" | "floor"), [(low, _)]) if low >= 0:
            return 0, inf
    return -inf, inf
