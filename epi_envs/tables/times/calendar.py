"""The date of each row, from one column of dates or periods or from a year and its parts."""

import datetime
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from epi_envs.errors import InputError, option
from epi_envs.tables.cells import key, label
from epi_envs.tables.table import Table
from epi_envs.tables.times.dates import parse_dates
from epi_envs.tables.times.periods import (
    MONDAY,
    SUNDAY,
    WEEKDAYS,
    Date,
    Period,
    calendars_of,
    parse_part,
    parse_period,
)

# The first day of each row's period, and that period if the file names one.
Dated = tuple[list[Date], str | None]
LAST = {"quarter": 4, "month": 12, "week": 52}
_SEASON = re.compile(r"((?:19|20)\d\d) ?[-/] ?(?:19|20)?(\d\d)")
_CALENDARS = {MONDAY: "ISO weeks, from Monday", SUNDAY: "MMWR weeks, from Sunday"}


def from_column(table: Table, column: int, unit: str | None = None) -> Dated:
    """`unit` is what the column is known to count, if its title does not say."""
    texts, title = table.texts(column), key(table.title(column))
    unit = unit or next((u for u in LAST if u in title), "week" if "wk" in title else None)
    if unit == "month" or table.options.period == "month":  # Spreadsheets write Jan-21.
        texts = [re.sub(r"^([^\W\d]{3,})[- ](\d\d)$", r"\1 20\2", text) for text in texts]
    by_text = {text: parse_period(label(text)) for text in set(texts)}
    periods = [period for text in texts if (period := by_text[text])]
    if len(periods) == len(texts) and not (table.options.date_order == "ymd" and _six(texts[0])):
        return _starts(table, column, _with_unit(table, column, periods, unit))
    if periods and unit == "week" and any(period.unit is None for period in periods):
        row = next(row for row, text in enumerate(texts) if not by_text[text])
        raise InputError(f"{table.where(row, column)}: {texts[row]!r} is no week like the others.")
    order = table.options.date_order
    if order == "ymd":
        texts = [f"{t[:2]}-{t[2:4]}-{t[4:]}" if _six(t) else t for t in texts]
    dates, note = parse_dates(
        texts, order, lambda row: table.where(row, column), table.header.publisher.date_order
    )
    table.note(note)
    begins = (
        re.search("start|begin|commenc", title) if unit == "week" else {d.day for d in dates} == {1}
    )
    return dates, unit if begins else None


def from_parts(table: Table, parts: Mapping[str, int]) -> Dated:
    """`parts` are the columns of the year or season, and of any quarter, month, week and day."""
    values = {
        unit: part_numbers(table, parts[unit], unit) for unit in (*LAST, "day") if unit in parts
    }
    finest = next((unit for unit in reversed(LAST) if unit in values), None)
    if (
        "month" in values
        and max(values.get("day", [99])) <= 31
        and not _names_weekdays(table, parts)
    ):
        finest = "month"  # A week beside a whole date adds nothing.
    wrapping = "month" if "month" in values else finest or ""
    years = _years(table, parts, wrapping, values.get(wrapping, []))
    unit = finest or "year"
    numbers = values.get(unit, [1] * len(years))
    column = parts.get(unit, parts.get("year", 0))
    if unit == "week" and "month" in values:
        years = [_week_year(*row) for row in zip(years, values["month"], numbers, strict=True)]
    periods = [Period(year, unit, number) for year, number in zip(years, numbers, strict=True)]
    dates, _ = _starts(table, column, periods)
    if "day" in parts:
        dates = add_days(table, parts["day"], (dates, unit))
    for coarser in {"quarter", "month"} & values.keys() - {unit}:
        _check_within(table, parts[coarser], coarser, values[coarser], (dates, unit))
    return dates, None if "day" in parts else unit


def add_days(table: Table, column: int, dated: Dated) -> list[Date]:
    """The day that `column` numbers or names within each row's week, month or year."""
    starts, unit = dated
    dates = []
    days = part_numbers(table, column, "day")
    for row, (start, day) in enumerate(zip(starts, days, strict=True)):
        if label(table.rows[row][column])[:3] in WEEKDAYS:
            day = (day - 1 - start.weekday()) % 7 + 1 if unit == "week" else 0
        date = start + datetime.timedelta(min(day, 400) - 1)
        inside = {"week": day <= 7, "month": (date.year, date.month) == (start.year, start.month)}
        if day < 1 or not inside.get(unit or "", unit == "year" and date.year == start.year):
            raise InputError(
                f"{table.where(row, column)}: the {unit} that begins on {start} has no day "
                f"{table.texts(column)[row]!r}. Correct it, or name the dates with "
                f"{option('columns')}."
            )
        dates.append(date)
    return dates


def part_numbers(table: Table, column: int, unit: str) -> list[int]:
    """Whole numbers, which may be written as `W05`, `Q2`, `March` or `Tuesday`."""
    texts = [label(text) for text in table.texts(column)]
    numbers = {}
    for text in dict.fromkeys(texts):
        if text.isdecimal():
            numbers[text] = int(text)
        elif unit == "day" and text[:3] in WEEKDAYS:
            numbers[text] = WEEKDAYS.index(text[:3]) + 1
        elif (part := parse_part(text)) and part[0] == unit:
            numbers[text] = part[1]
        else:
            row = texts.index(text)
            raise InputError(
                f"{table.where(row, column)}: {table.texts(column)[row]!r} is not the number of a "
                f"{unit}. Correct it, or name the right column with "
                f"{option('columns', {unit: 'TITLE'})}."
            )
    return [numbers[text] for text in texts]


def opening(numbers: Sequence[int], unit: str) -> int | None:
    """Where weeks or months that run on into the next year begin: 40 for 40 … 52, 1 … 20."""
    order = list(dict.fromkeys(numbers))
    for run in (order, order[::-1]):
        falls = [(before, after) for before, after in pairwise(run) if after < before]
        if len(falls) == 1 and run[-1] < run[0]:
            before, after = falls[0]
            if before - after >= 0.9 * (LAST[unit] - 1) and (len(run) > 2 or run is order):
                return run[0]
    return None


def is_season(text: str) -> bool:
    found = _SEASON.fullmatch(text)
    return bool(found and (int(found[1]) + 1) % 100 == int(found[2]))


def _years(table: Table, parts: Mapping[str, int], unit: str, numbers: list[int]) -> list[int]:
    column = parts["year"] if "year" in parts else parts["season"]
    texts = [label(text) for text in table.texts(column)]
    seasons = all(map(is_season, set(texts)))
    years = [int(text[:4]) for text in texts] if seasons else part_numbers(table, column, "year")
    years = [year + (2000 if year < 50 else 1900) * (year < 100) for year in years]
    by_year: dict[int, list[int]] = {}
    for year, number in zip(years, numbers, strict=False):
        by_year.setdefault(year, []).append(number)
    openings = [first for own in by_year.values() if (first := opening(own, unit))]
    spans_years = seasons or "year" not in parts or column in table.header.derived
    title = table.header[column]
    if openings and not spans_years:
        raise InputError(
            f"{table.name}: the {unit}s start again at 1 within one {title!r}. If that is the "
            f"year in which a season begins, add {option('columns', {'season': title})}."
        )
    if seasons and not openings:
        raise InputError(
            f"{table.name}: {title!r} spans two years, and the rows do not show where the second "
            f"begins. Add a column of years, or give one with {option('columns', {'year': 2021})}."
        )
    if not openings:
        return years
    return [year + (n < min(openings)) for year, n in zip(years, numbers, strict=True)]


def _with_unit(table: Table, column: int, periods: list[Period], unit: str | None) -> list[Period]:
    """Settle whether `2021-07` is a month or a week."""
    open_ended = {period for period in periods if period.unit is None}
    stated = table.options.period or table.header.publisher.period
    if open_ended and stated:
        unit = "month" if stated == "month" else "week"
    elif open_ended and unit is None:
        highest, title = max(period.number for period in open_ended), table.header[column]
        unit = "week" if highest > 12 else "month"
        if 12 < highest <= 31 and len({period.year for period in open_ended}) > 1:
            raise InputError(
                f"{table.name}: {title!r} may hold weeks, or dates with two digits for the year. "
                f"Add {option('period', 'iso-week')} or {option('date_order', 'ymd')}."
            )
        table.note(f"{title!r} was read as {unit}s. {option('period')} overrides this.")
    return [period._replace(unit=period.unit or unit) for period in periods]


def _starts(table: Table, column: int, periods: list[Period]) -> Dated:
    units = {period.unit for period in periods}
    if len(units) > 1:
        row = next(row for row, period in enumerate(periods) if period.unit != periods[0].unit)
        raise InputError(
            f"{table.where(row, column)} is a {periods[row].unit} among {periods[0].unit}s. Keep "
            f"one kind of period, for instance with {option('where')}."
        )
    weeks = {(p.year, p.number) for p in periods if p.unit == "week" and p.first_weekday is None}
    first = _first_weekday(table, column, weeks) if weeks else MONDAY
    starts = {}
    for period in dict.fromkeys(periods):
        try:
            starts[period] = period.start(first)
        except (ValueError, OverflowError):
            kind = f" in {_CALENDARS[first]}" if weeks else ""
            raise InputError(
                f"{table.where(periods.index(period), column)}: {period.year} has no {period.unit} "
                f"{period.number}{kind}. Correct it, or check {option('period')}."
            ) from None
    return [starts[period] for period in periods], units.pop()


def _first_weekday(table: Table, column: int, weeks: set[tuple[int, int]]) -> int:
    said = table.options.period or table.header.publisher.period or key(table.title(column))
    if re.search("mmwr|cdc|iso", said):
        return MONDAY if "iso" in said else SUNDAY
    first = next(iter(calendars_of(weeks)), MONDAY)
    table.note(f"weeks were read as {_CALENDARS[first]}. {option('period')} overrides this.")
    return first


def _check_within(table: Table, column: int, unit: str, numbers: list[int], dated: Dated) -> None:
    """A coarser part must agree with the finer one, or the finer does not count from 1 January."""
    dates, finest = dated
    months = 12 // LAST[unit]
    for row, (date, number) in enumerate(zip(dates, numbers, strict=True)):
        ends = [
            date + datetime.timedelta(days) for days in ((-6, 0, 6) if finest == "week" else (0,))
        ]
        if number not in [(end.month - 1) // months + 1 for end in ends]:
            raise InputError(
                f"{table.where(row, column)}: the {finest} of {date} is not in {unit} {number}. "
                f"Number the {finest}s through the calendar year, or give a column of dates."
            )


def _week_year(year: int, month: int, week: int) -> int:
    """Beside a month, the year may be the calendar's, whose first days can be in week 52."""
    return year - (month == 1 and week >= 52) + (month == 12 and week == 1)


def _names_weekdays(table: Table, parts: Mapping[str, int]) -> bool:
    return label(table.rows[0][parts["day"]])[:3] in WEEKDAYS


def _six(text: str) -> bool:
    return len(text) == 6 and text.isdecimal()
