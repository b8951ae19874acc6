"""Age groups, each known by the age at which it starts, and the table of people by age."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from epi_envs.errors import InputError, option
from epi_envs.tables.accounts import Account
from epi_envs.tables.ages import age_range
from epi_envs.tables.cells import key
from epi_envs.tables.header import Header
from epi_envs.tables.options import TableOptions
from epi_envs.tables.reader import read_table
from epi_envs.tables.series.dimensions import dimensions_of, dividing
from epi_envs.tables.series.parts import Addition, add_up
from epi_envs.tables.series.variables import Variable
from epi_envs.tables.sources import Data
from epi_envs.tables.table import Table

_AGE = ("age", "age_group", "age_band", "group_name", "ages", "age_grp", "lower_age_limit")
_PEOPLE = ("population", "people", "pop_total", "both_sexes", "total", "persons", "value", "count")
_SEXES = (
    ("male", "males", "men", "pop_male", "m"),
    ("female", "females", "women", "pop_female", "f"),
)
_EVERYONE = {"total", "totals", "all", "allages"}
_OLDEST = 130


@dataclass(frozen=True)
class People:
    """`counts` in the groups that begin at `starts`. The last group has no upper end."""

    starts: list[int]
    counts: np.ndarray
    name: str
    notes: list[str]

    def within(self, starts: Sequence[int]) -> np.ndarray:
        """The people in other groups. One that has to be split is spread evenly over its years."""
        ends = [*self.starts, max(self.starts[-1], starts[-1]) + 1]
        return np.add.reduceat(np.repeat(self.counts / np.diff(ends), np.diff(ends)), starts)


def read_people(data: Data, options: TableOptions) -> People:
    options.check_names(["part", *(names[0] for names in (_AGE, _PEOPLE, *_SEXES))])
    table = read_table(data, options, _lacks)
    ages = table.require(*_AGE)
    counts = _counts(table, ages)
    labels = table.texts(ages)
    for row, label in enumerate(labels):
        if key(label) not in _EVERYONE and not counts[row] >= 0:
            fault = "is negative" if counts[row] < 0 else "is missing"
            raise InputError(
                f"{table.where(row)}: the number of people aged {labels[row]} {fault}."
            )
    table, counts = _over_parts(table, ages, counts)
    labels = table.texts(ages)
    rows = [row for row, label in enumerate(labels) if key(label) not in _EVERYONE]
    starts = group_starts([labels[row] for row in rows], [table.where(row) for row in rows])
    for row in set(range(len(labels))) - set(rows):
        if abs(counts[row] - counts[rows].sum()) > 0.01 * counts[row]:
            raise InputError(
                f"{table.where(row)}: the total is {counts[row]:,.0f}, but the ages add up to "
                f"{counts[rows].sum():,.0f}. Check for missing rows."
            )
    last = labels[rows[int(np.argmax(starts))]]
    if (age_range(last) or (0, 0))[1] < 99:
        table.note(f"the last group, {last}, was taken to hold everyone older too.")
    order = np.argsort(starts)
    return People(sorted(starts), counts[rows][order], table.name, table.notes)


def group_starts(labels: Sequence[str], places: Sequence[str]) -> list[int]:
    """Where each group starts. Together they must hold every age once. `places` are for messages.

    A group is a range, a single year, or only its lowest age.
    """
    spans = []
    for label, place in zip(labels, places, strict=True):
        span = age_range(label)
        if span is None or span[0] > _OLDEST:
            raise InputError(
                f"{place}: {label[:40]!r} is not an age group. Write ages in years, as in 7, 5-9 "
                f"or 75+. A spreadsheet turns 5-9 into a date unless the cell is set to text."
            )
        spans.append((int(span[0]), span[1], label, place))
    ordered = sorted(spans, key=lambda span: span[0])
    if ordered[0][0]:
        raise InputError(
            f"{ordered[0][3]}: the ages start at {ordered[0][0]}. They must start at 0."
        )
    steps = np.diff([span[0] for span in ordered])
    lowest_only = all(high in (low, math.inf) for low, high, *_ in spans) and (
        2 * np.sum(steps == 1) < len(steps)
    )
    # As in 0-5, 5-10, where each end is the next group's start.
    touching = all(a[1] == b[0] for a, b in pairwise(ordered))
    for (low, high, label, _), (following, _, other, place) in pairwise(ordered):
        if following == low or (following <= high and not touching):
            raise InputError(
                f"{place}: the ages {other} overlap with {label}. Keep one row for each age, or "
                f"pick one place and year with {option('where', {'TITLE': ...})}."
            )
        if following > high + 1 and not lowest_only:
            raise InputError(f"{place}: the ages between {label} and {other} are missing.")
    return [span[0] for span in spans]


def check_fit(starts: Sequence[int], bands: Sequence[int], name: str) -> None:
    """Raise if a group would have to be cut in two at a band's edge."""
    for edge in (edge for edge in bands if edge not in starts):
        across = written(starts)[int(np.searchsorted(starts, edge)) - 1]
        raise InputError(
            f"{name}: the age group {across} does not fit the bands {', '.join(written(bands))}, "
            f"since a band starts at {edge}. Use finer groups, or ones that start there."
        )


def written(starts: Sequence[int]) -> list[str]:
    closed = [f"{a}-{b - 1}" if b > a + 1 else str(a) for a, b in pairwise(starts)]
    return [*closed, f"{starts[-1]}+"]


def _over_parts(table: Table, ages: int, counts: np.ndarray) -> tuple[Table, np.ndarray]:
    """One row for each age. Rows may be of several countries or years, so the user names parts."""
    groups = pd.factorize(np.array(list(map(str.casefold, table.texts(ages)))))[0]
    first = ~pd.Index(groups).duplicated()
    if first.all():
        return table, counts
    rows = np.arange(len(groups))
    parts = dividing(dimensions_of(table, [ages]), groups, rows)
    if pd.DataFrame([groups, *(each.codes for each in parts)]).T.duplicated().any():
        return table, counts
    if unnamed := [each for each in parts if each.kind != "added"]:
        raise InputError(
            f"{table.name} gives each age for several values of {unnamed[0].title!r}. Pick one, as "
            f"with {unnamed[0].where(unnamed[0].labels[0])}, or add them up with "
            f"{option('columns', {'part': '+'.join(each.title for each in parts)})}."
        )
    job = Addition(table, "population", Variable(_PEOPLE, counts=True), groups, persists=False)
    added = add_up(job, Account(counts, rows), parts)
    for each in added.account.left_out:
        table.note(f"left out {each.rows} row(s): {each.reason}.")
    return table.keep(first, "added up"), added.values


def _lacks(header: Header) -> list[str]:
    counted = sum(map(bool, header)) == 2 or any(header.matches(*x) for x in (_PEOPLE, *_SEXES))
    return ["age"] * (not header.matches(*_AGE)) + ["population"] * (not counted)


def _counts(table: Table, ages: int) -> np.ndarray:
    """The column that says so, the two sexes together, or the only other column."""
    if (column := table.find(*_PEOPLE)) is not None:
        columns = [column]
    elif any(table.header.matches(*names) for names in _SEXES):
        columns = [table.require(*names) for names in _SEXES]
    else:
        columns = [n for n, title in enumerate(table.header) if title and n != ages]
    return np.sum([table.numbers(column, counts=True) for column in columns], axis=0)
