"""A loop of unknown length that `grad` can run backward, which JAX's `while_loop` is not."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from epi_envs.jax.arrays import cut

Array = jax.Array
# The backward pass is given this many of the last turns. For earlier ones it runs forward again.
_KEPT = 8
Tree = TypeVar("Tree")
Row = list[Array]
Body = Callable[[Row, Row, Array], Row]
_Recording = tuple[Row, Any, Array]
# The first carry, what was fixed, the noise, the count of turns, and the last `_KEPT` carries.
_Saved = tuple[Row, Row, Array, Array, Array]


def alike(tree: Tree, *others: object) -> Tree:
    """`tree`. Under `shard_map`, each part varies by device if any part of it or `others` does.

    A loop's carry may not begin as a constant and then come to vary. A choice between equals takes
    the type of its condition in every version of JAX, and the compiler removes it.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    condition = jnp.any(jnp.stack([jnp.any(x) for x in jax.tree.leaves((tree, others))]))
    return jax.tree.map(lambda x: jnp.where(condition, x, x), tree)


@custom_vmap
def anywhere(flag: Array) -> Array:
    """One answer for a whole batch, so that its members share a loop's counter."""
    return jnp.any(flag)


@anywhere.def_vmap
def _(size: int, batched: object, flags: Array) -> tuple[Array, bool]:
    return anywhere(flags), False


def repeated(body: Body, goes_on: Callable[[Row], Array], limit: int) -> Body:
    """The function that applies `body(carry, fixed, noise)` while `goes_on`, at most `limit` times.

    `body` must change nothing once `goes_on` is false. `noise` has no derivative.
    """

    def unfinished(carry: Row, turn: Array | int, most: Array | int) -> Array:
        return anywhere(goes_on(carry)) & (turn < most)

    @jax.custom_vjp
    def loop(carry: Row, fixed: Row, noise: Array) -> Row:
        return jax.lax.while_loop(
            lambda now: unfinished(now[0], now[1], limit),
            lambda now: (body(now[0], fixed, noise), now[1] + 1),
            (carry, 0),
        )[0]

    def recorded(carry: Row, fixed: Row, noise: Array, most: Array | int) -> _Recording:
        def turn(now: _Recording) -> _Recording:
            carry, count, kept = now
            return (
                body(carry, fixed, noise),
                count + 1,
                kept.at[count % _KEPT].set(jnp.hstack(carry)),
            )

        kept = alike(jnp.zeros((_KEPT, sum(x.size for x in carry)), carry[0].dtype), noise)
        return jax.lax.while_loop(lambda now: unfinished(*now[:2], most), turn, (carry, 0, kept))

    def forward(carry: Row, fixed: Row, noise: Array) -> tuple[Row, _Saved]:
        last, count, kept = recorded(carry, fixed, noise, limit)
        return last, (carry, fixed, noise, count, kept)

    def backward(saved: _Saved, outer: Row) -> tuple[Row, Row, None]:
        first, fixed, noise, count, kept = saved

        def turn(now: tuple[Array, Array, Row, Row]) -> tuple[Array, Array, Row, Row]:
            left, kept, by_carry, by_fixed = now
            kept = jax.lax.cond(
                (left < count) & ((count - left) % _KEPT == 0),
                lambda: recorded(first, fixed, noise, left)[2],
                lambda: kept,
            )
            carry = cut(kept[(left - 1) % _KEPT], [x.size for x in first])
            by_carry, more = jax.vjp(lambda c, f: body(c, f, noise), carry, fixed)[1](by_carry)
            return left - 1, kept, by_carry, jax.tree.map(jnp.add, by_fixed, more)

        start = (count, kept, outer, jax.tree.map(jnp.zeros_like, fixed))
        return *jax.lax.while_loop(lambda now: now[0] > 0, turn, start)[2:], None

    loop.defvjp(forward, backward)
    return loop
