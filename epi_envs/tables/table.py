"""A table's cells, and its columns as text, numbers or dates."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from epi_envs.errors import InputError, option, suggest
from epi_envs.tables.accounts import Array, LeftOut, Mask
from epi_envs.tables.cells import clean, is_missing, key, label, listed
from epi_envs.tables.header import LABELS, ColumnSpec, Header, how_to_name
from epi_envs.tables.options import DECIMAL_MARKS, TableOptions
from epi_envs.tables.sources import Cell, Source
from epi_envs.tables.titles import is_rate, scale_in, scale_in_captions
from epi_envs.text.numerals import MarkClues, Numeral, customary_mark, parse_numeral

_EVIDENCE_CELLS = 20_000
# Nobody groups the digits of these, so they say nothing about how amounts are written.
_LABELS = re.compile(r"date|year|step|time|id|code|lat|long|.*code")
# Spreadsheets show an accounting zero as a dash, beside the currency or padded to the digits.
_PADDED_DASH = re.compile(r"\s*[-–—]\s{2,}")
_INTERVAL = re.compile(r"(?<=\d) ?\[[\d ,.]+[-–][\d ,.]+\]$")  # after an estimate: 120 [90-150]


@dataclass(frozen=True)
class Table:
    """The rows under a header. A stage of reading never changes one, but hands on another.

    `notes` is the log of what was assumed in reading the file, which all of its stages share.
    """

    name: str
    header: Header
    source: Source
    options: TableOptions
    rows: Sequence[Sequence[Cell]] = ()
    lines: Sequence[int] = ()
    left_out: tuple[LeftOut, ...] = ()  # all the other rows under the header
    units: Mapping[int, str] = field(default_factory=dict)  # from a row under the header
    captions: tuple[str, ...] = ()  # titles above the table, remarks below
    notes: list[str] = field(default_factory=list)

    def note(self, text: str | None) -> None:
        if text and (full := f"{self.name}: {text}") not in self.notes:
            self.notes.append(full)

    def where(self, row: int, column: int | None = None) -> str:
        place = f"{self.name}, {'line' if self.source.delimiter else 'row'} {self.lines[row]}"
        return place if column is None else f"{place}, column {self.header[column]!r}"

    def title(self, column: int) -> str:
        """All the words over a column."""
        unit = self.units.get(column, "").strip("()[]")
        return f"{self.header[column]} ({unit})" if unit else self.header[column]

    def find(self, *names: str) -> int | None:
        """The one column that goes by any of `names`. The first is its name in `--column`."""
        return self.choose(names[0], self.header.matches(*names))

    def derive(self, recipes: Mapping[str, ColumnSpec] | None = None) -> "Table":
        """With a column for each sum or condition in `recipes`, by default the header's own."""
        own = self.header.recipes.items()
        recipes = recipes or {n: r for n, r in own if not r.is_plain and n not in LABELS}
        columns: list[list[Cell]] = []
        for name, recipe in recipes.items():
            if self.header.is_given(name) or not (self.options.where or self.options.columns):
                for column, wanted in recipe.where.items():
                    self.check_values(column, wanted, {row[column] for row in self.rows})
            parts = [self.numbers(column, counts=True) for column in recipe.columns]
            values = np.sum(parts, axis=0) if parts else np.full(len(self.rows), recipe.constant)
            pairs = zip(self.rows, values.tolist(), strict=True)
            columns.append([value if recipe.selects(row) else "" for row, value in pairs])
        rows = [(*row, *more) for row, *more in zip(self.rows, *columns, strict=True)]
        return replace(self, header=self.header.extended(recipes), rows=rows)

    def keep(self, wanted: Sequence[bool] | Mask, reason: str) -> "Table":
        """The `wanted` rows. The others are left out for the `reason`."""
        rows, lines = list(compress(self.rows, wanted)), list(compress(self.lines, wanted))
        lost = [LeftOut(reason, len(self.rows) - len(rows))] * (len(rows) < len(self.rows))
        return replace(self, rows=rows, lines=lines, left_out=(*self.left_out, *lost))

    def drop(self, gone: Sequence[bool], reason: str) -> "Table":
        """Without the rows that are `gone`, of which a note tells."""
        if any(gone):
            self.note(f"dropped line {listed(list(compress(self.lines, gone)))} ({reason}).")
        return self.keep([not each for each in gone], reason)

    def with_cells(self, column: int, cells: Iterable[Cell]) -> "Table":
        pairs = zip(self.rows, cells, strict=True)
        return replace(self, rows=[(*row[:column], c, *row[column + 1 :]) for row, c in pairs])

    def check_values(self, column: int, wanted: Sequence[str], met: set[Cell]) -> None:
        """Refuse a filter for a value that the column never has."""
        for value in wanted:
            if label(value) not in set(map(label, met)):
                held = sorted(set(map(clean, met)))
                raise InputError(
                    f"{self.name} has no row whose {self.header[column]} is {value!r}."
                    f"{suggest(value, held[:1000])} It has: {listed(held)}."
                )

    def choose(self, name: str, columns: Sequence[int]) -> int | None:
        """One of `columns`, unless they differ: then the user must say which is meant."""
        if any(row[other] != row[columns[0]] for other in columns[1:] for row in self.rows):
            raise self.ambiguous(name, columns)
        return columns[0] if columns else None

    def ambiguous(self, name: str, columns: Sequence[int]) -> InputError:
        titles = list(dict.fromkeys(self.header[column] for column in columns))
        if len(titles) == 1:
            return InputError(
                f"{self.name} has {len(columns)} different columns named like {titles[0]!r}. "
                "Rename or remove all but one."
            )
        flags = " or ".join(option("columns", {name: title}) for title in titles[:4])
        return InputError(
            f"{self.name}: which column is the {name}, {' or '.join(map(repr, titles[:4]))}? Say "
            f"so with {flags}."
        )

    def require(self, *names: str) -> int:
        column = self.find(*names)
        if column is None:
            raise InputError(
                f"{self.name} has no column {names[0]!r}. {how_to_name(names[:1], self.header)}"
            )
        return column

    def texts(self, column: int) -> list[str]:
        texts = [clean(row[column]) for row in self.rows]
        for row, text in enumerate(texts):
            if self.source.doubtful_text and not text.isascii():
                raise InputError(
                    f"{self.where(row, column)}: the file is not UTF-8, and has too little text to "
                    f"tell its encoding. Name it with {option('encoding')} (such as cp1251, gbk, "
                    "cp932 or cp949), or save the file as UTF-8."
                )
        return texts

    def stated_scale(self, column: int) -> float | None:
        """The factor that `--scale` gives the column."""
        given = self.options.scale.items()
        return next((f for title, f in given if self.header.titled(title) == column), None)

    def scale(self, column: int, counts: bool, amounts: bool) -> float:
        """What the column's numbers are multiplied by, as the words over it say."""
        if stated := self.stated_scale(column):
            return stated
        title = self.title(column)
        remedy = option("scale", {self.header[column]: ...})
        if counts and is_rate(title):
            raise InputError(
                f"{self.name}: {title!r} is a rate. Use a column of people, or give the factor "
                f"that turns it into people with {remedy}."
            )
        factor = scale_in(title, money=not counts)
        if factor == 1 and (counts or amounts):
            factor = scale_in_captions(self.captions, title, self.header)
        if factor is None:
            raise InputError(
                f"{self.name} mentions a scale, such as thousands, that may apply to {title!r}. "
                f"Give its factor, or 1, with {remedy}."
            )
        return factor

    def numbers(
        self, column: int, *, counts: bool = False, amounts: bool = False, percent: float = 0.01
    ) -> Array:
        """The column's values, NaN where there is none. `percent` is what 1% is worth.

        A scale in the table's captions applies only to `counts` of people and to other `amounts`.
        """
        title = self.title(column)
        factor = 1 if column in self.header.derived else self.scale(column, counts, amounts)
        numerals = {
            row: self._numeral(row, column)
            for row, cells in enumerate(self.rows)
            if isinstance(cells[column], str) and not self._is_blank(cells[column], amounts)
        }
        units = {numeral.unit.removesuffix("s") for numeral in numerals.values()} - {""}
        if len(units) > 1:
            raise InputError(
                f"{self.name}: {title!r} mixes the units {listed(sorted(units))}. Convert to one."
            )
        decimal = self._decimal_mark(numerals, column, counts and factor == 1)
        values = np.array(
            [row[column] if isinstance(row[column], float) else math.nan for row in self.rows],
            dtype=float,
        )
        for row, numeral in numerals.items():
            value = numeral.value(decimal)
            if value is None or not math.isfinite(value):
                raise InputError(
                    f"{self.where(row, column)}: {self.rows[row][column]!r} is not a finite number "
                    f"with the decimal mark {decimal!r}. Write the column one way, or check "
                    f"{option('decimal')}."
                )
            values[row] = value
        percentages = [row for row, numeral in numerals.items() if numeral.unit == "%"]
        if factor != 1:
            self.note(f"{title!r} was multiplied by {factor:,.10g}.")
            return np.array([float(f"{value * factor:.15g}") for value in values])
        if percent != 1 and not amounts and (percentages or "%" in title):
            values[percentages or slice(None)] *= percent
            self.note(f"percentages in {title!r} were read as shares, so 50% is 0.5.")
        return values

    def _is_blank(self, cell: Cell, amounts: bool) -> bool:
        if amounts and _PADDED_DASH.fullmatch(str(cell)):
            return False
        return is_missing(clean(cell)) or key(cell) == self.header.publisher.missing

    def _numeral(self, row: int, column: int) -> Numeral:
        text = clean(self.rows[row][column])
        numeral = parse_numeral("0" if is_missing(text) else _INTERVAL.sub("", text))
        if numeral is None:
            raise InputError(
                f"{self.where(row, column)}: {text[:60]!r} is not a number. Leave only the "
                "number in the cell."
            )
        return numeral

    def _decimal_mark(self, numerals: dict[int, Numeral], column: int, counts: bool) -> str:
        own = MarkClues.of(numerals.values())
        if self.options.decimal:
            # One flag serves all the files of a command, so a column that proves otherwise wins.
            return min(own.proven) if len(own.proven) == 1 else DECIMAL_MARKS[self.options.decimal]
        if own.proven or not own.doubtful:
            return max(own.proven, default=".")
        whole = self._evidence
        if len(whole.proven) == 1:
            return min(whole.proven)
        both = MarkClues(set(), own.doubtful | whole.doubtful, whole.ungrouped)
        mark = None if whole.proven else customary_mark(both, self.source.delimiter, counts)
        row = next(row for row, numeral in numerals.items() if own.doubtful & set(numeral.digits))
        numeral = numerals[row]
        if mark is None:
            raise InputError(
                f"{self.where(row, column)}: {numeral.digits!r} could be {numeral.value('.'):g} or "
                f"{numeral.value(','):g}, and no other number settles it. Add "
                f"{option('decimal', 'point')} or {option('decimal', 'comma')}."
            )
        if (own.doubtful, self.source.delimiter) != ({"."}, ","):
            self.note(
                f"numbers like {numeral.digits} in {self.header[column]!r} were read as "
                f"{numeral.value(mark):g}. {option('decimal')} overrides this."
            )
        return mark

    @cached_property
    def _evidence(self) -> MarkClues:
        columns = [n for n, name in enumerate(self.header) if not _LABELS.fullmatch(key(name))]
        stride = 1 + len(self.rows) * len(columns) // _EVIDENCE_CELLS
        cells = {row[column] for row in self.rows[::stride] for column in columns}
        return MarkClues.of(parse_numeral(clean(cell)) for cell in cells if isinstance(cell, str))
