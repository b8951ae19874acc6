"""Keeping to a budget: the levers are scaled down, by bisection, to the most that can be paid."""

from epi_envs.engine.symbolic.expr import Expr, Term, as_expr, maximum, minimum, where


def cut(request: Expr, low: Term, scale: Term) -> Expr:
    """The level that goes the share `scale` of the way from `low` up to `request`.

    It is exact at both ends, since a rounding above `low` would set off a cost of starting.
    """
    way = request - low
    level = where(as_expr(scale) > 0, request - (1 - scale) * way, low + scale * way)
    return maximum(level, minimum(request, low))


def allowed(budget: Term, scale: Term, precision: float) -> Expr:
    """What an episode may spend, with a margin for rounding in the sum of its steps.

    A request that fits exactly is paid in full. One that is cut stays under the budget.
    """
    margin = max(1e-12, 4 * precision)
    return budget * where(as_expr(scale) < 1, 1 - margin, 1 + margin)


def bisected(scale: Expr, stride: Expr, overspend: Expr, halvings: int) -> tuple[Expr, Expr, Expr]:
    """The scale and the stride after a trial, and above 0 if the step must be tried again.

    Both start at 1. The last trial is at a scale that has been paid for, or at 0.
    """
    finest = 2.0**-halvings
    down = where(overspend > 0, where(stride < finest, 0, stride), 0)
    up = where(scale - down < 1, where(stride > finest, stride / 2, 0), 0)
    return scale - down + up, stride / 2, down + up
