"""The series in one table: long (a row a date), wide (a column a date), or FRED's."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from epi_envs.errors import InputError
from epi_envs.tables.cells import clean, column_key, key
from epi_envs.tables.dates import parse_date, parse_dates
from epi_envs.tables.places import keep_widest
from epi_envs.tables.table import Table, find_column, listed
from epi_envs.text.numerals import parse_numeral

_DATES = ("date", "observation_date", "date_reported", "daterep", "time_period", "period")
# `t` is last, because a compartment may be named T.
_CLOCKS = ("time", "step", "day", "week", "month", "quarter", "year", "t")
_FRED_ID = re.compile(r"[A-Z][A-Z0-9_]{2,}", re.IGNORECASE)
# Files that share a wide layout differ only in their names.
_WIDE_FILES = {
    "stringency": "stringency",
    "confirmed": "total_cases",
    "death": "total_deaths",
    "recovered": "recovered",
    "governmentresponse": "government_response_index",
    "containmenthealth": "containment_health_index",
    "economicsupport": "economic_support_index",
    "gdp": "gdp",
}


@dataclass(frozen=True)
class Variable:
    """A series that a caller wants, and the column names it goes by."""

    names: tuple[str, ...]
    counts: bool = False  # People, who add up over regions. Otherwise a level or an index.
    percent: float = 0.01  # What 1% is worth.
    sparse: bool = False  # Empty cells are usual, and the caller reports those that matter.
    exact: bool = False  # Letter case matters, as where a model has both `S` and `s`.


def lacks_clock(header: list[str]) -> list[str]:
    """A header needs a column of dates or times, or dates as the names of its columns."""
    timed = sum(map(bool, header)) > 1 and find_column(header, *_DATES, *_CLOCKS) is not None
    return [] if timed or _date_columns(header) else ["'date' (or 'time')"]


def extract(table: Table, variables: Mapping[str, Variable]) -> tuple[dict[str, pd.Series], str]:
    """Those of `variables` that the table holds, and its clock: `date`, or a unit such as `day`."""
    parts = keep_widest(table)
    if _date_columns(table.header):
        table, parts = _lengthen(table, parts, variables)
    column = table.require(*_DATES, *_CLOCKS)
    undated = [not clean(row[column]) for row in table.rows]
    if all(undated):
        raise InputError(f"{table.name}: {table.header[column]!r} is empty. Fill it in.")
    if any(undated):
        lines = [line for line, drop in zip(table.lines, undated, strict=True) if drop]
        table.note(f"dropped line {listed(lines)} (no {table.header[column]}).")
        parts = [part for part, drop in zip(parts, undated, strict=True) if not drop]
        table.keep([not drop for drop in undated])
    clock = column_key(table.header[column])
    if clock in _CLOCKS and parse_numeral(clean(table.rows[0][column])):
        times = pd.Index(table.numbers(column))
    else:
        clock, times = "date", pd.DatetimeIndex(table.dates(column))

    found = {}
    for name, variable in variables.items():
        values = table.find(*variable.names)
        if variable.exact and values is not None and table.header[values] not in variable.names:
            continue
        if values is None and name == "gdp":
            values = _fred_column(table, column)
        if values is not None and values != column:
            numbers = table.numbers(values, counts=variable.counts, percent=variable.percent)
            frame = pd.DataFrame({"time": times, "part": parts, "value": numbers}).dropna()
            if len(frame) < len(numbers) and not variable.sparse:
                blank = [line for row, line in enumerate(table.lines) if row not in frame.index]
                table.note(f"{table.header[values]!r} has no value on line {listed(blank, 5)}.")
            if not frame.empty:
                found[name] = _combine(table, frame, variable).rename(table.header[values])
    return found, clock


def _date_columns(header: list[str]) -> list[int]:
    """The columns of a wide layout. A row of data has a date or two, but no run of them."""
    dated = [
        column
        for column, title in enumerate(header)
        if title[:1].isalnum() and (parse_date(title, "mdy") or parse_date(title, "dmy"))
    ]
    labelled = any(re.search("country|location|entity", key(title)) for title in header)
    return dated if labelled and len(dated) >= 3 else []


def _lengthen(
    table: Table, parts: list[str], variables: Mapping[str, Variable]
) -> tuple[Table, list[str]]:
    """The same cells in the long layout. The new table shares the old one's notes."""
    columns = _date_columns(table.header)
    dates, note = parse_dates(
        [table.header[column] for column in columns],
        table.options.date_order,
        lambda index: f"{table.name}, header of column {columns[index] + 1}",
    )
    table.note(note)
    named = [name for word, name in _WIDE_FILES.items() if word in key(table.name)]
    if not named:
        oxford = find_column(table.header, "jurisdiction", "country_code") is not None
        named = ["gdp" if "gdp" in variables else "stringency" if oxford else "total_cases"]
        table.note(
            f"this layout does not say what it holds, so it was read as {named[0]}. The file's "
            "name settles that if it contains confirmed, deaths, recovered or stringency."
        )
    long = replace(table, header=["date", named[0]], rows=[], lines=[])
    for line, row in zip(table.lines, table.rows, strict=True):
        long.rows += [[str(date), row[column]] for date, column in zip(dates, columns, strict=True)]
        long.lines += [line] * len(columns)
    return long, [part for part in parts for _ in columns]


def _fred_column(table: Table, clock: int) -> int | None:
    """FRED names the one column beside the dates after the series."""
    others = [
        column
        for column, title in enumerate(table.header)
        if column != clock and _FRED_ID.fullmatch(title.replace(" ", "_"))
    ]
    named = [column for column in others if re.search("gdp|rsgp", key(table.header[column]))]
    candidates = named or others
    return candidates[0] if len(candidates) == 1 else None


def _combine(table: Table, frame: pd.DataFrame, variable: Variable) -> pd.Series:
    """One value for each time: repeats removed, and regions summed."""
    name = variable.names[0]
    distinct = frame.drop_duplicates()
    if len(distinct) < len(frame):
        table.note(f"dropped {len(frame) - len(distinct):,} repeated row(s).")
    clashes = distinct.index[distinct.duplicated(["time", "part"])]
    if len(clashes):
        raise InputError(
            f"{table.where(clashes[0])} gives a second, different {name} for the same place and "
            "time. Keep one row for each, or name the parts in a column 'region'."
        )
    by_part = distinct.pivot(index="time", columns="part", values="value").sort_index()
    regions = list(by_part.columns)
    if len(regions) > 1 and not variable.counts:
        raise InputError(
            f"{table.name} gives {name} only by region ({listed(regions, 5)}), and it cannot be "
            "summed. Add a national row, or keep one region."
        )
    if regions != [""]:
        table.note(
            f"there is no national row, so {name} is that of {len(regions)} region(s): "
            f"{listed(regions, 5)}. Check that they cover the population."
        )
    complete = by_part.dropna()
    if complete.empty:
        raise InputError(f"{table.name}: no date has {name} for every region. Fill the gaps.")
    if len(complete) < len(by_part):
        table.note(
            f"dropped {len(by_part) - len(complete):,} date(s) on which a region has no value."
        )
    return complete.sum(axis=1)
