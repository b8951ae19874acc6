"""Symbolic expressions: what a declaration is written in, and what every solver reads.

Equal expressions are the same object, so shared terms are computed once by every backend.
"""

from epi_envs.engine.symbolic.expr.algebra import (
    NUMPY,
    TIME,
    Condition,
    Expr,
    Operations,
    Term,
    apply,
    as_expr,
    clip,
    constant_value,
    cos,
    exp,
    floor,
    log,
    maximum,
    minimum,
    named,
    node,
    polynomial,
    sin,
    sqrt,
    symbol,
    tanh,
    total,
    where,
)
from epi_envs.engine.symbolic.expr.graphs import (
    evaluate,
    flatten,
    held,
    held_as_choices,
    substitute,
    symbols_in,
    walk,
)

__all__ = [
    "NUMPY", "TIME", "Condition", "Expr", "Operations", "Term", "apply", "as_expr", "clip",
    "constant_value", "cos", "evaluate", "exp", "flatten", "floor", "held", "held_as_choices",
    "log", "maximum", "minimum", "named", "node", "polynomial", "sin", "sqrt", "substitute",
    "symbol", "symbols_in", "tanh", "total", "walk", "where",
]  # fmt: skip
