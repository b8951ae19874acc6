"""A matrix of contacts a day, with or without labels. A row is a person, and a column a contact."""

import re
from dataclasses import dataclass, replace

import numpy as np

from epi_envs.calibration.contacts.ages import People, group_starts, written
from epi_envs.errors import InputError
from epi_envs.tables.ages import age_range
from epi_envs.tables.cells import listed
from epi_envs.tables.header import Header
from epi_envs.tables.options import TableOptions
from epi_envs.tables.reader import NoHeaderError, read_table
from epi_envs.tables.sources import Data, name_of
from epi_envs.tables.table import Table
from epi_envs.text.numerals import parse_numeral

# The ages of a matrix without labels, by its size: Prem et al.'s and Mistry et al.'s.
_PUBLISHED = {16: list(range(0, 80, 5)), 85: list(range(85))}
_SMALLEST = 3
# What R calls columns that have no names, or whose names it could not keep.
_PLACEHOLDER = re.compile(r"[VX]\d[\d.]*")


@dataclass(frozen=True)
class Matrix:
    starts: list[int]
    contacts: np.ndarray
    name: str
    notes: list[str]

    def merged(self, people: People, bands: list[int]) -> np.ndarray:
        """In the `bands`, where each band has as many contacts with another as that has with it."""
        totals = people.within(self.starts)[:, None] * self.contacts
        for axis in (0, 1):
            totals = np.add.reduceat(totals, [self.starts.index(edge) for edge in bands], axis)
        return (totals + totals.T) / 2 / people.within(bands)[:, None]


def read_matrix(data: Data, options: TableOptions, people: People, bands: list[int]) -> Matrix:
    table = _read(data, options, titled=True)
    used = _used_columns(table)
    top, side = [table.header[n] for n in used], table.texts(used[0])
    has_top, has_side = _labelled(top, side)
    if not has_top:
        side = [top[0], *side]
        table = _read(data, options, titled=False)
    columns = used[has_side:]
    table = replace(table, header=Header(str(n + 1) for n in range(len(table.header))))
    if len(columns) != len(table.rows):
        raise InputError(
            f"{table.name} has {len(table.rows)} rows and {len(columns)} columns of contacts. It "
            f"must be square, with a row and a column for each age group."
        )
    contacts = np.array([table.numbers(column) for column in columns]).T
    for row, column in np.argwhere(~(contacts >= 0))[:1]:
        value = contacts[row, column]
        fault = f"is negative ({value:g})" if value < 0 else "has no value. Write 0 for none"
        raise InputError(f"{table.where(row)}, column {columns[column] + 1}: the cell {fault}.")

    rows = _starts(side, [table.where(n) for n in range(len(side))]) if has_side else None
    across = _starts(top[has_side:], [f"{table.name}, header"] * len(columns)) if has_top else None
    rows = rows or across or _unlabelled(table, people, bands)
    across = across or rows
    if sorted(rows) != sorted(across):
        raise InputError(f"{table.name} has other age groups in its rows than in its columns.")
    contacts = contacts[np.ix_(np.argsort(rows), np.argsort(across))]
    return Matrix(sorted(rows), contacts, table.name, table.notes)


def _read(data: Data, options: TableOptions, titled: bool) -> Table:
    options = replace(options, columns={}, where={}, scale={})  # Those are the age table's.
    try:
        table = read_table(data, options, _lacks, titled=titled)
    except NoHeaderError:
        raise InputError(
            f"{name_of(data)} has no column for each age group. A matrix is square, with a row and "
            "a column for each."
        ) from None
    sheet = options.sheet and table.source.sheet
    return replace(table, name=f"{table.name}, sheet {sheet}") if sheet else table


def _lacks(header: Header) -> list[str]:
    """The first row of a matrix holds labels or contacts, beside at most a corner."""
    cells = [cell for cell in header if cell][1:]
    fitting = sum(_is_number(cell) or _is_label(cell) for cell in cells)
    return [] if fitting >= max(_SMALLEST - 1, 0.75 * len(cells)) else ["age"]


def _used_columns(table: Table) -> list[int]:
    """Where a square of columns is labelled in words, only the rows' labels count beside it."""
    used = [n for n, title in enumerate(table.header) if title or any(table.texts(n))]
    square = [n for n in used if _is_label(table.header[n]) and not _is_number(table.header[n])]
    if len(square) != len(table.rows):
        return used
    others = [n for n in used if n not in square]
    sides = [n for n in others if sorted(table.texts(n)) == sorted(table.header[k] for k in square)]
    side = (sides or [n for n in others if n < square[0]])[-1:]
    if ignored := [repr(table.header[n]) for n in others if n not in side]:
        table.note(f"ignored the column {listed(ignored)}.")
    return side + square


def _labelled(top: list[str], side: list[str]) -> tuple[bool, bool]:
    """Whether the first row holds labels, and whether the first column does, given what is below.

    Bare numbers could be contacts, so they are labels only if the rest is then a square.
    """

    def in_words(texts: list[str]) -> bool:
        return 2 * sum(bool(text) and not _is_number(text) for text in texts) > len(texts)

    def ages(texts: list[str]) -> bool:
        return all(map(_is_label, texts)) and len(set(texts)) == len(texts)

    spare = len(top) - len(side)
    both = spare == 1 and not _is_number(top[0]) and ages(side)
    has_side = in_words(side) or both or (spare == 2 and ages([top[0], *side]))
    above = top[has_side:]
    return in_words(above) or (len(above) == len(side) and ages(above)), has_side


def _is_number(text: str) -> bool:
    return parse_numeral(text) is not None


def _is_label(text: str) -> bool:
    return bool(age_range(text) or _PLACEHOLDER.fullmatch(text) or re.match(r"\d{4}-\d\d-", text))


def _starts(labels: list[str], places: list[str]) -> list[int] | None:
    """None for labels that only number the rows or columns."""
    count = len(labels)
    numbering = [list(map(str, range(first, first + count))) for first in (0, 1)]
    if labels in numbering[count > 70 :] or all(map(_PLACEHOLDER.fullmatch, labels)):
        return None
    return group_starts(labels, places)


def _unlabelled(table: Table, people: People, bands: list[int]) -> list[int]:
    size = len(table.rows)
    known = {len(bands): bands, **_PUBLISHED}
    starts = known.get(size, people.starts)
    if len(starts) != size:
        sizes = ", ".join(str(n) for n in sorted({*known, len(people.starts)}))
        raise InputError(
            f"{table.name} is {size} by {size}, and has no labels to tell its ages. Without labels "
            f"its size must be one of {sizes}. Check that it is whole, or label its ages."
        )
    if size == len(people.starts) and starts != people.starts:
        raise InputError(
            f"{table.name} has no labels, so its ages could be those of {people.name} or the usual "
            f"{', '.join(written(starts)[:3])} and so on. Label them."
        )
    groups = written(starts)
    table.notes.append(
        f"A matrix of {size} rows without labels was read as ages {groups[0]}, {groups[1]}, ... "
        f"{groups[-1]}."
    )
    return starts
