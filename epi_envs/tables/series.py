"""Time series of one place, joined from several files."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from epi_envs.errors import InputError
from epi_envs.tables.countries import Country, identify
from epi_envs.tables.layouts import Variable, extract, lacks_clock
from epi_envs.tables.options import TableOptions
from epi_envs.tables.places import CountryFilter
from epi_envs.tables.reader import read_table
from epi_envs.tables.table import Table, listed


@dataclass
class Series:
    """Known values by variable, each indexed by date, or by a number of `clock` units."""

    country: Country | None
    clock: str = "date"
    values: dict[str, pd.Series] = field(default_factory=dict)
    columns: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def missing(self, what: str, remedy: str) -> InputError:
        """The error for something that no file holds."""
        place = f" for {self.country.name}" if self.country else ""
        held = "; ".join(f"{name} has {listed(titles)}" for name, titles in self.columns.items())
        return InputError(f"The data have no {what}{place}. {remedy} ({held}.)")


def read_series(
    paths: Sequence[str | Path],
    variables: Mapping[str, Variable],
    country: str | None = None,
    options: TableOptions | None = None,
) -> Series:
    """Join `variables` on country and date. `country` may be left out if a file has only one."""
    tables, chosen = _read_country(paths, identify(country) if country else None, options)
    series = Series(chosen)
    for table in tables:
        found, clock = extract(table, variables)
        if found and series.values and clock != series.clock:
            raise InputError(
                f"{table.name} is timed by {clock}, and the files before it by {series.clock}. "
                "Use the same first column in all of them."
            )
        if found:
            series.clock = clock
        else:
            table.note("holds nothing that this fit uses.")
        for name, values in found.items():
            series.values[name] = _join(series.values.get(name), values, name, table)
        series.columns[table.name] = [title for title in table.header if not title[:1].isdigit()]
        series.notes += table.notes
    return series


def fingerprint(path: str | Path) -> str:
    """A file's name with the start of its SHA-256, to record which download a fit came from."""
    with Path(path).open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return f"{Path(path).name} (sha256 {digest[:16]})"


def _read_country(
    paths: Sequence[str | Path], wanted: Country | None, options: TableOptions | None
) -> tuple[list[Table], Country | None]:
    filters = [CountryFilter(wanted) for _ in paths]
    tables = [
        read_table(path, options, lacks_clock, select)
        for path, select in zip(paths, filters, strict=True)
    ]
    met = {code: name for select in filters for code, name in select.met.items()}
    if wanted is None and len(met) > 1:
        alone = {select.chosen for select in filters if len(select.met) == 1}
        if len(alone) != 1:
            raise InputError(
                f"The data cover {len(met)} countries. Pick one with --country: "
                f"{listed(sorted(met.values()))}."
            )
        return _read_country(paths, alone.pop(), options)
    for table, select in zip(tables, filters, strict=True):
        select.check(table)
    return tables, next((select.chosen for select in filters if select.chosen), None)


def _join(earlier: pd.Series | None, later: pd.Series, name: str, table: Table) -> pd.Series:
    if earlier is None:
        return later
    shared = earlier.index.intersection(later.index)
    # Publishers date and revise the same counts differently, so a splice would make a false jump.
    if not np.allclose(earlier[shared], later[shared], rtol=1e-6):
        table.note(f"its {name} differs from an earlier file's, and was not used.")
        return earlier
    return earlier.combine_first(later).rename(earlier.name)
