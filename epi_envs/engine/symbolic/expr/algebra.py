"""The nodes of an expression, and the operators and functions that build them."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial, reduce
from numbers import Real
from typing import Any, NoReturn, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from epi_envs.engine.symbolic.expr.refusals import Valueless, numpy_refusal, refusal, warn_if_tested
from epi_envs.errors import InputError

Operations = Mapping[str, Callable[..., Any]]
# From so many labels on, a dimension is treated as an array, and not written out term by term.
LONG = 8
_Factor = TypeVar("_Factor")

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
    "held": lambda x, knots, values: np.take(values, np.searchsorted(knots, x, side="right")),
}


class Algebra(Valueless):
    """The operators, which single expressions, comparisons and arrays over strata share."""

    __slots__ = ()
    __hash__ = object.__hash__
    __pandas_priority__ = 10_000  # so that a table times a quantity goes by the strata's labels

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
        return apply("mul", other, apply("reciprocal", self))

    # As a product, 49/49 falls just short of 1.
    def __floordiv__(self, other: Term) -> Expr:
        return floor(self / other + 1e-12)

    def __rfloordiv__(self, other: Term) -> Expr:
        return floor(other / self + 1e-12)

    def __mod__(self, other: Term) -> Expr:
        return self - other * (self // other)

    def __rmod__(self, other: Term) -> Expr:
        return other - self * (other // self)

    def __neg__(self) -> Expr:
        return 0 - self

    def __pos__(self) -> Expr:
        return 0 + self

    def __abs__(self) -> Expr:
        return maximum(self, -self)

    def __pow__(self, power: Term) -> Expr:
        if not (isinstance(power, Real) and float(power).is_integer()):
            return exp(power * log(maximum(self, 1e-300)))
        whole = int(float(power))
        if whole <= 0:
            return 1 / self**-whole if whole else 0 * self + 1
        if whole > 8:
            return (self * self) ** (whole // 2) * self ** (whole % 2)
        return +self if whole == 1 else self ** (whole - 1) * self

    def __rpow__(self, base: Term) -> Expr:
        if isinstance(base, Real) and float(base) <= 0:
            raise InputError(f"The base of a varying power must be above 0, but is {base}.")
        return exp(self * log(base))

    def __lt__(self, other: Term) -> Condition:
        return Condition(partial(apply, "if_less", self, other))

    def __gt__(self, other: Term) -> Condition:
        return Condition(partial(apply, "if_less", other, self))

    def __ge__(self, other: Term) -> Condition:
        return ~(self < other)

    def __le__(self, other: Term) -> Condition:
        return ~(self > other)

    def __eq__(self, other: object) -> Any:
        if not isinstance(other, Algebra | Real):
            return NotImplemented
        # Lists of expressions compare their entries, so two expressions need a truth value.
        same = self is other if isinstance(other, Algebra) else None
        return Condition(partial(_if_equal, self, other), same)

    def __ne__(self, other: object) -> Any:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else ~equal

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        name, given = ufunc.__name__, [x[()] if isinstance(x, np.ndarray) else x for x in inputs]
        if method != "__call__" or options or name not in _NUMPY_OPERATORS | _NUMPY_FUNCTIONS:
            raise numpy_refusal(ufunc)
        if name in _NUMPY_FUNCTIONS:
            return _NUMPY_FUNCTIONS[name](*given)
        side = given[0] is not self
        return getattr(self, f"__{_NUMPY_OPERATORS[name].split()[side]}__")(given[not side])

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        if function in (np.ndim, np.shape, np.size):
            return function(np.empty(getattr(self, "shape", ())))
        if function.__name__ not in _NUMPY_FUNCTIONS or options:
            raise numpy_refusal(function)
        return _NUMPY_FUNCTIONS[function.__name__](*args)


class Expr(Algebra):
    """A node of an expression graph. `value` is a constant's number or a symbol's name."""

    __slots__ = ("__weakref__", "args", "op", "value")
    op: str
    args: tuple[Expr, ...]
    value: Any

    def __getitem__(self, _: object) -> NoReturn:
        raise InputError(f"{self!r} is a single quantity. Declare it `over` strata to index it.")

    def __repr__(self) -> str:
        return f"<{self.op}>" if self.value is None or self.op == "held" else str(self.value)


Term = Algebra | float


class Condition(Algebra):
    """A comparison, for `where`. In arithmetic it is 1 where it holds and 0 elsewhere."""

    __slots__ = ("_truth", "choose")

    def __init__(self, choose: Callable[[Term, Term], Expr], truth: bool | None = None):
        self.choose, self._truth = choose, truth

    def __bool__(self) -> bool:  # type: ignore[override]
        if self._truth is None:
            return super().__bool__()
        warn_if_tested()
        return self._truth

    def __invert__(self) -> Condition:  # type: ignore[override]
        truth = None if self._truth is None else not self._truth
        return Condition(lambda then, otherwise: self.choose(otherwise, then), truth)

    def __and__(self, other: Condition) -> Condition:  # type: ignore[override]
        where(other, 0, 0)  # refuses at once what is no comparison
        return Condition(lambda then, no: self.choose(where(other, then, no), no))

    def __or__(self, other: Condition) -> Condition:  # type: ignore[override]
        where(other, 0, 0)
        return Condition(lambda then, no: self.choose(then, where(other, then, no)))

    __rand__, __ror__ = __and__, __or__  # type: ignore[assignment]

    def spread(self, function: Callable[..., Expr], terms: Sequence[Any]) -> Expr:
        return function(*(self.choose(1, 0) if term is self else term for term in terms))


_INTERNED: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()


def node(op: str, args: Sequence[Term] = (), value: Any = None) -> Expr:
    """The one node with this operation, these arguments and this value."""
    children = tuple([arg if type(arg) is Expr else as_expr(arg) for arg in args])
    key = (op, value, *map(id, children))
    found = _INTERNED.get(key)
    if found is None:
        found = Expr()
        found.op, found.args, found.value = op, children, value
        found = _INTERNED.setdefault(key, found)  # only now may another thread see it
    return found


def as_expr(term: Term) -> Expr:
    if isinstance(term, Expr):
        return term
    if isinstance(term, Real):
        return node("constant", value=float(term) + 0.0)
    advice = ""
    if isinstance(term, Algebra):
        advice = " Add the strata up with `.sum()`, or pick one by its label."
    elif isinstance(term, list | tuple | np.ndarray):
        advice = " For values over time use `series`, and for one in each stratum `strata.of`."
    raise InputError(
        f"Expected a number or an expression of compartments, parameters and levers, "
        f"but got {term!r:.80}.{advice}"
    )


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
    for term in terms:
        if type(term) is not Expr and hasattr(term, "spread"):
            return term.spread(partial(apply, op), terms)
    args = [term if type(term) is Expr else as_expr(term) for term in terms]
    if op == "dot":
        return _dot(args)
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


def _dot(args: Sequence[Expr]) -> Expr:
    """The sum of the products of `args` in pairs: one entry of a matrix product, as one node."""
    if all(arg.op not in ("constant", "named") for arg in args):
        return node("dot", args) if args else as_expr(0)
    pairs = [pair for pair in factor_pairs(args) if 0 not in map(constant_value, pair)]
    kept = [factor for pair in pairs for factor in pair]
    if all(constant_value(factor) is not None for factor in kept):
        return total(a * x for a, x in pairs)
    return node("dot", kept)


def factor_pairs(args: Sequence[_Factor]) -> Iterator[tuple[_Factor, _Factor]]:
    """The arguments of a `dot`, or whatever stands for them, two by two."""
    return zip(args[::2], args[1::2], strict=True)


def where(condition: Condition | bool, then: Term, otherwise: Term) -> Expr:
    """`then` where a comparison such as `I > 100` holds, and `otherwise` elsewhere."""
    if isinstance(condition, bool | np.bool_):
        return apply("add", then if condition else otherwise, 0)
    if not isinstance(condition, Condition):
        raise InputError(
            "`where` takes a comparison first, such as `I > 100`. Join several with `&` and `|`, "
            "each in its own brackets."
        )
    return condition.choose(then, otherwise)


def _if_equal(a: Term, b: Any, then: Term, otherwise: Term) -> Expr:
    pending, seen = [a, b], set()
    while pending:
        part = pending.pop()
        if isinstance(part, Expr) and part not in seen and part.op not in ("floor", "held"):
            seen.add(part)
            pending += part.args[2:] if part.op == "if_less" else part.args
    if TIME in seen:
        raise InputError(
            "The time equals a number only for an instant, in which no flow moves anybody. Write "
            "a span, `(t >= 14) & (t < 15)`, or move a share at once with `pulse`."
        )
    return apply("if_less", a, b, otherwise, apply("if_less", b, a, otherwise, then))


_NOTHING: Any = object()


def maximum(a: Any = _NOTHING, b: Any = _NOTHING, *more: Any) -> Expr:
    """The greatest of its arguments, or of the entries of a single list or quantity over strata."""
    return reduce(lambda a, b: apply("if_less", a, b, b, a), _compared(a, b, *more))


def minimum(a: Any = _NOTHING, b: Any = _NOTHING, *more: Any) -> Expr:
    return reduce(lambda a, b: apply("if_less", b, a, b, a), _compared(a, b, *more))


def _compared(*given: Any) -> Sequence[Any]:
    terms = [term for term in given if term is not _NOTHING]
    if len(terms) == 1 and isinstance(terms[0], Iterable):
        terms = [apply("add", term, 0) for term in terms[0]]
    if not terms:
        raise InputError("`minimum` and `maximum` need something to compare.")
    return terms


def clip(x: Term, low: Term, high: Term) -> Expr:
    return minimum(maximum(x, low), high)


def exp(x: Term) -> Expr:
    return apply("exp", x)


def log(x: Term, base: Term | None = None) -> Expr:
    return apply("log", x) if base is None else log(x) / log(base)


def sqrt(x: Term) -> Expr:
    return apply("sqrt", x)


def floor(x: Term) -> Expr:
    return apply("floor", x)


def cos(x: Term) -> Expr:
    return apply("cos", x)


def sin(x: Term) -> Expr:
    return cos(x - np.pi / 2)


def tanh(x: Term) -> Expr:
    return 1 - 2 / (exp(2 * minimum(x, 20)) + 1)  # past 20 it is 1, and exp would overflow


def total(terms: Iterable[Term]) -> Expr:
    """The sum of `terms`, or of a quantity over all its strata."""
    if isinstance(terms, Algebra):
        return terms.sum() if hasattr(terms, "sum") else +terms
    return apply("add", sum(terms), 0)


def polynomial(x: Term, coefficients: Sequence[Term]) -> Expr:
    """The polynomial in `x` whose `coefficients` rise from the constant term."""
    result = as_expr(0)
    for coefficient in reversed(coefficients):
        result = result * x + coefficient
    return result


# For each of NumPy's names, the method of the left operand and that of the right one.
_NUMPY_OPERATORS = {
    "add": "add radd", "subtract": "sub rsub", "multiply": "mul rmul", "power": "pow rpow",
    "divide": "truediv rtruediv", "floor_divide": "floordiv rfloordiv", "remainder": "mod rmod",
    "matmul": "matmul rmatmul", "less": "lt gt", "greater": "gt lt", "less_equal": "le ge",
    "greater_equal": "ge le", "equal": "eq eq", "not_equal": "ne ne", "bitwise_and": "and rand",
    "bitwise_or": "or ror", "logical_and": "and rand", "logical_or": "or ror",
}  # fmt: skip
_NUMPY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "absolute": abs, "negative": operator.neg, "square": lambda x: x * x, "sum": total,
    "exp": exp, "log": log, "sqrt": sqrt, "sin": sin, "cos": cos, "tanh": tanh, "floor": floor,
    "log10": lambda x: log(x, 10), "log2": lambda x: log(x, 2), "ceil": lambda x: -floor(-x),
    "minimum": minimum, "maximum": maximum, "clip": clip, "where": where,
}  # fmt: skip
# What NumPy's functions look for on each entry of an array of expressions.
for _ufunc in (each for each in vars(np).values() if isinstance(each, np.ufunc)):
    _refused = refusal(str(numpy_refusal(_ufunc)))
    setattr(Expr, _ufunc.__name__, _NUMPY_FUNCTIONS.get(_ufunc.__name__, _refused))
