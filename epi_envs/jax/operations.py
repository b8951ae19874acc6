"""The operations of expressions in JAX, with derivatives that stay finite."""

import operator
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from epi_envs.engine.simulation.draws import binomial_quantile
from epi_envs.engine.symbolic.bundles import REDUCTIONS, Bundle, bundles
from epi_envs.engine.symbolic.expr import Expr, constant_value, symbol
from epi_envs.jax.arrays import (
    Element,
    Values,
    extremes,
    families_in,
    scalar,
    spread,
    stacked,
    sums_of_products,
)

Array = jax.Array
# Wellons's lowbias32. JAX's own generator would cost more than the step that it feeds.
_MIXING = ((16, 0x7FEB352D), (15, 0x846CA68B), (16, 1))
_MOST_REPEATED = 60


class Arithmetic:
    """Evaluates expressions in one `dtype`."""

    def __init__(self, dtype: DTypeLike):
        self.dtype = np.dtype(dtype)
        # A guard such as 1e-300 must survive in this precision, and so must its square.
        self._largest = 1e150 if self.dtype == np.float64 else 1e18
        arguments = [symbol(f"@binomial{i}") for i in range(3)]
        quantile = binomial_quantile(*arguments)
        self._quantile = jax.jit(
            lambda *given: self.evaluate([quantile], dict(zip(arguments, given, strict=True)))[0]
        )
        self.operations: dict[str, Any] = {
            "named": lambda x: x,
            "add": operator.add,
            "sub": operator.sub,
            "mul": operator.mul,
            "reciprocal": _reciprocal,
            "sqrt": _sqrt,
            "floor": jnp.floor,
            "exp": jnp.exp,
            "log": _log,
            "cos": jnp.cos,
            "if_less": lambda a, b, then, otherwise: jnp.where(a < b, then, otherwise),
            "binomial": self._binomial,
            "held": self._held,
        }

    def evaluate(self, roots: Sequence[Expr], values: Values, noise: Any = None) -> list[Any]:
        """Random numbers come from the two words of `noise`. Where there are any, so are people."""
        return [jnp.asarray(scalar(x), self.dtype) for x in self.entries(roots, values, noise)]

    def entries(self, roots: Sequence[Expr], values: Values, noise: Any = None) -> list[Any]:
        """`evaluate`, but what was computed for all strata at once stays an array's `Element`."""
        done = _Known(values, self._constant)
        found = bundles(roots, values, families_in(values))
        kept = _worth_keeping(found, roots)
        for bundle in found:
            result = self._computed(bundle, done, noise)
            if bundle in kept:
                result = _computed_once(jnp.asarray(result, self.dtype))
            if (count := len(bundle.members)) > 1:
                result = jnp.broadcast_to(result, count)
            elif bundle.op in REDUCTIONS:
                result = result[0]
            done |= spread(bundle.members, result)
        real = {x: done[x] for x in roots}
        real |= {
            x: jnp.asarray(y, self.dtype) for x, y in real.items() if not isinstance(y, Element)
        }
        return [real[x] for x in roots]

    def _computed(self, bundle: Bundle, done: "_Known", noise: Any) -> Any:
        if bundle.op in REDUCTIONS:
            rows = [[done[x] for x in operands] for operands in bundle.operands]
            if bundle.op == "dot":
                return sums_of_products([row[::2] for row in rows], [row[1::2] for row in rows])
            return extremes(jnp.max if bundle.op == "greatest" else jnp.min, rows)
        args = [done.column(column) for column in zip(*bundle.operands, strict=True)]
        if bundle.op == "uniform":
            return self._uniform(noise, *args)
        if bundle.op == "floor" and noise is not None:
            people = np.array([_rounds_people(x) for x in bundle.members])
            if people.any():
                smooth = args[0] if people.all() else args[0] * people
                return with_slope_of(smooth, jnp.floor(args[0]))
        return self.operations[bundle.op](*args, *(bundle.value if bundle.op == "held" else ()))

    def _constant(self, value: float) -> Any:
        size = abs(value) and min(max(abs(value), 1 / self._largest), self._largest)
        return self.dtype.type(np.copysign(size, value))

    def _held(self, x: Array, knots: Sequence[float], heights: Sequence[float]) -> Array:
        place = jnp.searchsorted(np.asarray(knots, self.dtype), x, side="right")
        return jnp.asarray(np.clip(heights, -self._largest, self._largest), self.dtype)[place]

    def _uniform(self, noise: Array, *counters: Array) -> Array:
        z = noise[0]
        for word in (noise[1], *(jnp.asarray(counter).astype(jnp.uint32) for counter in counters)):
            z = z ^ word
            for shift, factor in _MIXING:
                z = (z ^ (z >> shift)) * np.uint32(factor)
        bits = 32 if self.dtype == np.float64 else 23
        return ((z >> (32 - bits)).astype(self.dtype) + 0.5) * 2.0**-bits

    def _binomial(self, trials: Array, probability: Array, chance: Array) -> Array:
        """The count moves as a normal variable of its mean and variance would, at one quantile."""
        count = self._quantile(*jax.lax.stop_gradient((trials, probability, chance)))
        mean = trials * probability
        variance = mean * (1 - probability)
        surprise = jax.lax.stop_gradient((count - mean) / (2 * jnp.maximum(variance, 1)))
        return with_slope_of(mean + surprise * variance, count)


class _Known(Values):
    """The values so far, and that of any constant."""

    def __init__(self, values: Values, constant: Callable[[float], Any]):
        super().__init__(values)
        self._constant = constant
        self._columns: dict[tuple[int, ...], Any] = {}

    def column(self, exprs: Sequence[Expr]) -> Any:
        """Made once, so that a derivative is summed over the strata once too."""
        if len(exprs) == 1 or (len(set(exprs)) == 1 and exprs[0].op == "constant"):
            return scalar(self[exprs[0]])
        if (key := tuple(map(id, exprs))) not in self._columns:
            same = len(set(exprs)) == 1
            self._columns[key] = stacked(
                [scalar(self[exprs[0]])] * len(exprs) if same else [self[x] for x in exprs]
            )
        return self._columns[key]

    def __missing__(self, expr: Expr) -> Any:
        return self.setdefault(expr, self._constant(expr.value))


def _worth_keeping(found: Sequence[Bundle], roots: Sequence[Expr]) -> set[Bundle]:
    """The bundles that several others use, and that take many operations to compute again."""
    home = {x: bundle for bundle in found for x in bundle.members}
    sources = {
        bundle: {home[x] for operands in bundle.operands for x in operands if x in home}
        for bundle in found
    }
    uses = Counter(home[x] for x in roots if x in home and x is home[x].members[0])
    uses.update(source for bundle in found for source in sources[bundle])
    kept: set[Bundle] = set()
    beneath: dict[Bundle, set[Bundle]] = {}
    for bundle in found:
        own = {bundle}.union(*(beneath.get(source, ()) for source in sources[bundle]))
        if (uses[bundle] - 1) * len(own) > _MOST_REPEATED:
            kept.add(bundle)
        elif bundle.op not in REDUCTIONS:
            beneath[bundle] = own
    return kept


def _unrepeatable(x: Array) -> Array:
    if not x.ndim:
        return x ** jax.lax.optimization_barrier(np.ones((), x.dtype))
    # Powers of a whole array would take half the time of a step. Nor does XLA copy a sum.
    once = jax.lax.optimization_barrier(np.array([[True], [False]]))
    return jnp.where(once, x, 0).sum(axis=0)


@jax.custom_vjp
def _computed_once(x: Array) -> Array:
    """`x`. XLA copies all cheap operations into each result that needs them, which for a large
    model takes gigabytes to compile. It does not copy a power, and sees only later that this is
    the first.
    """
    return _unrepeatable(x)


_computed_once.defvjp(
    lambda x: (_unrepeatable(x), None), lambda _, adjoint: (_unrepeatable(adjoint),)
)


def _rounds_people(floor: Expr) -> bool:
    """To the nearest whole number, or up or down by chance."""
    inner = floor.args[0]
    last = inner.args[1] if inner.op == "add" else None
    return last is not None and (last.op == "uniform" or constant_value(last) == 0.5)


def with_slope_of(smooth: Array, value: Array | float) -> Array:
    return jax.lax.stop_gradient(value) + (smooth - jax.lax.stop_gradient(smooth))


def _guarded(function: Any, slope: Any) -> Any:
    """A branch that is not chosen may be singular, and 0 times its slope must still be 0."""
    guarded = jax.custom_jvp(function)

    @guarded.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value = function(*primals)
        found = slope(*primals, value)
        return value, tangents[0] * jnp.where(jnp.isfinite(found), found, 0)

    return guarded


_reciprocal = _guarded(lambda x: 1 / x, lambda x, y: -y * y)
_sqrt = _guarded(jnp.sqrt, lambda x, y: 0.5 / y)
_log = _guarded(jnp.log, lambda x, y: 1 / x)
