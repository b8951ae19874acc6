"""Time series of one place, joined from several files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from epi_envs.errors import InputError, option
from epi_envs.tables.accounts import LeftOut
from epi_envs.tables.cells import listed
from epi_envs.tables.countries import Country, identify
from epi_envs.tables.header import LABELS, ROWS, check_flags
from epi_envs.tables.options import TableOptions
from epi_envs.tables.reader import read_rows
from epi_envs.tables.series.layouts import extract, lacks_clock
from epi_envs.tables.series.places import CountryFilter, column_of_countries, confirm
from epi_envs.tables.series.readings import Reading, Window
from epi_envs.tables.series.variables import Variable
from epi_envs.tables.series.wide import lengthen
from epi_envs.tables.sources import Data
from epi_envs.tables.table import Table
from epi_envs.tables.times.columns import TIME_NAMES

# What `--column` can name in any table of series, beside the series themselves.
NAMES = (*TIME_NAMES, "country", *LABELS)


@dataclass
class TimeSeries:
    """What was read, by variable. All of it is timed by one `clock`."""

    country: Country | None
    clock: str = "date"
    readings: dict[str, Reading] = field(default_factory=dict)
    columns: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def values(self) -> dict[str, pd.Series]:
        return {name: reading.values for name, reading in self.readings.items()}

    def describe(self, window: Window) -> dict[str, Any]:
        """What was read, as plain data."""
        records = [
            {"name": n, **each.within(window).describe()} for n, each in self.readings.items()
        ]
        country = self.country.name if self.country else None
        return {"country": country, "series": records, "columns": self.columns, "notes": self.notes}

    def missing(self, what: str, remedy: str) -> InputError:
        """The error for something that no file holds."""
        place = f" for {self.country.name}" if self.country else ""
        held = "; ".join(f"{name} has {listed(own, 20)}" for name, own in self.columns.items())
        return InputError(f"The data have no {what}{place}. {remedy} ({held}.)")


def read_series(
    paths: Sequence[Data],
    variables: Mapping[str, Variable],
    country: str | None = None,
    options: TableOptions | None = None,
) -> TimeSeries:
    """Join `variables` on country and date. `country` may be left out if a file has only one."""
    options = options or TableOptions()
    # Any file has rows to count, so only the first is taken for a list of cases by `--column`.
    titled = {n: text for n, text in options.columns.items() if text.split(" where ")[0] != ROWS}
    own = [options, *[replace(options, columns=titled)] * (len(paths) - 1)]
    tables, chosen = _read_country(paths, identify(country) if country else None, own)
    headers = [(table.name, table.header) for table in tables]
    tables = [lengthen(table, variables) for table in tables]
    check_flags([*headers, *((table.name, table.header) for table in tables)], options)
    series = TimeSeries(chosen)
    for table in tables:
        series.columns[table.name] = list(table.header)
        if publisher := table.header.publisher.name:
            table.note(f"read in the layout of {publisher}.")
        found = extract(table, variables, chosen)
        if not found:
            table.note("holds nothing that this fit uses.")
        for name, reading in found.items():
            if series.readings and reading.clock != series.clock:
                raise InputError(
                    f"{table.name} is timed by {reading.clock}, and the files before it by "
                    f"{series.clock}. Use the same first column in all of them."
                )
            series.clock = reading.clock
            series.readings[name] = _join(series.readings.get(name), reading, name, table)
        series.notes += table.notes
    return series


def _read_country(
    paths: Sequence[Data], wanted: Country | None, options: list[TableOptions]
) -> tuple[list[Table], Country | None]:
    tables, filters = [], []
    for path, own in zip(paths, options, strict=True):
        select = CountryFilter(wanted)
        table = read_rows(path, own, lacks_clock, select)
        if not select.has_column and table.rows and (title := column_of_countries(table, wanted)):
            select = CountryFilter(wanted)
            named = replace(own, columns={**own.columns, "country": title})
            table = read_rows(path, named, lacks_clock, select)
        tables.append(table)
        filters.append(select)
    met = {code: name for select in filters for code, name in select.met.items()}
    if wanted is None and len(met) > 1:
        alone = {select.chosen for select in filters if len(select.met) == 1}
        names = [name for code, name in met.items() if not code.isdecimal()]
        if not alone and len(names) == 1 and identify(names[0]).is_listed:
            alone = {identify(names[0])}  # The numbers beside it are the codes of its regions.
        if len(alone) != 1:
            raise InputError(
                f"The data cover {len(met)} countries. Pick one with {option('country')}: "
                f"{listed(sorted(met.values()))}."
            )
        return _read_country(paths, alone.pop(), options)
    for table, select in zip(tables, filters, strict=True):
        select.check(table)
    pairs = zip(tables, filters, strict=True)
    tables = [confirm(t, wanted) if wanted and not own.has_column else t for t, own in pairs]
    return tables, next((select.chosen for select in filters if select.chosen), None)


def _join(earlier: Reading | None, later: Reading, name: str, table: Table) -> Reading:
    if earlier is None:
        return later
    first, second = earlier.values, later.values
    shared = first.index.intersection(second.index)
    alike = (earlier.running, earlier.period) == (later.running, later.period)
    # Publishers date and revise the same counts differently, so a splice would make a false jump.
    if alike and np.allclose(first[shared], second[shared], rtol=1e-6):
        return earlier.joined(later)
    if earlier.variable.events and first.name == second.name:
        raise InputError(
            f"{earlier.file} and {later.file} give different {first.name!r}. Keep one of them or, "
            "if they are parts, put both in one table with a column of regions."
        )
    table.note(f"its {name} differs from an earlier file's, and was not used.")
    unused = LeftOut(f"in {later.file}, which differs from {earlier.file}", int(later.used.sum()))
    return replace(earlier, left_out=(*earlier.left_out, *later.left_out, unused))
