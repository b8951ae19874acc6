"""A table's cells, and its columns as text, numbers or dates."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from epi_envs.errors import InputError
from epi_envs.tables.cells import clean, column_key, is_missing, key
from epi_envs.tables.dates import Date, parse_dates
from epi_envs.tables.options import TableOptions
from epi_envs.tables.sources import Cell, Source
from epi_envs.text.numerals import Evidence, Numeral, customary_mark, parse_numeral

_EVIDENCE_CELLS = 20_000
# Nobody groups the digits of these, so they say nothing about how amounts are written.
_LABELS = re.compile(r"date|year|step|time|id|code|lat|long|.*code")
_SCALED = re.compile(r"[(\[].*(\bper\b|%|000|thousand|million|lakh|crore).*[)\]]", re.IGNORECASE)


def find_column(header: Sequence[Cell], *names: str) -> int | None:
    """The column with the first of `names` that the header has, in any case or spacing."""
    written = [clean(cell) for cell in header]
    for name in names:
        if name in written:  # A model may have both an `S` and an `s`.
            return written.index(name)
        for normalise in (key, column_key):
            keys = [normalise(cell) for cell in header]
            if key(name) in keys:
                return keys.index(key(name))
    return None


@dataclass
class Table:
    """The rows under a header. `notes` gathers what was assumed, filled or dropped."""

    name: str
    header: list[str]
    source: Source
    options: TableOptions
    rows: list[list[Cell]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def note(self, text: str | None) -> None:
        if text and (full := f"{self.name}: {text}") not in self.notes:
            self.notes.append(full)

    def where(self, row: int, column: int | None = None) -> str:
        place = f"{self.name}, {'row' if self.source.sheet else 'line'} {self.lines[row]}"
        return place if column is None else f"{place}, column {self.header[column]!r}"

    def find(self, *names: str) -> int | None:
        column = find_column(self.header, *names)
        if column is None:
            return None
        name = self.header[column]
        exact = name in names
        twins = [
            other
            for other, title in enumerate(self.header)
            if title == name or (not exact and column_key(title) == column_key(name))
        ]
        if any(row[twin] != row[column] for twin in twins[1:] for row in self.rows):
            raise InputError(
                f"{self.name} has {len(twins)} different columns named like {name!r}. Rename or "
                "remove all but one."
            )
        return column

    def require(self, *names: str) -> int:
        column = self.find(*names)
        if column is None:
            raise InputError(
                f"{self.name} has no column {names[0]!r}. Add it, or rename one of: "
                f"{listed(self.header)}."
            )
        return column

    def keep(self, wanted: Sequence[bool] | NDArray[np.bool_]) -> None:
        self.rows = [row for row, keep in zip(self.rows, wanted, strict=True) if keep]
        self.lines = [line for line, keep in zip(self.lines, wanted, strict=True) if keep]

    def texts(self, column: int) -> list[str]:
        texts = [clean(row[column]) for row in self.rows]
        for row, text in enumerate(texts):
            if self.source.doubtful_text and not text.isascii():
                raise InputError(
                    f"{self.where(row, column)}: the file is not UTF-8, and has too little text "
                    "to tell its encoding. Name it with --encoding (such as cp1251, gbk, cp932 "
                    "or cp949), or save the file as UTF-8."
                )
        return texts

    def dates(self, column: int) -> list[Date]:
        dates, note = parse_dates(
            self.texts(column), self.options.date_order, lambda row: self.where(row, column)
        )
        self.note(note)
        return dates

    def numbers(
        self, column: int, *, counts: bool = False, percent: float = 0.01
    ) -> NDArray[np.float64]:
        """The column's values, NaN where there is none. `percent` is what 1% is worth."""
        title = self.header[column]
        if counts and _SCALED.search(title):
            raise InputError(f"{self.name}: {title!r} is scaled. Give plain numbers of people.")
        numerals = {
            row: self._numeral(row, column)
            for row, cells in enumerate(self.rows)
            if isinstance(cells[column], str) and not is_missing(clean(cells[column]))
        }
        units = {numeral.unit.removesuffix("s") for numeral in numerals.values()} - {""}
        if len(units) > 1:
            raise InputError(
                f"{self.name}: {title!r} mixes the units {listed(sorted(units))}. Convert to one."
            )
        decimal = self._decimal_mark(numerals, column, counts)
        values = np.array(
            [row[column] if isinstance(row[column], float) else math.nan for row in self.rows],
            dtype=float,
        )
        for row, numeral in numerals.items():
            value = numeral.value(decimal)
            if value is None or not math.isfinite(value):
                raise InputError(
                    f"{self.where(row, column)}: {self.rows[row][column]!r} is not a finite "
                    f"number with the decimal mark {decimal!r}. Write the column one way, or "
                    "check --decimal."
                )
            values[row] = value
        percentages = [row for row, numeral in numerals.items() if numeral.unit == "%"]
        if percent != 1 and (percentages or "%" in title):
            values[percentages or slice(None)] *= percent
            self.note(f"percentages in {title!r} were read as shares, so 50% is 0.5.")
        return values

    def _numeral(self, row: int, column: int) -> Numeral:
        text = clean(self.rows[row][column])
        numeral = parse_numeral(text)
        if numeral is None:
            raise InputError(
                f"{self.where(row, column)}: {text[:60]!r} is not a number. Leave only the "
                "number in the cell."
            )
        return numeral

    def _decimal_mark(self, numerals: dict[int, Numeral], column: int, counts: bool) -> str:
        own = Evidence.of(numerals.values())
        if self.options.decimal:
            # One flag serves all the files of a command, so a column that proves otherwise wins.
            return min(own.proven) if len(own.proven) == 1 else self.options.decimal
        if own.proven or not own.doubtful:
            return max(own.proven, default=".")
        whole = self._evidence
        if len(whole.proven) == 1:
            return min(whole.proven)
        both = Evidence(set(), own.doubtful | whole.doubtful, whole.ungrouped)
        mark = None if whole.proven else customary_mark(both, self.source.delimiter, counts)
        row = next(row for row, numeral in numerals.items() if own.doubtful & set(numeral.digits))
        numeral = numerals[row]
        if mark is None:
            raise InputError(
                f"{self.where(row, column)}: {numeral.digits!r} could be {numeral.value('.'):g} "
                f"or {numeral.value(','):g}, and no other number settles it. Add --decimal point "
                "or --decimal comma."
            )
        if (own.doubtful, self.source.delimiter) != ({"."}, ","):
            self.note(
                f"numbers like {numeral.digits} in {self.header[column]!r} were read as "
                f"{numeral.value(mark):g}. --decimal overrides this."
            )
        return mark

    @cached_property
    def _evidence(self) -> Evidence:
        columns = [n for n, name in enumerate(self.header) if not _LABELS.fullmatch(key(name))]
        stride = 1 + len(self.rows) * len(columns) // _EVIDENCE_CELLS
        cells = {row[column] for row in self.rows[::stride] for column in columns}
        return Evidence.of(parse_numeral(clean(cell)) for cell in cells if isinstance(cell, str))


def listed(items: Sequence[object], most: int = 12) -> str:
    """Items for a message, cut short when they are many."""
    shown = [str(item)[:40] for item in items if item != ""]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
