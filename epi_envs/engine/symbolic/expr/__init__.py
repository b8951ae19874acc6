"""Symbolic expressions: what a declaration is written in, and what every solver reads.

Equal expressions are the same object, so shared terms are computed once by every backend.
"""

from epi_envs.engine.symbolic.expr.algebra import (
    LONG,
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
    factor_pairs,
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
    rebuilt,
    substitute,
    symbols_in,
    unrolled,
    walk,
)

__all__ = [
    "LONG", "NUMPY", "TIME", "Condition", "Expr", "Operations", "Term", "apply", "as_expr", "clip",
    "constant_value", "cos", "evaluate", "exp", "factor_pairs", "flatten", "floor", "held",
    "held_as_choices", "log", "maximum", "minimum", "named", "node", "polynomial", "rebuilt",
    "sin", "sqrt", "substitute", "symbol", "symbols_in", "tanh", "total", "unrolled", "walk",
    "where",
]  # fmt: skip
