"""All that the declaration of a disease needs."""

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.symbolic.expr import (
    Expr,
    Term,
    clip,
    cos,
    exp,
    floor,
    log,
    maximum,
    minimum,
    polynomial,
    sin,
    sqrt,
    tanh,
    total,
    where,
)
from epi_envs.errors import ModelWarning

__all__ = [
    "Expr", "Model", "ModelWarning", "Term", "clip", "cos", "exp", "floor", "log", "maximum",
    "minimum", "polynomial", "sin", "sqrt", "tanh", "total", "where",
]  # fmt: skip
