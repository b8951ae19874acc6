"""A task's expressions in CasADi."""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi

from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import NUMPY, Expr, Operations, evaluate, substitute

_CASADI: Operations = {
    **NUMPY,
    "reciprocal": lambda x: 1 / x,
    "sqrt": casadi.sqrt,
    "floor": casadi.floor,
    "exp": casadi.exp,
    "log": casadi.log,
    "cos": casadi.cos,
    "if_less": lambda a, b, then, otherwise: casadi.if_else(a < b, then, otherwise),
}


def function(
    task: Task, inputs: Sequence[Sequence[Expr]], outputs: Sequence[Sequence[Expr]]
) -> casadi.Function:
    """A function from one vector for each of `inputs` to one for each of `outputs`."""
    known = {p: task.values[p.value] for p in task.equations.parameters}
    vectors = [casadi.SX.sym(f"input{i}", len(symbols)) for i, symbols in enumerate(inputs)]
    given: Mapping[Expr, Any] = {
        symbol: vector[i]
        for symbols, vector in zip(inputs, vectors, strict=True)
        for i, symbol in enumerate(symbols)
    }
    flat = substitute([expr for exprs in outputs for expr in exprs], known)
    values = iter(evaluate(flat, given, _CASADI))
    results = [casadi.SX(casadi.vertcat(*(next(values) for _ in exprs))) for exprs in outputs]
    return casadi.Function("equations", vectors, results)
