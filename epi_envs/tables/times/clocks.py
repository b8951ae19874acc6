"""The time of each row: a date, or so many steps, days or years from a start."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from epi_envs.errors import InputError, option
from epi_envs.tables.accounts import Array
from epi_envs.tables.cells import clean, label, listed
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
from epi_envs.tables.times.columns import DAYS, is_dated, is_untimed, no_year_error, time_parts
from epi_envs.tables.times.dates import is_date
from epi_envs.tables.times.periods import Date, parse_part
from epi_envs.tables.titles import words
from epi_envs.text.numerals import parse_numeral

FIRST_CALENDAR_YEAR = 1800


@dataclass(frozen=True)
class Clock:
    """`times` are dates if `unit` is `date`, and otherwise so many steps, days, weeks and so on.

    The unit `time` is the model's own. A row that names a `period` is dated by its first day.
    """

    times: np.ndarray
    unit: str
    columns: tuple[int, ...]
    period: str | None = None


def read_clock(table: Table, taken: Collection[str] = ()) -> Clock:
    """The time of each row. Titles in `taken` mean something else."""
    table, parts = time_parts(table, taken)
    for column in parts.values():
        for row in (n for n, row in enumerate(table.rows) if is_untimed(row[column])):
            raise InputError(f"{table.where(row, column)} has no value. Fill it in.")
    used = tuple(parts.values())
    first = {unit: label(table.rows[0][column]) for unit, column in parts.items()}
    whole = [unit for unit in parts if is_dated(unit, first[unit])]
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
        raise no_year_error(table)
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
