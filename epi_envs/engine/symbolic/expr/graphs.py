"""Walking, evaluating and rewriting whole graphs of expressions."""

import copyreg
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from operator import is_
from typing import Any

from epi_envs.engine.symbolic.expr.algebra import (
    NUMPY,
    Expr,
    Operations,
    Term,
    apply,
    as_expr,
    factor_pairs,
    node,
    total,
)

Flat = list[tuple[str, tuple[int, ...], Any]]


def held(x: Term, knots: Iterable[float], values: Iterable[float]) -> Expr:
    """The entry of `values` whose index is the number of rising `knots` at or below `x`."""
    steps = tuple(map(float, knots)), tuple(map(float, values))
    return node("held", [x], steps) if len(set(steps[1])) > 1 else as_expr(steps[1][0])


def held_as_choices(
    x: Any, knots: Sequence[float], values: Sequence[float], if_less: Any = None
) -> Any:
    """`held` as a tree of comparisons, for a backend that cannot look a value up."""
    if not knots:
        return values[0]
    middle = len(knots) // 2
    below = held_as_choices(x, knots[:middle], values[: middle + 1], if_less)
    above = held_as_choices(x, knots[middle + 1 :], values[middle + 1 :], if_less)
    choice = x, knots[middle], below, above
    return if_less(*choice) if if_less else apply("if_less", *choice)


def walk(roots: Iterable[Expr], stop: Container[Expr] = ()) -> list[Expr]:
    """Every node under `roots`, arguments first, without looking inside those in `stop`."""
    order: dict[Expr, None] = {}
    path: list[tuple[Expr, Iterator[Expr]]] = []
    waiting = iter(roots)
    while True:
        for expr in waiting:
            if expr in order:
                continue
            if expr.args and expr not in stop:
                path.append((expr, waiting))
                waiting = iter(expr.args)
                break
            order[expr] = None
        else:
            if not path:
                return list(order)
            expr, waiting = path.pop()
            order[expr] = None


def symbols_in(*roots: Expr) -> set[Expr]:
    return {expr for expr in walk(roots) if expr.op == "symbol"}


def evaluate(
    roots: Sequence[Expr], values: Mapping[Expr, Any], operations: Operations = NUMPY
) -> list[Any]:
    """The value of each root, given those of its symbols: arrays, or a solver's own symbols."""
    done: dict[Expr, Any] = {}
    for expr in walk(roots, values):
        if expr in values:
            done[expr] = values[expr]
        elif expr.op == "constant":
            done[expr] = expr.value
        elif expr.op == "named":
            done[expr] = done[expr.args[0]]
        elif expr.op == "symbol":
            raise KeyError(f"no value for the symbol {expr.value}")
        elif expr.op == "dot":
            factors = [done[arg] for arg in expr.args]
            products = map(operations["mul"], factors[::2], factors[1::2])
            done[expr] = reduce(operations["add"], products)
        elif expr.op == "held" and "held" in operations:
            done[expr] = operations["held"](done[expr.args[0]], *expr.value)
        elif expr.op == "held":
            knots, heights = expr.value
            done[expr] = held_as_choices(done[expr.args[0]], knots, heights, operations["if_less"])
        else:
            done[expr] = operations[expr.op](*(done[arg] for arg in expr.args))
    return [done[root] for root in roots]


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Term]) -> list[Expr]:
    """`roots` with nodes replaced, all at once."""
    done: dict[Expr, Expr] = {}
    for expr in walk(roots, replacements):
        if expr in replacements:
            done[expr] = as_expr(replacements[expr])
        else:
            done[expr] = rebuilt(expr, [done[arg] for arg in expr.args]) if expr.args else expr
    return [done[root] for root in roots]


def rebuilt(expr: Expr, args: Sequence[Expr]) -> Expr:
    """`expr` with these arguments in place of its own."""
    if all(map(is_, args, expr.args)):
        return expr
    return apply(expr.op, *args) if expr.value is None else node(expr.op, args, expr.value)


def unrolled(roots: Sequence[Expr]) -> list[Expr]:
    """`roots` with each `dot` written out as products and sums."""
    done: dict[Expr, Expr] = {}
    for expr in walk(roots):
        args = [done[arg] for arg in expr.args]
        is_dot = expr.op == "dot"
        done[expr] = total(a * x for a, x in factor_pairs(args)) if is_dot else rebuilt(expr, args)
    return [done[root] for root in roots]


def flatten(roots: Sequence[Expr]) -> Flat:
    """The graph as plain data, the same in every process. The last entry lists the roots."""
    index = {expr: i for i, expr in enumerate(walk(roots))}
    nodes = [(expr.op, tuple(index[arg] for arg in expr.args), expr.value) for expr in index]
    return [*nodes, ("roots", tuple(index[root] for root in roots), None)]


def _unflatten(flat: Flat) -> Expr:
    built: list[Expr] = []
    for op, args, value in flat[:-1]:
        built.append(node(op, [built[i] for i in args], value))
    return built[-1]


# Pickled node by node, a deep graph would pass the limit on recursion.
copyreg.pickle(Expr, lambda expr: (_unflatten, (flatten([expr]),)))
