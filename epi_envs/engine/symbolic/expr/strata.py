"""Arrays of expressions over named dimensions, such as ages and regions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from epi_envs.engine.symbolic.expr.algebra import LONG, Algebra, Condition, Expr, apply, total
from epi_envs.errors import InputError, unknown

# In a set of changes, the entry of a stratum that is not mentioned.
LEFT_OUT = object()
MAX_ENTRIES = 1_000_000


@dataclass(frozen=True)
class Strata:
    """One dimension, and the labels along it."""

    name: str
    labels: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.labels)

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def of(self, values: Any) -> Any:
        """A quantity with these numbers or expressions: a list in order, or a dict by label."""
        return Stratified((self,), entries(values, (self,), f"`{self.name}.of`"))

    def position(self, key: object) -> int:
        if isinstance(key, int | np.integer) and -len(self) <= key < len(self):
            return int(key)
        if not isinstance(key, str) or key not in self.labels:
            raise unknown(f"stratum of {self.name}", key, self.labels)
        return self.labels.index(key)


Dimensions = tuple[Strata, ...]


class Stratified(Algebra):
    """An expression for each stratum. Operators match dimensions by name, and repeat over others.

    A matrix has the same dimension twice, and `matrix @ x` sums over its columns.
    """

    def __init__(self, dimensions: Dimensions, flat: Iterable[Any]):
        self.dimensions, self.shape = dimensions, tuple(map(len, dimensions))
        self.array = np.fromiter(flat, object, prod(self.shape)).reshape(self.shape)

    def __repr__(self) -> str:
        return f"a quantity over {_listed(self.dimensions)}"

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, keys: Any) -> Any:
        """One stratum, by label or position. `:` keeps a dimension whole."""
        keys = keys if isinstance(keys, tuple) else (keys,)
        if len(keys) > len(self.shape):
            raise InputError(f"{len(keys)} labels are too many for {self!r}.")
        index = [
            key if isinstance(key, slice) and key == slice(None) else strata.position(key)
            for key, strata in zip(keys, self.dimensions, strict=False)
        ]
        fixed = {axis for axis, key in enumerate(index) if not isinstance(key, slice)}
        kept = tuple(strata for axis, strata in enumerate(self.dimensions) if axis not in fixed)
        picked = self.array[tuple(index)]
        return Stratified(kept, picked.flat) if kept else picked

    def sum(self, over: Strata | None = None) -> Any:
        """The total over one dimension, or over all. That of a matrix is over its columns."""
        if over is None:
            return total(self.array.flat)
        if over not in self.dimensions:
            raise InputError(f"`sum` takes what `strata` returned, for a dimension of {self!r}.")
        return self._reduced(over, total)

    def _reduced(self, over: Strata, reduction: Callable[[Any], Expr]) -> Any:
        if self.dimensions == (over,):
            return reduction(self.array)
        axis = max(i for i, strata in enumerate(self.dimensions) if strata == over)
        rows = np.moveaxis(self.array, axis, -1).reshape(-1, len(over))
        kept = self.dimensions[:axis] + self.dimensions[axis + 1 :]
        return Stratified(kept, map(reduction, rows))

    @property
    def T(self) -> Stratified:
        return Stratified(self.dimensions[::-1], self.array.T.flat)

    def __matmul__(self, other: Any) -> Any:
        *rows, columns = self.dimensions
        if not isinstance(other, Stratified):
            other = columns.of(other) if np.ndim(other) == 1 else other
        if not isinstance(other, Stratified) or other.dimensions.count(columns) != 1:
            raise InputError(
                f"`@` sums over {columns.name}, so its right side must be a quantity over "
                f"{columns.name}, but is {other!r:.80}."
            )
        summed = Strata(f"{columns.name}'", columns.labels)
        renamed = tuple(summed if each == columns else each for each in other.dimensions)
        left = Stratified((*rows, summed), self.array.flat)
        right = Stratified(renamed, other.array.flat)
        result = each(lambda *pair: pair, [left, right])._reduced(summed, _sum_of_products)
        if rows == [columns]:  # keeps the order of the dimensions, on which plain lists rely
            return Stratified(other.dimensions, entries(result, other.dimensions, "`@`"))
        return result

    def __rmatmul__(self, numbers: Any) -> Any:
        if len(self.dimensions) > 1:
            raise InputError(
                f"A plain matrix does not say which dimension of {self!r} it mixes. Declare it as "
                f"a parameter with `over=(strata, strata)`."
            )
        dimensions = self.dimensions * max(np.ndim(numbers), 1)
        return Stratified(dimensions, entries(numbers, dimensions, "The left side of `@`")) @ self

    def spread(self, function: Callable[..., Any], terms: Sequence[Any]) -> Any:
        return each(function, terms)


def _sum_of_products(pairs: Sequence[tuple[Any, Any]]) -> Expr:
    if len(pairs) < LONG or any(isinstance(x, Condition) for pair in pairs for x in pair):
        return total(a * x for a, x in pairs)
    return apply("dot", *(factor for pair in pairs for factor in pair))


def each(function: Callable[..., Any], terms: Sequence[Any], place: str = "An operand") -> Any:
    """`function` of `terms`, once for each stratum that any of them has."""
    terms = [term.choose(1, 0) if isinstance(term, Condition) else term for term in terms]
    dimensions = dimensions_of(*terms)
    if not dimensions:
        return function(*terms)
    if (count := prod(map(len, dimensions))) > MAX_ENTRIES:
        raise InputError(
            f"A quantity over {_listed(dimensions)} would have {count:,} entries, and the limit is "
            f"{MAX_ENTRIES:,}. Use fewer strata, or `.sum` over one dimension first."
        )
    return Stratified(dimensions, map(function, *(entries(t, dimensions, place) for t in terms)))


def dimensions_of(*terms: Any) -> Dimensions:
    """All the dimensions that `terms` have between them."""
    found = dict.fromkeys(term.dimensions for term in terms if isinstance(term, Stratified))
    if len(found) == 1:
        return next(iter(found))
    return tuple(dict.fromkeys(d for its in sorted(found, key=len, reverse=True) for d in its))


def entries(given: Any, dimensions: Dimensions, place: str, partly: bool = False) -> list[Any]:
    """An entry for each stratum in row-major order, from one value, lists, or dicts by label.

    With `partly`, a dict may leave strata out, whose entries are then `LEFT_OUT`.
    """
    if isinstance(given, Stratified):
        return _aligned(given, dimensions, place)
    if not dimensions:
        return [given]
    strata, rest = dimensions[0], dimensions[1:]
    if hasattr(given, "loc"):  # a pandas table goes by its labels, if they are those of the strata
        labelled = {str(label): given.loc[label] for label in given.index}
        given = labelled if labelled.keys() == set(strata) else list(given.to_numpy())
    if isinstance(given, Mapping):
        by_label = {str(label): value for label, value in given.items()}
        for label in by_label.keys() - set(strata):
            raise InputError(f"{place}: {unknown(f'stratum of {strata.name}', label, strata)}")
        for label in (label for label in strata if label not in by_label and not partly):
            raise InputError(f"{place} has no value for the {strata.name} {label}. Add one.")
        parts = [by_label.get(label, LEFT_OUT) for label in strata]
    elif _is_list(given):
        parts = list(given)
        if len(parts) != len(strata) or any(bool(rest) != _is_nested(part) for part in parts):
            shape = " × ".join(str(len(its)) for its in dimensions)
            raise InputError(
                f"{place} needs {shape} values, over {_listed(dimensions)}, but got "
                f"{' '.join(repr(given).split()):.80}."
            )
    else:
        parts = [given] * len(strata)
    return [entry for part in parts for entry in entries(part, rest, place, partly)]


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) > 0


def _is_nested(given: Any) -> bool:
    return _is_list(given) or isinstance(given, Stratified | Mapping)


def _aligned(given: Stratified, dimensions: Dimensions, place: str) -> list[Any]:
    own = given.dimensions
    if own == dimensions:
        return list(given.array.flat)
    if len(set(own)) < len(own) or any(dimensions.count(strata) > 1 for strata in own):
        raise InputError(
            "A matrix meets a quantity over strata, which could be meant by row or by column. "
            "Write `matrix @ x` to sum over the columns, and `x * (matrix @ y)` to scale the rows."
        )
    if not set(own) <= set(dimensions):
        raise InputError(
            f"{place} is {given!r}, where {_listed(dimensions) or 'no strata'} are expected. Add "
            f"the other strata up with `.sum(strata)`."
        )
    ordered = given.array.transpose([own.index(d) for d in dimensions if d in own])
    padded = ordered.reshape([len(d) if d in own else 1 for d in dimensions])
    return list(np.broadcast_to(padded, [len(d) for d in dimensions]).flat)


def _listed(dimensions: Dimensions) -> str:
    return " × ".join(strata.name for strata in dimensions)
