"""Catching a rate that turns negative, without testing those that cannot."""

from collections.abc import Iterable, Sequence

from epi_envs.engine.problem.equations import Equations
from epi_envs.engine.symbolic.expr import Expr, Term, as_expr, symbol, walk, where
from epi_envs.engine.symbolic.linear import dependents

# Rounding may take a rate this far below 0, per person and episode.
_ROUNDING = 1e-7


def doubtful(
    equations: Equations, rates: Sequence[Expr], varying: Iterable[Expr]
) -> tuple[list[int], list[int]]:
    """The flows to test once a step, and those whose sign can change with `varying`."""
    parameters = equations.model.parameters.values()
    safe = {*equations.state, *(symbol(p.name) for p in parameters if p.low >= 0)}
    moving, steady = dependents(rates, varying), set()
    for expr in walk(rates):
        if _never_negative(expr, safe):
            safe.add(expr)
        product = expr.op in ("mul", "reciprocal", "named") and steady.issuperset(expr.args)
        if expr in safe or expr not in moving or product:
            steady.add(expr)
    unsafe = [k for k, rate in enumerate(rates) if rate not in safe]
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
        number = where(rates[k] < least, k + 1, number)
    return number


def _never_negative(expr: Expr, safe: set[Expr]) -> bool:
    if expr.op == "constant":
        return bool(expr.value >= 0)
    if expr.op == "held":
        return bool(min(expr.value[1]) >= 0)
    if expr.op == "if_less":
        a, b, then, otherwise = expr.args
        larger = then is b and otherwise is a
        return (any if larger else all)(branch in safe for branch in (then, otherwise))
    keeps_sign = expr.op in ("add", "mul", "reciprocal", "named", "floor")
    return expr.op in ("exp", "sqrt") or (keeps_sign and safe.issuperset(expr.args))
