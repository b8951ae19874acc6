"""Two tables of a country: the people of its regions, and the commuters between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epi_envs.errors import InputError, option, suggest
from epi_envs.tables.accounts import Array
from epi_envs.tables.cells import clean, key, label, listed
from epi_envs.tables.header import check_flags
from epi_envs.tables.options import TableOptions
from epi_envs.tables.reader import TOTALS, needs, options_for, read_table
from epi_envs.tables.sources import Data
from epi_envs.tables.table import Table

# For each column, the titles that may mean it. A later one serves only if no earlier one does.
_PEOPLE = (
    ("region", "region name", "province", "state", "county", "district", "area", "name", "code"),
    ("population", "people", "inhabitants", "residents", "pop"),
)
_COMMUTERS = (
    ("origin", "from", "residence", "home", "source"),
    ("destination", "to", "workplace", "work", "target"),
    ("commuters", "flow", "count", "workers", "people"),
)


class Regions(NamedTuple):
    """`commuters` is [origin, destination]. `notes` has what was assumed or dropped in reading."""

    names: list[str]
    people: Array
    commuters: Array
    notes: list[str]


class RegionFinder:
    """Finds a region by its name, whatever the case, accents, punctuation or leading zeros."""

    def __init__(self, names: Sequence[str]):
        self._names = names
        self._labels = {label(name): i for i, name in enumerate(names)}
        keys = [key(name) for name in names]
        self._keys = {x: i for i, x in enumerate(keys) if keys.count(x) == 1 and not x.isdigit()}

    def find(self, name: str) -> int | None:
        return self._labels.get(label(name), self._keys.get(key(name)))

    def require(self, name: str, place: str) -> int:
        if (found := self.find(name)) is None:
            raise InputError(
                f"{place}: the region {clean(name)!r} is not in the table of people."
                f"{suggest(clean(name), self._names)} That has: {listed(self._names)}."
            )
        return found


def read_regions(people: Data, commuters: Data, options: TableOptions | None = None) -> Regions:
    """Read the columns `region` and `population`, and `origin`, `destination` and `commuters`.

    A pair that is not listed has no commuters. Those who stay within their region are left out.
    """
    options = options or TableOptions()
    options.check_names(titles[0] for titles in (*_PEOPLE, *_COMMUTERS))
    homes, (region, population) = _read(people, _PEOPLE, options)
    trips, (origin, destination, count) = _read(commuters, _COMMUTERS, options)
    check_flags([(table.name, table.header) for table in (homes, trips)], options)

    homes, trips = _without_totals(homes, region), _without_totals(trips, origin, destination)
    linked = {key(label(x)) for column in (origin, destination) for x in trips.texts(column)}
    homes = _without_whole(homes, region, population, linked)
    names, sizes = _distinct_names(homes, region), _counts(homes, population, [region])
    for row in np.flatnonzero(sizes < 1).tolist():
        raise InputError(
            f"{homes.where(row, population)}: {names[row]} has {sizes[row]:g} people. Give a count "
            f"of 1 or more, or remove the region from both tables."
        )
    matrix = _matrix(trips, [origin, destination], count, names)
    for row in np.flatnonzero(matrix.sum(axis=1) > sizes).tolist():
        raise InputError(
            f"{trips.name} has {matrix[row].sum():,.0f} commuters from {names[row]}, where "
            f"only {sizes[row]:,.0f} people live. Count people in both tables, not trips or "
            f"thousands, and check that the origin is where they live."
        )
    if staying := np.trace(matrix):
        trips.note(f"left out {staying:,.0f} people who commute within their own region.")
    np.fill_diagonal(matrix, 0)
    if alone := [names[i] for i in np.flatnonzero(matrix.sum(axis=0) + matrix.sum(axis=1) == 0)]:
        trips.note(f"nobody commutes to or from {listed(alone)}, so no infection does either.")
    return Regions(names, sizes, matrix, homes.notes + trips.notes)


def _read(
    data: Data, columns: Sequence[Sequence[str]], options: TableOptions
) -> tuple[Table, list[int]]:
    table = read_table(data, options_for(data, options, needs(*columns)), needs(*columns))
    return table, [table.require(next(filter(table.header.matches, its))) for its in columns]


def _without_totals(table: Table, *columns: int) -> Table:
    totals = [any(key(row[column]) in TOTALS for column in columns) for row in table.rows]
    return table.drop(totals, "totals")


def _without_whole(table: Table, region: int, population: int, linked: set[str]) -> Table:
    """Without a row for the whole country: it has as many people as the rest, and no commuters."""
    sizes = table.numbers(population, counts=True)
    whole = np.isclose(2 * sizes, sizes.sum(), rtol=1e-4) & (len(sizes) > 2)
    for row in np.flatnonzero(whole).tolist():
        if key(label(name := table.texts(region)[row])) in linked:
            table.note(
                f"{name} has as many people as all the others. If it is their sum, remove it."
            )
            whole[row] = False
    return table.drop(whole.tolist(), "the sum of the others")


def _distinct_names(table: Table, column: int) -> list[str]:
    names, firsts = table.texts(column), dict[str, int]()
    if not names:
        raise InputError(f"{table.name} has no regions. Add a row for each.")
    for row, name in enumerate(names):
        if not name:
            raise InputError(f"{table.where(row, column)} has no name. Add it, or remove the row.")
        if (first := firsts.setdefault(label(name), row)) != row:
            raise _twice(table, repr(name), first, row)
    return names


def _counts(table: Table, column: int, naming: list[int]) -> Array:
    counts = table.numbers(column, counts=True)
    if table.options.missing:
        counts = np.nan_to_num(counts)
    for row in np.flatnonzero(~(counts >= 0)).tolist():
        whose = " to ".join(clean(table.rows[row][each]) for each in naming)
        if np.isnan(counts[row]):
            remedy = f", or say {option('missing', 'zero')}" * (len(naming) > 1)
            raise InputError(f"{table.where(row, column)}: {whose} has no count. Add it{remedy}.")
        raise InputError(
            f"{table.where(row, column)}: {whose} has a negative count, {counts[row]:,.10g}. "
            f"Correct it."
        )
    return counts


def _matrix(table: Table, ends: list[int], column: int, names: list[str]) -> Array:
    finder, firsts = RegionFinder(names), dict[tuple[int, ...], int]()
    matrix, counts = np.zeros((len(names), len(names))), _counts(table, column, ends)
    for row, texts in enumerate(zip(*map(table.texts, ends), strict=True)):
        places = [table.where(row, end) for end in ends]
        pair = tuple(map(finder.require, texts, places))
        if (first := firsts.setdefault(pair, row)) != row:
            raise _twice(table, " to ".join(texts), first, row)
        matrix[pair] = counts[row]
    return matrix


def _twice(table: Table, what: str, first: int, row: int) -> InputError:
    return InputError(
        f"{table.where(row)}: {what} is there twice, as in {table.where(first)}. Add the two up or "
        f"remove one, or pick rows with {option('where', {'TITLE': ...})}."
    )
