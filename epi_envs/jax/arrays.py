"""The values of single expressions as entries of arrays, so that JAX takes all strata at once."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import compress, groupby
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epi_envs.engine.symbolic.bundles import Family
from epi_envs.engine.symbolic.expr import LONG, Expr

Array = jax.Array
# A scalar or an `Element` for each expression.
Values = dict[Expr, Any]
# A matrix with a smaller share of entries than one in so many is multiplied term by term.
_SPARSE = 8


class Element(NamedTuple):
    """A place in an array. Nothing is sliced until the value is needed on its own."""

    array: Any
    place: int


def scalar(value: Any) -> Any:
    return value.array[value.place] if isinstance(value, Element) else value


def spread(exprs: Family, array: Any) -> Values:
    """The values of `exprs`, which `array` holds in order. That of a single one is a scalar."""
    if len(exprs) == 1:
        return {exprs[0]: array}
    return {x: Element(array, i) for i, x in enumerate(exprs)}


def packed(families: Iterable[Family], values: Values) -> list[Array]:
    return [
        stacked([values[x] for x in family]) if len(family) > 1 else scalar(values[family[0]])
        for family in families
    ]


def unpacked(families: Iterable[Family], arrays: Iterable[Any]) -> Values:
    values: Values = {}
    for family, array in zip(families, arrays, strict=True):
        values |= spread(family, array)
    return values


def regrouped(families: Sequence[Family], values: Values) -> Values:
    """The values of `families`, each in an array of its own."""
    return unpacked(families, packed(families, values))


def cut(flat: Array, sizes: Sequence[int]) -> list[Array]:
    """`flat` in pieces of these `sizes`, with a scalar for a size of 1."""
    if max(sizes) == 1:
        return list(flat)
    return [x if x.size > 1 else x[0] for x in jnp.split(flat, np.cumsum(sizes[:-1]))]


def families_in(values: Mapping[Expr, Any]) -> list[list[Expr]]:
    """The expressions whose values share an array, in its order."""
    found: dict[int, list[Expr]] = defaultdict(list)
    for x, value in values.items():
        if isinstance(value, Element):
            found[id(value.array)].append(x)
    return [sorted(family, key=lambda x: values[x].place) for family in found.values()]


def stacked(values: Sequence[Any]) -> Any:
    """`values` as one array, from slices where it can: a gather is slow to run backward."""
    if not any(isinstance(value, Element) for value in values):
        return _stacked_scalars(values)
    runs = list(_runs(values))
    if len(runs) > max(LONG // 2, min(len(values) // 2, 2 * LONG)):
        return _gathered(values)
    return jnp.concatenate([_piece(run) for run in runs]) if runs[1:] else _piece(runs[0])


def sums_of_products(left: Sequence[Sequence[Any]], right: Sequence[Sequence[Any]]) -> Array:
    """For each row of values, the sum of the `left` ones times the `right` ones."""
    columns = {_identity(x): x for row in right for x in row}
    zero = _whole(right[0][0]).dtype.type(0)
    terms_in_all = sum(map(len, right))
    repeats = sum(len(set(map(_identity, row))) for row in right) < terms_in_all
    if repeats or len(left) * len(columns) > _SPARSE * terms_in_all:
        return jnp.sum(_table(left, zero) * _table(right, zero), axis=1)
    rank = {key: i for i, key in enumerate(dict.fromkeys(key[0] for key in columns))}
    ordered = sorted(columns, key=lambda key: (rank[key[0]], key[1]))
    column = {key: j for j, key in enumerate(ordered)}
    matrix = [[zero] * len(ordered) for _ in left]
    for row, weights, terms in zip(matrix, left, right, strict=True):
        for weight, term in zip(weights, terms, strict=True):
            row[column[_identity(term)]] = weight
    vector = stacked([columns[key] for key in ordered])
    # An accelerator would otherwise round the factors to half precision.
    return jnp.matmul(_table(matrix, zero), vector, precision="highest")


def extremes(reduction: Callable[..., Array], rows: Sequence[Sequence[Any]]) -> Array:
    """`jnp.max` or `jnp.min` of each row, in which neither order nor repeats matter."""
    return reduction(_table([sorted(row, key=_identity) for row in rows]), axis=1)


def _table(rows: Sequence[Sequence[Any]], padding: Any = None) -> Any:
    """`rows` as a matrix. Short ones are filled with `padding`, or else with their last value."""
    width = max(map(len, rows))
    full = [[*row, *[row[-1] if padding is None else padding] * (width - len(row))] for row in rows]
    by_row = [x for row in full for x in row]
    by_column = [x for column in zip(*full, strict=True) for x in column]
    if len(list(_runs(by_column))) < len(list(_runs(by_row))):
        return stacked(by_column).reshape(width, -1).T
    return stacked(by_row).reshape(-1, width)


def _whole(value: Any) -> Any:
    return value.array if isinstance(value, Element) else value


def _identity(value: Any) -> tuple[int, int]:
    return (id(value.array), value.place) if isinstance(value, Element) else (id(value), 0)


def _runs(values: Sequence[Any]) -> Iterator[list[Any]]:
    """Stretches of scalars, and of entries that follow one another in an array."""

    def source(numbered: tuple[int, Any]) -> tuple[int, int] | None:
        i, value = numbered
        return (id(value.array), value.place - i) if isinstance(value, Element) else None

    return ([value for _, value in run] for _, run in groupby(enumerate(values), source))


def _piece(run: Sequence[Any]) -> Any:
    if not isinstance(first := run[0], Element):
        return _stacked_scalars(run)
    whole = len(run) == len(first.array)
    return first.array if whole else first.array[first.place : first.place + len(run)]


def _stacked_scalars(values: Sequence[Any]) -> Any:
    known = np.array([isinstance(value, np.generic) for value in values])
    if known.all():
        return np.array(values)
    if known.sum() > 2 * LONG:
        numbers = np.array([x if fixed else 0 for x, fixed in zip(values, known, strict=True)])
        others = jnp.stack(list(compress(values, ~known)))
        return jnp.asarray(numbers, others.dtype).at[np.flatnonzero(~known)].set(others)
    if len(values) > 1 and all(value is values[0] for value in values):
        return jnp.broadcast_to(values[0], len(values))
    return jnp.stack(values)


def _gathered(values: Sequence[Any]) -> Any:
    arrays = {id(x.array): x.array for x in values if isinstance(x, Element)}
    scalars = {id(x): x for x in values if not isinstance(x, Element)}
    sizes = [*map(len, arrays.values()), *[1] * len(scalars)]
    first = dict(zip([*arrays, *scalars], np.cumsum([0, *sizes]), strict=False))
    parts = [*arrays.values(), *([_stacked_scalars([*scalars.values()])] if scalars else [])]
    return jnp.concatenate(parts)[np.array([first[a] + i for a, i in map(_identity, values)])]
