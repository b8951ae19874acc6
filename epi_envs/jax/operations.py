"""The operations of expressions in JAX, with derivatives that stay finite."""

import operator
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from epi_envs.engine.simulation.draws import binomial_quantile
from epi_envs.engine.symbolic.expr import Expr, constant_value, factor_pairs, symbol, walk

Array = jax.Array
# Wellons's lowbias32. JAX's own generator would cost more than the step that it feeds.
_MIXING = ((16, 0x7FEB352D), (15, 0x846CA68B), (16, 1))
_MOST_REPEATED = 60


class Arithmetic:
    """Evaluates expressions on scalars of one `dtype`."""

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
            "dot": lambda *args: sum(a * x for a, x in factor_pairs(args)),
        }

    def evaluate(
        self, roots: Sequence[Expr], values: Mapping[Expr, Any], noise: Any = None
    ) -> list[Any]:
        """Random numbers come from the two words of `noise`. Where there are any, so are people."""
        done: dict[Expr, Any] = {}
        order = walk(roots, values)
        kept = _worth_keeping(order, roots, values)
        for expr in order:
            args = [done[arg] for arg in expr.args] if expr not in values else []
            if expr in values:
                done[expr] = values[expr]
            elif expr.op == "constant":
                size = abs(expr.value)
                size = size and min(max(size, 1 / self._largest), self._largest)
                done[expr] = self.dtype.type(np.copysign(size, expr.value))
            elif expr.op == "uniform":
                done[expr] = self._uniform(noise, *args)
            elif expr.op == "floor" and noise is not None and _rounds_people(expr):
                done[expr] = with_slope_of(args[0], jnp.floor(args[0]))
            else:
                further = expr.value if expr.op == "held" else ()
                done[expr] = self.operations[expr.op](*args, *further)
            if expr in kept:
                done[expr] = _computed_once(jnp.asarray(done[expr], self.dtype))
        return [jnp.asarray(done[root], self.dtype) for root in roots]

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


def _worth_keeping(
    order: Sequence[Expr], roots: Sequence[Expr], given: Mapping[Expr, Any]
) -> set[Expr]:
    """The expressions that several others use, and that take many operations to compute again."""
    computed = [expr for expr in order if expr not in given and expr.args]
    uses = Counter([*roots, *(arg for expr in computed for arg in set(expr.args))])
    kept: set[Expr] = set()
    beneath: dict[Expr, set[Expr]] = {}
    for expr in computed:
        own = {expr}.union(*(beneath.get(arg, ()) for arg in expr.args))
        if (uses[expr] - 1) * len(own) > _MOST_REPEATED:
            kept.add(expr)
        else:
            beneath[expr] = own
    return kept


def _unrepeatable(x: Array) -> Array:
    return x ** jax.lax.optimization_barrier(np.ones((), x.dtype))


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
