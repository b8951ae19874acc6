"""Derivatives of expressions as expressions, which can be compiled like any others."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from epi_envs.engine.symbolic.expr import Expr, Term, apply, as_expr, factor_pairs, sin, walk, where
from epi_envs.engine.symbolic.linear import dependents


def gradient(weights: Sequence[tuple[Expr, Term]], symbols: Sequence[Expr]) -> list[Expr]:
    """The derivative by each of `symbols` of a sum of expressions, each times a fixed weight.

    It works backward through the graph, so all of them together cost a few times the sum itself.
    """
    roots = [root for root, _ in weights]
    moving = dependents(roots, symbols)
    pulled: dict[Expr, Expr] = {}
    # What comes back through a matrix product is one again, with the matrix transposed.
    factors: dict[Expr, list[Expr]] = defaultdict(list)

    def add(expr: Expr, amount: Term) -> None:
        if expr in moving:
            pulled[expr] = pulled.get(expr, as_expr(0)) + amount

    for root, weight in weights:
        add(root, weight)
    for expr in reversed(walk(roots)):
        if expr in factors:
            add(expr, apply("dot", *factors.pop(expr)))
        if expr in pulled and expr.op == "dot":
            for a, x in factor_pairs(expr.args):
                if x in moving:
                    factors[x] += a, pulled[expr]
                if a in moving:
                    add(a, pulled[expr] * x)
        elif expr in pulled and expr.args:
            for place, amount in _shares(expr, pulled[expr]).items():
                add(expr.args[place], amount)
    return [pulled.get(symbol, as_expr(0)) for symbol in symbols]


def _shares(expr: Expr, adjoint: Expr) -> Mapping[int, Expr]:
    """What `adjoint` on `expr` passes to each of its arguments, by position."""
    match expr.op, expr.args:
        case "named", _:
            return {0: adjoint}
        case "add", _:
            return {0: adjoint, 1: adjoint}
        case "sub", _:
            return {0: adjoint, 1: -adjoint}
        case "mul", (a, b):
            return {0: adjoint * b, 1: adjoint * a}
        case "reciprocal", _:
            return {0: -(adjoint * expr * expr)}
        case "sqrt", _:
            return {0: where(expr > 0, adjoint * (0.5 / expr), 0)}
        case "exp", _:
            return {0: adjoint * expr}
        case "log", (x,):
            return {0: where(x > 0, adjoint / x, 0)}
        case "cos", (x,):
            return {0: -(adjoint * sin(x))}
        case "if_less", (a, b, _, _):
            return {2: where(a < b, adjoint, 0), 3: where(a < b, 0, adjoint)}
        case (("floor" | "held"), _):
            return {}
    raise KeyError(f"no derivative for the operation {expr.op}")
