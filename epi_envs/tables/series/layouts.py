"""The series in one table, whether its rows are dates, parts of a place, or single cases."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epi_envs.errors import InputError, option
from epi_envs.tables.cells import clean, key, listed
from epi_envs.tables.countries import Country
from epi_envs.tables.header import CASE_NAMES, ROWS, ColumnSpec, Header
from epi_envs.tables.series.dimensions import (
    Dimension,
    Rows,
    check_subject,
    dimensions_of,
    dividing,
)
from epi_envs.tables.series.parts import Adder
from epi_envs.tables.series.readings import Reading
from epi_envs.tables.series.running import Claim, claim_of, is_running
from epi_envs.tables.series.strata import rows_of_part
from epi_envs.tables.series.totals import named_whole
from epi_envs.tables.series.variables import Variable
from epi_envs.tables.series.wide import time_columns
from epi_envs.tables.table import Table
from epi_envs.tables.times.clocks import has_clock, read_clock
from epi_envs.tables.times.periods import MONTHS_IN
from epi_envs.text.numerals import parse_numeral

_FRED_ID = re.compile(r"[A-Z][A-Z0-9_]{2,}", re.IGNORECASE)
_CLAIMS: dict[str, Claim] = {"new_cases": "new", "total_cases": "total"}
_MOST_TIMES = 100_000


def lacks_clock(header: Header) -> list[str]:
    """A header needs a column of dates or times, or dates as the names of its columns."""
    alone = sum(map(bool, header)) == 1
    timed = has_clock(header) and (not alone or key(next(filter(None, header))).endswith("date"))
    return [] if timed or time_columns(header) else ["'date' (or 'time')"]


def extract(
    table: Table, variables: Mapping[str, Variable], country: Country | None
) -> dict[str, Reading]:
    """Those of `variables` that the table holds."""
    _keep_oxford_totals(table)
    layout = _Layout(table, variables, country)
    found: dict[str, Reading] = {}
    for name, variable in variables.items():
        if found.keys().isdisjoint(variable.unless) and (reading := layout.read(name, variable)):
            found[name] = reading
    return found


class _Layout:
    def __init__(self, table: Table, variables: Mapping[str, Variable], country: Country | None):
        self.table, self.country = table, country
        own = [name for variable in variables.values() for name in variable.names]
        self.clock = read_clock(table, own, drop=True)
        self.index, self.times = np.unique(self.clock.times, return_inverse=True)
        self.columns = {name: self._candidates(name, each) for name, each in variables.items()}
        used = {column for columns in self.columns.values() for column in columns}
        self.dimensions = dimensions_of(table, {*used, *self.clock.columns})
        self.wholes: set[tuple[int, str]] = set()
        self.line_list = table.header.publisher.line_list or self._counts_rows()
        self.identified = any(
            each.kind == "case" or key(each.title) == "id" for each in self.dimensions
        )
        if not any(self.columns[name] for name, each in variables.items() if not each.size):
            self._find_line_list(variables)

    def read(self, name: str, variable: Variable) -> Reading | None:
        columns = self.columns[name]
        if variable.events:
            return self._events(name, variable, columns)
        column = self.table.choose(variable.names[0], list(columns))
        values = None if column is None else self._series(name, variable, column)
        return None if values is None else self._reading(values, variable)

    def _reading(self, values: pd.Series, variable: Variable, running: bool = False) -> Reading:
        table, clock = self.table, self.clock
        timed_by = tuple(table.header[column] for column in clock.columns)
        return Reading(values, variable, table.name, clock.unit, clock.period, running, timed_by)

    def _candidates(self, name: str, variable: Variable) -> dict[int, Claim]:
        """The columns that may hold it, and whether each is said to be a running total."""
        table, header = self.table, self.table.header
        roles = [role for role in variable.names if role in header.recipes]
        if roles:
            roles = [role for role in roles if header.is_given(role)] or roles
            columns = {table.matches(role)[0]: role for role in roles}
            return {c: _CLAIMS.get(r) or claim_of(table.title(c), True) for c, r in columns.items()}
        found = [
            column for column in header.matches(*variable.names) if column not in self.clock.columns
        ]
        if variable.exact:
            found = [column for column in found if header[column] in variable.names]
        if not found and name == "gdp":
            found = _fred_columns(header, self.clock.columns)
        return {column: claim_of(table.title(column)) for column in found}

    def _events(self, name: str, variable: Variable, claims: dict[int, Claim]) -> Reading | None:
        """The kind of column that the caller prefers, unless the other has more dates."""
        table = self.table
        read = {c: v for c in claims if (v := self._series(name, variable, c)) is not None}
        if not read:
            return None
        if self.line_list:
            table.choose(variable.names[0], list(read))
            return self._reading(next(iter(read.values())), variable)
        stated = table.options.counts
        if stated and len(read) > 1:
            read = {c: v for c, v in read.items() if claims[c] == stated} or read
        paired = {"new", "total"} <= {claims[column] for column in read}
        kinds: dict[int, bool] = {}
        for column, values in read.items():
            try:
                kinds[column] = is_running(table, values, claims[column])
            except InputError:
                # Beside a column that says what it is, an unclear one is taken for the other kind.
                said = [claims[other] for other in read if other != column]
                if not (paired or (claims[column] is None and ("new" in said or "total" in said))):
                    raise
                if claims[column] == "new" and len(read) == 2:
                    kinds[column] = False
        if not kinds:
            raise table.ambiguous(variable.names[0], list(read))
        most = max(len(read[column]) for column in kinds)
        kind = max(
            kinds.items(),
            key=lambda item: (len(read[item[0]]) >= 0.9 * most, item[1] == variable.prefers_total),
        )[1]
        alike = [column for column in kinds if kinds[column] == kind]
        table.choose(variable.names[0], alike)
        return self._reading(read[alike[0]], variable, kind)

    def _series(self, name: str, variable: Variable, column: int) -> pd.Series | None:
        table, recipe = self.table, self.table.header.derived.get(column)
        values = table.numbers(column, counts=variable.counts, percent=variable.percent)
        wanted = np.array([not recipe or recipe.selects(row) for row in table.rows])
        if variable.part:
            wanted &= rows_of_part(table, self.dimensions, variable.part)
        blank = np.flatnonzero(wanted & np.isnan(values))
        rows = np.flatnonzero(wanted & ~np.isnan(values))
        if not len(rows):
            return None
        if len(blank) and not variable.sparse:
            lines = list(dict.fromkeys(table.lines[row] for row in blank))
            table.note(f"{table.header[column]!r} has no value on line {listed(lines, 5)}.")
        check_subject(table, self.dimensions, rows)
        repeated = len(np.unique(self.times[rows])) < len(rows)
        if variable.events and repeated and self._are_cases(values[rows]):
            self.line_list = True
        if variable.events and self.line_list:
            return self._count(rows, values).rename(table.header[column])
        rows = self._without_repeats(rows)
        dimensions = dividing(self.dimensions, self.times, rows) if repeated else []
        rows = self._one_for_each(name, variable, rows, values, dimensions)
        numbered = [
            d for d in dimensions if d.kind in ("code", "case") and len(d.among(rows)) == len(rows)
        ]
        dimensions = [each for each in dimensions if all(each is not other for other in numbered)]
        self._note_lone_parts(name, variable, rows)
        adder = Adder(
            table, name, variable, values, self.times, len(self.index), self.country, self.wholes
        )
        totals = pd.Series(adder.total(rows, dimensions), self._index(self.index))
        return totals.dropna().rename(table.header[column]) if totals.notna().any() else None

    def _index(self, times: NDArray[np.generic]) -> pd.Index:
        return (
            pd.DatetimeIndex(times.astype("datetime64[s]"))
            if self.clock.unit == "date"
            else pd.Index(times)
        )

    def _without_repeats(self, rows: Rows) -> Rows:
        """Only a row that is like another in every column is a repeat."""
        if len(np.unique(self.times[rows])) == len(rows):
            return rows
        first = {tuple(map(clean, self.table.rows[row])): row for row in rows[::-1]}
        if len(first) < len(rows):
            self.table.note(f"dropped {len(rows) - len(first):,} repeated row(s).")
        return np.sort(np.fromiter(first.values(), np.intp))

    def _one_for_each(
        self,
        name: str,
        variable: Variable,
        rows: Rows,
        values: NDArray[np.float64],
        dimensions: list[Dimension],
    ) -> Rows:
        """Refuse rows of one time and part that nothing but their figures tells apart."""
        keys = pd.DataFrame({-1: self.times[rows]} | {d.column: d.codes[rows] for d in dimensions})
        if variable.size or not variable.counts:
            distinct = ~keys.assign(value=values[rows]).duplicated().to_numpy()
            rows, keys = rows[distinct], keys[distinct]
        if not (again := keys.duplicated().to_numpy()).any():
            return rows
        table, second = self.table, rows[again][0]
        first = rows[(keys == keys[again].iloc[0]).all(axis=1).to_numpy()][0]
        pairs = zip(table.header, table.rows[first], table.rows[second], strict=True)
        differing = [title for title, one, other in pairs if clean(one) != clean(other)]
        added = (
            " To add such rows up, name the column that tells them apart with "
            f"{option('columns', {'part': 'TITLE'})}, or else add "
            f"{option('columns', {'part': ROWS})}."
            if variable.counts
            else ""
        )
        raise InputError(
            f"{table.where(second)} gives a second {name} for the time and place of line "
            f"{table.lines[first]}, and differs from it in {listed(differing, 5)}. Keep one, for "
            f"instance with {option('where', {'TITLE': ...})}.{added}"
        )

    def _note_lone_parts(self, name: str, variable: Variable, rows: Rows) -> None:
        for each in (
            self.dimensions if variable.counts and not (variable.size or variable.part) else ()
        ):
            held = each.among(rows)
            lone = len(held) == 1 and held[0] and not named_whole(held[0]) and held[0] != "X"
            if (
                lone
                and each.is_text
                and re.fullmatch(
                    r"(region|state|province|county|district|area|geography|age|sex)(name|state)?",
                    key(each.title),
                )
            ):
                self.table.note(f"{name} is that of the {each.title} {held[0]} alone.")

    def _counts_rows(self) -> bool:
        recipes = self.table.header.recipes
        return any(not recipe.columns for name, recipe in recipes.items() if name != "year")

    def _are_cases(self, values: NDArray[np.float64]) -> bool:
        personal = any(each.kind == "case" for each in self.dimensions)
        return personal or bool(
            (values == 1).all() or (self.identified and np.isin(values, (0, 1)).all())
        )

    def _find_line_list(self, variables: Mapping[str, Variable]) -> None:
        """Rows with no count are cases if they have a person's identifier, or no figures at all."""
        table, header = self.table, self.table.header
        labels = {*(each.column for each in self.dimensions), *self.clock.columns}
        figures = any(
            parse_numeral(clean(row[column]))
            for column in range(len(header))
            if column not in labels
            for row in table.rows[:200]
        )
        personal = any(each.kind == "case" for each in self.dimensions)
        counts = np.bincount(self.times)
        if not (personal or (not figures and np.ptp(counts) > 0)):
            return
        wanted = [name for name, each in variables.items() if set(each.names) & set(CASE_NAMES)]
        if wanted and not any(header.given.keys() & set(variables[name].names) for name in wanted):
            header.recipes["cases"] = ColumnSpec(ROWS, ())
            self.line_list = True
            self.columns |= {name: {table.matches("cases")[0]: "new"} for name in wanted}

    def _count(self, rows: Rows, values: NDArray[np.float64]) -> pd.Series:
        """A line list has no rows for the days without cases."""
        if self.identified and not self.table.header.publisher.line_list:
            rows = self._without_repeats(rows)
        self.table.note(f"read as a list of cases, in {len(rows):,} rows. A time with none is 0.")
        counts = pd.Series(
            np.bincount(self.times[rows], values[rows], len(self.index)), self._index(self.index)
        )
        return counts.reindex(self._every_time(counts.index), fill_value=0.0)

    def _every_time(self, index: pd.Index) -> pd.Index:
        if self.clock.unit != "date":
            whole = not (self.index % 1).any() and np.ptp(self.index) < _MOST_TIMES
            return pd.Index(np.arange(index[0], index[-1] + 1)) if whole else index
        months = MONTHS_IN.get(
            self.clock.period or "", int(len(index) > 2 and (index.day == 1).all())
        )
        weekly = self.clock.period == "week" or (
            len(index) > 3 and index.day_of_week.nunique() == 1
        )
        return pd.date_range(
            index[0], index[-1], freq=f"{months}MS" if months else "7D" if weekly else "D", unit="s"
        )


def _keep_oxford_totals(table: Table) -> None:
    """Oxford's NAT_GOV rows describe a part of its NAT_TOTAL rows."""
    for column in table.header.matches("jurisdiction")[:1]:
        totals = [
            bool(re.fullmatch("(nat|state|city)total", key(row[column]))) for row in table.rows
        ]
        if any(totals):
            table.keep(totals)


def _fred_columns(header: Header, clock: tuple[int, ...]) -> list[int]:
    """FRED names the one column beside the dates after the series."""
    others = [
        column
        for column, title in enumerate(header)
        if column not in clock and _FRED_ID.fullmatch(title.replace(" ", "_"))
    ]
    candidates = [n for n in others if re.search("gdp|rsgp", key(header[n]))] or others
    return candidates if len(candidates) == 1 else []
