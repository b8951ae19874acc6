"""Symbolic expressions: what a declaration is written in, and what every solver reads.

Equal expressions are the same object, so shared terms are computed once by every backend.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn
from weakref import WeakValueDictionary

import numpy as np

from epi_envs.errors import InputError

Operations = Mapping[str, Callable[..., Any]]

NUMPY: Operations = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "reciprocal": lambda x: np.divide(1.0, x),
    "sqrt": np.sqrt,
    "floor": np.floor,
    "exp": np.exp,
    "log": np.log,
    "cos": np.cos,
    "if_less": lambda a, b, then, otherwise: np.where(a < b, then, otherwise),
}


def _undecided(_: object) -> NoReturn:
    raise InputError(
        "A declaration cannot use `if`, `min`, `max` or a function of `math` or NumPy on a "
        "compartment, parameter or lever, which has no value yet. Use `where`, `minimum`, "
        "`maximum`, `exp`, `log`, `sqrt`, `sin` and `cos` from `epi_envs.declare`."
    )


class Expr:
    """A node of an expression graph. `value` is a constant's number or a symbol's name."""

    __slots__ = ("__weakref__", "args", "op", "value")
    __array_priority__ = 1000  # so that a NumPy number times an Expr is an Expr
    op: str
    args: tuple[Expr, ...]
    value: Any

    __bool__ = __float__ = _undecided
    exp = log = sqrt = sin = cos = _undecided  # what NumPy's functions look for on an object

    def __add__(self, other: Term) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: Term) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Term) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: Term) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Term) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: Term) -> Expr:
        return apply("mul", other, self)

    # Division is slow, and as a product its divisor is inverted once however often it is used.
    def __truediv__(self, other: Term) -> Expr:
        return self * apply("reciprocal", other)

    def __rtruediv__(self, other: Term) -> Expr:
        return other * apply("reciprocal", self)

    def __neg__(self) -> Expr:
        return 0 - self

    def __abs__(self) -> Expr:
        return maximum(self, -self)

    def __pow__(self, power: Term) -> Expr:
        if isinstance(power, int) and 0 < power <= 8:
            return self if power == 1 else self ** (power - 1) * self
        return exp(power * log(maximum(self, 1e-300)))

    def __lt__(self, other: Term) -> Condition:
        return Condition(self, other, holds=True)

    def __gt__(self, other: Term) -> Condition:
        return Condition(other, self, holds=True)

    def __ge__(self, other: Term) -> Condition:
        return Condition(self, other, holds=False)

    def __le__(self, other: Term) -> Condition:
        return Condition(other, self, holds=False)

    def __repr__(self) -> str:
        return f"<{self.op}>" if self.value is None else str(self.value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unflatten, (flatten([self]),)


Term = Expr | float
Flat = list[tuple[str, tuple[int, ...], Any]]


@dataclass(frozen=True)
class Condition:
    """`smaller < larger`, or its negation when `holds` is false. Only `where` can use it."""

    smaller: Term
    larger: Term
    holds: bool

    __bool__ = _undecided


_INTERNED: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()


def node(op: str, args: Sequence[Term] = (), value: Any = None) -> Expr:
    """The one node with this operation, these arguments and this value."""
    children = tuple(map(as_expr, args))
    key = (op, value, *map(id, children))
    found = _INTERNED.get(key)
    if found is None:
        found = _INTERNED[key] = Expr()
        found.op, found.args, found.value = op, children, value
    return found


def as_expr(term: Term) -> Expr:
    if isinstance(term, Expr):
        return term
    if not isinstance(term, Real):
        raise InputError(
            f"Expected a number or an expression of compartments, parameters and levers, "
            f"but got {term!r}."
        )
    return node("constant", value=float(term) + 0.0)


def symbol(name: str) -> Expr:
    return node("symbol", value=name)


TIME = symbol("@time")


def named(name: str, term: Term) -> Expr:
    """`term` under a name of its own, by which it can be printed or replaced."""
    return node("named", [term], name)


def constant_value(expr: Expr) -> float | None:
    while expr.op == "named":
        expr = expr.args[0]
    return expr.value if expr.op == "constant" else None


def apply(op: str, *terms: Term) -> Expr:
    """`op` of `terms`, with constants folded so that what a switch turns off costs nothing."""
    args = [as_expr(term) for term in terms]
    known = [constant_value(arg) for arg in args]
    if op in NUMPY and None not in known:
        with np.errstate(all="ignore"):
            return as_expr(float(NUMPY[op](*known)))
    if op == "if_less" and known[0] is not None and known[1] is not None:
        return args[2] if known[0] < known[1] else args[3]
    if op == "mul" and 0 in known:
        return as_expr(0)
    neutral = {"add": 0, "sub": 0, "mul": 1}.get(op)
    if neutral is not None and known[1] == neutral:
        return args[0]
    if neutral is not None and known[0] == neutral and op != "sub":
        return args[1]
    return node(op, args)


def where(condition: Condition, then: Term, otherwise: Term) -> Expr:
    """`then` where a comparison such as `I > 100` holds, and `otherwise` elsewhere."""
    if not isinstance(condition, Condition):
        raise InputError("`where` takes a comparison of expressions by <, <=, > or >= first.")
    branches = (then, otherwise) if condition.holds else (otherwise, then)
    return apply("if_less", condition.smaller, condition.larger, *branches)


def maximum(a: Term, b: Term) -> Expr:
    return apply("if_less", a, b, b, a)


def minimum(a: Term, b: Term) -> Expr:
    return apply("if_less", b, a, b, a)


def clip(x: Term, low: Term, high: Term) -> Expr:
    return minimum(maximum(x, low), high)


def exp(x: Term) -> Expr:
    return apply("exp", x)


def log(x: Term) -> Expr:
    return apply("log", x)


def sqrt(x: Term) -> Expr:
    return apply("sqrt", x)


def floor(x: Term) -> Expr:
    return apply("floor", x)


def cos(x: Term) -> Expr:
    return apply("cos", x)


def sin(x: Term) -> Expr:
    return cos(x - np.pi / 2)


def total(terms: Iterable[Term]) -> Expr:
    return as_expr(sum(terms))


def polynomial(x: Term, coefficients: Sequence[Term]) -> Expr:
    """The polynomial in `x` whose `coefficients` rise from the constant term."""
    result = as_expr(0)
    for coefficient in reversed(coefficients):
        result = result * x + coefficient
    return result


def walk(roots: Iterable[Expr], stop: Container[Expr] = ()) -> list[Expr]:
    """Every node under `roots`, arguments first, without looking inside those in `stop`."""
    order: dict[Expr, None] = {}
    stack = list(roots)[::-1]
    while stack:
        top = stack[-1]
        waiting = [] if top in order or top in stop else [a for a in top.args if a not in order]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            order[stack.pop()] = None
    return list(order)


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
        else:
            done[expr] = operations[expr.op](*(done[arg] for arg in expr.args))
    return [done[root] for root in roots]


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Term]) -> list[Expr]:
    """`roots` with nodes replaced, all at once."""
    done: dict[Expr, Expr] = {}
    for expr in walk(roots, replacements):
        if expr in replacements:
            done[expr] = as_expr(replacements[expr])
        elif expr.value is None:
            done[expr] = apply(expr.op, *(done[arg] for arg in expr.args))
        else:
            done[expr] = node(expr.op, [done[arg] for arg in expr.args], expr.value)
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
