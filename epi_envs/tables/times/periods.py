"""Weeks, months, quarters and years as they are written, and the days on which they begin."""

import datetime
import re
from collections.abc import Collection
from typing import NamedTuple

Date = datetime.date

MONDAY, SUNDAY = 0, 6  # the first days of ISO weeks and of the CDC's MMWR weeks
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
MONTHS_IN = {"month": 1, "two months": 2, "quarter": 3, "half-year": 6, "year": 12}
# English first; then the French, German, Spanish, Portuguese and Italian that differ from it.
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz",
    "apr|avr|abr",
    "may|mai|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|out|ott",
    "nov",
    "dec|dez|dic",
)
_UNITS = {
    **dict.fromkeys(("w", "wk", "week", "epiweek", "epi week", "ew", "kw", "cw", "se"), "week"),
    **{f"{day}w": "week" for day in WEEKDAYS},  # DHIS2's weeks that begin on other days
    **dict.fromkeys(("m", "month"), "month"),
    **dict.fromkeys(("q", "qtr", "quarter"), "quarter"),
    **dict.fromkeys(("s", "h"), "half-year"),
    "b": "two months",
}
_YEAR, _NUMBER, _GAP = r"(?P<year>(?:18|19|20|21)\d\d)", r"(?P<number>\d\d?)", r"[-/., ]"
_UNIT = rf"(?P<unit>{'|'.join(_UNITS)})[-. ]*"
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_YEAR}{_GAP}*{_UNIT}{_NUMBER}",
        rf"{_UNIT}{_NUMBER}(?:{_GAP}+| of ){_YEAR}",
        rf"{_YEAR}(?:[-/ ]|\.?(?=\d\d)){_NUMBER}(?P<unit>b)?",
        rf"{_NUMBER}[-/. ]{_YEAR}",
        rf"(?P<name>[a-z]{{3,10}})(?:{_GAP}*| de | of ){_YEAR}",
        rf"{_YEAR}{_GAP}*(?P<name>[a-z]{{3,10}})",
        _YEAR,
    )
]
_DAY = r"(\d{4}-\d\d-\d\d)"
_DAY_SPAN = re.compile(rf"(?:w(?:eek)? ?\d\d? )?{_DAY} ?(?:-|/|to) ?{_DAY}")
_MONTH_SPAN = re.compile(rf"([a-z]{{3,10}}) ?(?:-| to ) ?([a-z]{{3,10}}) {_YEAR}")


class Period(NamedTuple):
    """`unit` is None for `2021-07`, which may be a month or a week."""

    year: int
    unit: str | None
    number: int
    first_weekday: int | None = None

    def start(self, first_weekday: int = MONDAY) -> Date:
        """Its first day. Raises ValueError if the year has no such period."""
        if self.unit == "week":
            own = self.first_weekday
            return week_start(self.year, self.number, first_weekday if own is None else own)
        return Date(self.year, (self.number - 1) * MONTHS_IN[self.unit or "month"] + 1, 1)


def parse_period(text: str) -> Period | None:
    """The period that a cell's `label` names."""
    found = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if not found:
        return _span(text)
    parts, year = found.groupdict(), int(found["year"])
    if "name" in parts:
        month = month_number(parts["name"])
        return Period(year, "month", month) if month else None
    if "number" not in parts:
        return Period(year, "year", 1)
    unit = parts.get("unit") or ""
    weekday = WEEKDAYS.index(unit[:3]) if unit[:3] in WEEKDAYS and unit != "month" else None
    return Period(year, _UNITS.get(unit), int(parts["number"]), weekday)


def _span(text: str) -> Period | None:
    """A week by its first and last days, or `January - March 2021`."""
    if found := _MONTH_SPAN.fullmatch(text):
        first, last = (month_number(word) or 0 for word in found.groups()[:2])
        months = last - first + 1
        unit = next((unit for unit, length in MONTHS_IN.items() if length == months), None)
        aligned = unit and first and (first - 1) % months == 0
        return Period(int(found["year"]), unit, (first - 1) // months + 1) if aligned else None
    if not (found := _DAY_SPAN.fullmatch(text)):
        return None
    try:
        start, end = map(Date.fromisoformat, found.groups())
        year, weekday = (start + datetime.timedelta(3)).year, start.weekday()
        number = (start - _first_week(year, weekday)).days // 7 + 1
    except (ValueError, OverflowError):
        return None
    return Period(year, "week", number, weekday) if (end - start).days == 6 else None


def parse_part(text: str) -> tuple[str, int] | None:
    """The unit and number of a period without its year: `W05`, `Q2`, `March` or `Day 3`."""
    if found := re.fullmatch(rf"(?:{_UNIT}|day ?|(?P<year>year) ?)(?P<number>\d{{1,4}})", text):
        return _UNITS.get(found["unit"]) or found["year"] or "day", int(found["number"])
    month = month_number(text) if re.fullmatch(r"[a-z]{3,10}\.?", text) else None
    return ("month", month) if month else None


def month_number(word: str) -> int | None:
    return next((n for n, names in enumerate(_MONTHS, 1) if re.match(names, word)), None)


def week_start(year: int, week: int, first_weekday: int = MONDAY) -> Date:
    """Under ISO's rule and the CDC's alike, week 1 is the one that holds 4 January."""
    if not 1 <= week <= weeks_in(year, first_weekday):
        raise ValueError(week)
    return _first_week(year, first_weekday) + datetime.timedelta(weeks=week - 1)


def weeks_in(year: int, first_weekday: int) -> int:
    return (_first_week(year + 1, first_weekday) - _first_week(year, first_weekday)).days // 7


def calendars_of(weeks: Collection[tuple[int, int]]) -> list[int]:
    """The first weekdays under which these years and weeks all exist, the likelier first."""

    def skipped(first: int) -> int:
        ends = (year for year, week in weeks if week == 52 and (year + 1, 1) in weeks)
        return sum(weeks_in(year, first) == 53 and (year, 53) not in weeks for year in ends)

    fitting = [d for d in (MONDAY, SUNDAY) if all(w <= weeks_in(y, d) for y, w in weeks)]
    fewest = min(map(skipped, fitting), default=0)
    return [first for first in fitting if skipped(first) == fewest]


def _first_week(year: int, first_weekday: int) -> Date:
    fourth = Date(year, 1, 4)
    return fourth - datetime.timedelta((fourth.weekday() - first_weekday) % 7)
