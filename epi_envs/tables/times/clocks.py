"""Which columns of a table tell the time, and the time of each row."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epi_envs.errors import InputError, option
from epi_envs.tables.accounts import Array
from epi_envs.tables.cells import clean, is_missing, key, label, listed
from epi_envs.tables.header import Header
from epi_envs.tables.sources import Cell
from epi_envs.tables.table import Table
from epi_envs.tables.times.calendar import (
    LAST,
    add_days,
    from_column,
    from_parts,
    is_season,
    opening,
    part_numbers,
)
from epi_envs.tables.times.dates import is_date
from epi_envs.tables.times.periods import WEEKDAYS, Date, parse_part
from epi_envs.tables.titles import words
from epi_envs.text.numerals import parse_numeral

DAYS = {"year": 365.0, "quarter": 365 / 4, "month": 365 / 12, "week": 7.0, "day": 1.0}
FIRST_CALENDAR_YEAR = 1800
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
NAMES = tuple(_TITLES)
_ALL = ("total", "totals", "all", "annual", "sum")
_DATE_WORDS = re.compile(r"\b(date|datum|fecha|(week|month) (start|begin|end|comm)\w*)\b")
_OTHER_DATES = re.compile(r"updat|modif|birth|refresh|publi|extract|release|\bto date")
_ELAPSED = re.compile(rf"(?:time |t |elapsed )?(?:in )?({'|'.join(DAYS)})s?(?: since.*| elapsed)?")


@dataclass(frozen=True)
class Clock:
    """`times` are dates if `unit` is `date`, and otherwise so many steps, days, weeks and so on.

    The unit `time` is the model's own. A row that names a `period` is dated by its first day.
    """

    times: NDArray[Any]
    unit: str
    columns: tuple[int, ...]
    period: str | None = None


def has_clock(header: Header, taken: Collection[str] = ()) -> bool:
    return bool(_named(header, taken) or _dated(header) or _elapsed(header, taken))


def timed_rows(table: Table, taken: Collection[str] = ()) -> tuple[Table, Table]:
    """The rows that have a time, and those that lack one but are no total over time."""
    prepared, parts = _prepared(table, taken)
    cells = [[row[column] for column in parts.values()] for row in prepared.rows]
    kept = np.array([not any(key(cell) in _ALL for cell in own) for own in cells])
    timed = np.array([not any(map(_is_untimed, own)) for own in cells])
    if lines := list(dict.fromkeys(compress(table.lines, ~timed))):
        table.note(f"line {listed(lines)} has no time of its own, and was left out.")
    table, timed = table.keep(kept, "a total over time"), timed[kept]
    return table.keep(timed, "no time"), table.keep(~timed, "timed")


def read_clock(table: Table, taken: Collection[str] = ()) -> Clock:
    """The time of each row. Titles in `taken` mean something else."""
    table, parts = _prepared(table, taken)
    for column in parts.values():
        for row in (n for n, row in enumerate(table.rows) if _is_untimed(row[column])):
            raise InputError(f"{table.where(row, column)} has no value. Fill it in.")
    used = tuple(parts.values())
    first = {unit: label(table.rows[0][column]) for unit, column in parts.items()}
    whole = [unit for unit in parts if _is_dated(unit, first[unit])]
    if whole:
        unit = whole[0]
        dates, period = from_column(table, parts[unit], unit if unit in LAST else None)
        if period and unit != "day" and "day" in parts:
            dates, period = add_days(table, parts["day"], (dates, period)), None
        elif period and (
            finer := [u for u in LAST if u in parts and DAYS[u] < DAYS.get(period, 0)]
        ):
            raise InputError(
                f"{table.name} has both the {period} and the {finer[0]}, in forms that do not fit "
                "together. Give a column of years, or one of dates."
            )
        clock = _calendar(dates, used, period)
        if table.header.is_given("year") and (np.diff(clock.times).astype(int) < -300).any():
            raise InputError(f"{table.name} may run into a second year. Give each row its year.")
        return replace(clock, period=_period_to_its_end(table, clock) or period)
    inner = parts.keys() & {*LAST, "day"}
    if inner and ("season" in parts or _is_year(table, parts)):
        dates, period = from_parts(table, parts)
        return _calendar(dates, used, period)
    return replace(_counted(table, parts), columns=used)


def elapsed(clock: Clock, time_unit: str) -> Array:
    """The times in `time_unit`: from the first, if they are of the calendar."""
    if clock.unit == "date":
        return (clock.times - clock.times.min()).astype(float) / DAYS[time_unit]
    times = clock.times - (clock.times.min() if is_calendar(clock.unit, clock.times.min()) else 0)
    return times * unit_length(clock.unit, time_unit, 1)


def is_calendar(unit: str, first: float) -> bool:
    return unit == "date" or (unit == "year" and first > FIRST_CALENDAR_YEAR)


def unit_length(unit: str, time_unit: str, step_length: float) -> float:
    """One of a clock's units, in a model's. Dates count days."""
    days = DAYS.get("day" if unit == "date" else unit, DAYS[time_unit])
    return step_length if unit == "step" else days / DAYS[time_unit]


def _calendar(dates: list[Date], columns: tuple[int, ...], period: str | None) -> Clock:
    days = np.array([date.toordinal() for date in dates]) - Date(1970, 1, 1).toordinal()
    return Clock(days.astype("datetime64[D]"), "date", columns, period)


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


def _prepared(table: Table, taken: Collection[str]) -> tuple[Table, dict[str, int]]:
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
    if not given or "date" in given or (given == {"year"} and _lacks_year(first.get("date", ""))):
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
            raise _no_year(table)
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
        dated = [n for n, text in first.items() if _is_dated("day", text) or is_date(text)]
        if len(parts) > 1 and parts.keys() & {"year", "season"}:
            coarse = _distinct(table, parts.values())  # Finer dates are not ignored for these.
            dated = [n for n in dated if len(dated) == 1 and _distinct(table, [n]) > coarse]
        if dated and not any(_is_dated(unit, _sample(table, n)) for unit, n in parts.items()):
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
    return next((label(row[column]) for row in table.rows if not _is_untimed(row[column])), "")


def _distinct(table: Table, columns: Collection[int]) -> int:
    return len({tuple(row[column] for column in columns) for row in table.rows})


def _lacks_year(text: str) -> bool:
    return not is_date(text) and is_date(_with_year(text, "2000"))


def _with_year(text: str, year: str) -> str:
    mark = next((mark for mark in "/.-" if mark in text), " ")
    return text if _is_untimed(text) else f"{text.rstrip('.')}{mark}{year}"


def _no_year(table: Table) -> InputError:
    return InputError(
        f"{table.name} gives the month and day without the year. Add "
        f"{option('columns', {'year': 2021})}, with the year of the first row."
    )


def _is_untimed(cell: Cell) -> bool:
    return is_missing(clean(cell)) or key(cell) in _ALL


def _years_filled_down(table: Table, year: int, inner: set[int]) -> Table:
    """A spreadsheet may write each year only once."""
    years = [row[year] for row in table.rows]
    for n, row in enumerate(table.rows[1:], 1):
        if not clean(row[year]) and not any(_is_untimed(row[column]) for column in inner):
            years[n] = years[n - 1]
            table.note(f"an empty {table.header[year]!r} was taken from the row above.")
    return table.with_cells(year, years)


def _period_to_its_end(table: Table, clock: Clock) -> str | None:
    """The period that a column of last days gives. All rows must be of one length."""
    titles = [" ".join(words(title)) for title in table.header]
    named = re.sub(r"\b(start|begin)\b", "end", titles[clock.columns[0]])
    if named not in titles or (end := titles.index(named)) in clock.columns:
        return None
    if not all(map(is_date, set(table.texts(end)))):
        return None
    days = (_calendar(from_column(table, end)[0], (), None).times - clock.times).astype(int) + 1
    usual = np.quantile(days, 0.5, method="higher")
    if not (alike := np.abs(days - usual) <= 0.11 * usual).all():
        kept = [set(compress(table.texts(n), alike)) for n in range(len(titles))]
        apart = [
            n for n, own in enumerate(kept) if own.isdisjoint(compress(table.texts(n), ~alike))
        ]
        best = min(apart, key=lambda n: len(kept[n]), default=end)
        raise InputError(
            f"{table.where(int(alike.argmin()))} covers {days[alike.argmin()]} day(s), but most "
            f"rows about {usual}. Keep periods of one length, as with "
            f"{option('where', {table.header[best]: sorted(kept[best])})}."
        )
    whole = [u for u in ("year", "quarter", "month") if abs(usual / DAYS[u] - 1) < 0.1]
    return "week" if usual == 7 else next(iter(whole), None)


def _is_dated(unit: str, text: str) -> bool:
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


def _is_year(table: Table, parts: Mapping[str, int]) -> bool:
    """Whether the years are the calendar's, perhaps in two digits, and not counted from a start."""
    if "year" not in parts:
        return False
    texts = {label(row[parts["year"]]) for row in table.rows}
    if all(text.isdecimal() for text in texts):
        return min(map(int, texts)) >= 10 and not _repeat_each_other(table, parts)
    return any(map(is_season, texts))


def _repeat_each_other(table: Table, parts: Mapping[str, int]) -> bool:
    """Whether all parts count from one start, as day 15 is in week 2."""
    units = [unit for unit in DAYS if unit in parts]
    days = _numbers(table, parts[units[-1]], units[-1]) * DAYS[units[-1]]
    for unit in units[:-1]:
        ahead = _numbers(table, parts[unit], unit) - days / DAYS[unit]
        if not (np.ptp(ahead) < 1.02 and np.abs(ahead).max() < 1.02):
            return False
    return True


def _numbers(table: Table, column: int, unit: str) -> Array:
    if parse_numeral(clean(table.rows[0][column])):
        return table.numbers(column)
    return np.array(part_numbers(table, column, unit), dtype=float)


def _counted(table: Table, parts: Mapping[str, int]) -> Clock:
    """Times that are counted from a start."""
    if "time" in parts:
        column = parts["time"]
        stated = re.search(
            rf"\b({'|'.join(DAYS)}|hour|minute)s?\b", " ".join(words(table.title(column)))
        )
        part = parse_part(label(table.rows[0][column]))
        unit = stated[1] if stated else part[0] if part else "time"
        if unit not in (*DAYS, "time"):
            raise InputError(f"{table.name}: {table.title(column)!r} must count days or longer.")
        return Clock(_numbers(table, column, unit), unit, ())
    if "step" in parts:
        return Clock(table.numbers(parts["step"]), "step", ())
    units = [unit for unit in DAYS if unit in parts]
    if not units or is_season(label(table.rows[0][parts[units[0]]])):
        years = [float(label(row[next(iter(parts.values()))])[:4]) for row in table.rows]
        return Clock(np.array(years), "year", ())
    values = {unit: _numbers(table, parts[unit], unit) for unit in units}
    finest, times = units[-1], values[units[-1]]
    if len(units) > 1 and not _repeat_each_other(table, parts):
        return _nested(table, parts, values)
    named = not parse_numeral(clean(table.rows[0][parts[finest]])) and finest == "month"
    first = opening(times.astype(int).tolist(), finest) if finest in LAST else None
    if first and times.min() >= 1 and times.max() <= LAST[finest] + 1:
        table.note(f"{table.header[parts[finest]]!r} starts again at 1, which is the next year's.")
        times = times + (times < first) * max(LAST[finest], times.max())
    elif not (named and label(table.rows[0][parts[finest]]).isalpha()):
        return Clock(times, finest, ())
    return Clock(times - times.min(), finest, (), finest)


def _nested(table: Table, parts: Mapping[str, int], values: dict[str, Array]) -> Clock:
    """Year 2, month 3. If the parts count from 1, so do the years."""
    outer, *inner = values
    if outer == "month" and "day" in values:
        raise _no_year(table)
    finest = inner[-1]
    base = float(min(values[unit].min() for unit in inner) >= 1)
    days = (values[outer] - (base and values[outer].min() >= 1)) * DAYS[outer]
    within = DAYS[outer]
    for unit in inner:
        part = (values[unit] - base) * DAYS[unit]
        if part.max() >= within:
            raise InputError(
                f"{table.name}: {listed([table.header[c] for c in parts.values()])} do not fit "
                "together. Name the one that tells the time, as in "
                f"{option('columns', {'time': 'TITLE'})}."
            )
        days, within = days + part, DAYS[unit]
    table.note(f"the time is the {' and '.join(values)} together, counted from {base:g}.")
    return Clock(
        np.round(days / DAYS[finest], 9), finest, (), finest if base and finest != "day" else None
    )
