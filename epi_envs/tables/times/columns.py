"""Which columns of a table tell the time, and which rows have one."""

import re
from collections.abc import Collection
from itertools import compress

import numpy as np

from epi_envs.errors import InputError, option
from epi_envs.tables.cells import clean, is_missing, key, label, listed
from epi_envs.tables.header import Header
from epi_envs.tables.sources import Cell
from epi_envs.tables.table import Table
from epi_envs.tables.times.calendar import (
    LAST,
    is_season,
)
from epi_envs.tables.times.dates import is_date
from epi_envs.tables.times.periods import WEEKDAYS, parse_part
from epi_envs.tables.titles import words
from epi_envs.text.numerals import parse_numeral

DAYS = {"year": 365.0, "quarter": 365 / 4, "month": 365 / 12, "week": 7.0, "day": 1.0}
_PREFIXES = ("", "iso_", "epi_", "mmwr_", "current_mmwr_", "calendar_", "financial_", "fiscal_")
_EVENTS = ("report", "reporting", "notification", "onset", "diagnosis", "specimen", "admission")


def _spellings(unit: str, *others: str) -> tuple[str, ...]:
    numbered = [f"{unit}_{ending}" for ending in ("number", "num", "no", "name", "of_year")]
    return (*(prefix + unit for prefix in _PREFIXES), *numbered, *others, *_of_events(unit))


def _of_events(unit: str) -> list[str]:
    forms = ("{event}_{unit}", "{unit}_of_{event}", "{unit}_{event}")
    return [form.format(event=event, unit=unit) for event in _EVENTS for form in forms]


_TITLES = {
    "date": (
        *("date", "observation_date", "date_reported", "daterep", "time_period", "period"),
        *("year_week", "iso_year_week", "year_month", "year_quarter", "datum", "fecha"),
    ),
    "time": ("time",),
    "step": ("step",),
    "day": _spellings("day", "day_of_month", "day_of_week", "weekday", "doy", "tag", "dia"),
    "week": _spellings(
        "week", "wk", "epidemiological_week", "kw", "woche", "meldewoche", "semana", "semaine"
    ),
    "month": _spellings("month", "monat", "mes", "mois", "mese"),
    "quarter": _spellings("quarter", "qtr", "quartal", "trimestre"),
    "year": _spellings("year", "yr", "jahr", "meldejahr", "ano", "annee", "anno"),
    "season": ("season",),
}
TIME_NAMES = tuple(_TITLES)
_ALL = ("total", "totals", "all", "annual", "sum")
_DATE_WORDS = re.compile(r"\b(date|datum|fecha|(week|month) (start|begin|end|comm)\w*)\b")
_OTHER_DATES = re.compile(r"updat|modif|birth|refresh|publi|extract|release|\bto date")
_ELAPSED = re.compile(rf"(?:time |t |elapsed )?(?:in )?({'|'.join(DAYS)})s?(?: since.*| elapsed)?")


def has_clock(header: Header, taken: Collection[str] = ()) -> bool:
    named = _named(header, taken).keys() - ({"year"} if _one_year(header) else set())
    return bool(named or _dated(header) or _elapsed(header, taken))


def timed_rows(table: Table, taken: Collection[str] = ()) -> tuple[Table, Table]:
    """The rows that have a time, and those that lack one but are no total over time."""
    prepared, parts = time_parts(table, taken)
    cells = [[row[column] for column in parts.values()] for row in prepared.rows]
    kept = np.array([not any(key(cell) in _ALL for cell in own) for own in cells])
    timed = np.array([not any(map(is_untimed, own)) for own in cells])
    if lines := list(dict.fromkeys(compress(table.lines, ~timed))):
        table.note(f"line {listed(lines)} has no time of its own, and was left out.")
    table, timed = table.keep(kept, "a total over time"), timed[kept]
    return table.keep(timed, "no time"), table.keep(~timed, "timed")


def _one_year(header: Header) -> bool:
    """Whether the user gave the year as a number, which by itself tells no row's time."""
    return "year" in header.recipes and not header.recipes["year"].columns


def _named(header: Header, taken: Collection[str]) -> dict[str, list[int]]:
    found = {
        unit: [
            n for n in header.matches(*titles) if header[n] not in taken or header.is_given(unit)
        ]
        for unit, titles in _TITLES.items()
    }
    return {unit: columns for unit, columns in found.items() if columns}


def _dated(header: Header) -> list[int]:
    """Columns such as `onset_date` and `Week ending`."""
    spelled = {n: " ".join(words(title)) for n, title in enumerate(header) if len(title) < 40}
    found = [
        n for n, text in spelled.items() if _DATE_WORDS.search(text) and "by" not in text.split()
    ]
    found = [n for n in found if not _OTHER_DATES.search(spelled[n])]
    starts = [n for n in found if re.search("start|begin", spelled[n])]
    return (
        starts if len(found) == 2 and any("end" in spelled[n] for n in found) and starts else found
    )


def _elapsed(header: Header, taken: Collection[str]) -> list[int]:
    """Columns such as `time_days`. `t` is among them, unless it is a compartment's name."""
    return [
        n
        for n, title in enumerate(header)
        if title not in taken and (key(title) == "t" or _ELAPSED.fullmatch(" ".join(words(title))))
    ]


def time_parts(table: Table, taken: Collection[str]) -> tuple[Table, dict[str, int]]:
    """The columns that tell the time, by what each counts, with the year wherever it belongs."""
    parts = _candidates(table, taken)
    outer = parts.get("year", parts.get("season"))
    if outer is not None and len(parts) > 1:
        table = _years_filled_down(table, outer, set(parts.values()) - {outer})
    if "date" in parts:
        table, parts = _around_dates(table, parts)
    else:
        parts = _without_dates(table, parts, taken)
    for column in parts.values():
        if not _sample(table, column):
            raise InputError(f"{table.name}: {table.header[column]!r} is empty. Fill it in.")
    return table, parts


def _candidates(table: Table, taken: Collection[str]) -> dict[str, int]:
    """The columns whose titles name a part of the time. The user's choice excludes the others."""
    parts = {unit: columns[0] for unit, columns in _named(table.header, taken).items()}
    given = {unit for unit in parts if table.header.is_given(unit)}
    first = {unit: _sample(table, column) for unit, column in parts.items()}
    parts = {unit: column for unit, column in parts.items() if first[unit]} or parts
    if "season" in parts and ("year" in parts or not first["season"][:4].isdecimal()):
        del parts["season"]
    if "time" in parts and re.match(r"\d\d?:\d\d", first["time"]):
        del parts["time"]
    completes = _one_year(table.header) or _lacks_year(first.get("date", ""))
    if not given or "date" in given or (given == {"year"} and completes):
        return parts
    kept = given | ({*DAYS, "season"} if given - {"time", "step"} else set())
    return {unit: column for unit, column in parts.items() if unit in kept}


def _around_dates(table: Table, parts: dict[str, int]) -> tuple[Table, dict[str, int]]:
    """A column titled as dates may hold only a part of each, which the others complete."""
    others = dict(parts)
    column = others.pop("date")
    text, title = _sample(table, column), table.header[column]
    if part := parse_part(text):  # Q1 beside a year, or Week 3 alone
        return table, others | {part[0]: column}
    if text.isdecimal() and len(text) < 4:
        if "month" in parts and key(title) == "date":
            return table, others | {"day": column}
        raise InputError(
            f"{table.name}: {title!r} does not say what it counts. Add "
            f"{option('columns', {'week': title})}, or likewise day, month, quarter, year or step."
        )
    if _lacks_year(text):
        if "year" not in parts:
            raise no_year_error(table)
        dates = (_with_year(clean(row[column]), label(row[parts["year"]])) for row in table.rows)
        return table.with_cells(column, dates), {"date": column}
    if re.fullmatch(r"\d{4}", text) and parts.keys() & {*LAST, "day"}:
        return table, others | {"year": column}
    if len(re.findall(r"\d+|[a-z]{3,}", text)) > 2 or len(text) == 8 or not is_date(text):
        return table, {"date": column}
    return table, {unit: n for unit, n in parts.items() if unit in ("date", "day", *LAST)}


def _without_dates(table: Table, parts: dict[str, int], taken: Collection[str]) -> dict[str, int]:
    """With no column titled as dates: one such as `onset_date`, or the parts, or time elapsed."""
    header = table.header
    given = [unit for unit in parts if header.is_given(unit)]
    if not (given or parts.keys() & {"time", "step"}):
        first = {n: _sample(table, n) for n in _dated(header)}
        dated = [n for n, text in first.items() if is_dated("day", text) or is_date(text)]
        if len(parts) > 1 and parts.keys() & {"year", "season"}:
            coarse = _distinct(table, parts.values())  # Finer dates are not ignored for these.
            dated = [n for n in dated if len(dated) == 1 and _distinct(table, [n]) > coarse]
        if dated and not any(is_dated(unit, _sample(table, n)) for unit, n in parts.items()):
            table.choose("date", dated)
            return {"date": dated[0]}
    for unit, column in parts.items():
        if column in (of_events := header.matches(*_of_events(unit))) and unit not in given:
            table.choose(unit, of_events)
    if parts:
        return parts
    others = _elapsed(header, taken) or _dated(header) or [table.require("date")]
    table.choose("time", others)
    return {"time": others[0]}


def _sample(table: Table, column: int) -> str:
    return next((label(row[column]) for row in table.rows if not is_untimed(row[column])), "")


def _distinct(table: Table, columns: Collection[int]) -> int:
    return len({tuple(row[column] for column in columns) for row in table.rows})


def _lacks_year(text: str) -> bool:
    return not is_date(text) and is_date(_with_year(text, "2000"))


def _with_year(text: str, year: str) -> str:
    mark = next((mark for mark in "/.-" if mark in text), " ")
    return text if is_untimed(text) else f"{text.rstrip('.')}{mark}{year}"


def no_year_error(table: Table) -> InputError:
    return InputError(
        f"{table.name} gives the month and day without the year. Add "
        f"{option('columns', {'year': 2021})}, with the year of the first row."
    )


def is_untimed(cell: Cell) -> bool:
    return is_missing(clean(cell)) or key(cell) in _ALL


def _years_filled_down(table: Table, year: int, inner: set[int]) -> Table:
    """A spreadsheet may write each year only once."""
    years = [row[year] for row in table.rows]
    for n, row in enumerate(table.rows[1:], 1):
        if not clean(row[year]) and not any(is_untimed(row[column]) for column in inner):
            years[n] = years[n - 1]
            table.note(f"an empty {table.header[year]!r} was taken from the row above.")
    return table.with_cells(year, years)


def is_dated(unit: str, text: str) -> bool:
    """Whether a cell of the column of `unit` is a date or a period with its year."""
    if unit == "date" or re.fullmatch(r"(19|20)\d\d(\d\d|\d{4})", text):
        return True
    if unit in ("year", "season") and (is_season(text) or parse_numeral(text)):
        return False
    if unit in ("week", "month") and re.fullmatch(r"(19|20)\d\d\.\d\d|[a-z]{3,}[- ]\d\d", text):
        return not parse_part(text)
    return not (
        parse_numeral(text) or parse_part(text) or text in ("", *WEEKDAYS) or text.isalpha()
    )
