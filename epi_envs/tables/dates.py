"""Dates as people write them. Day and month are told apart by the whole column."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from itertools import pairwise

from epi_envs.errors import InputError

Date = datetime.date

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
_CLOCK = re.compile(r"[t ]\s*\d{1,2}:\d\d.*$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_THREE_NUMBERS = re.compile(r"(\d{1,4}) ?([-/.年]) ?(\d{1,2}) ?[-/.月] ?(\d{1,4})[.日]?")
_SPREADSHEET_EPOCH = Date(1899, 12, 30)
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first"}


def parse_date(text: str, order: str) -> Date | None:
    """One date, or None. A week, month, quarter or year stands for its first day."""
    plain = unicodedata.normalize("NFKD", text).casefold()
    plain = "".join(letter for letter in plain if not unicodedata.combining(letter))
    plain = _WEEKDAY.sub("", _CLOCK.sub("", plain)).strip(" ,")
    try:
        return _from_numbers(plain, order) or _from_period(plain) or _from_month_name(plain)
    except (ValueError, OverflowError):  # There is no such day.
        return None


def _from_numbers(text: str, order: str) -> Date | None:
    if found := _THREE_NUMBERS.fullmatch(text):
        first, _, second, third = found.groups()
        if len(first) == 4 or (order == "ymd" and len(third) <= 2):
            return Date(_year(first), int(second), int(third))
        day, month = (second, first) if order == "mdy" else (first, second)
        return Date(_year(third), int(month), int(day))
    if found := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:\.0)?", text):
        return Date(*map(int, found.groups()))
    if found := re.fullmatch(r"([2-6]\d{4})(?:[.,]\d+)?", text):
        return _SPREADSHEET_EPOCH + datetime.timedelta(int(found[1]))
    return None


def _from_period(text: str) -> Date | None:
    found = re.fullmatch(
        r"(?P<year>\d{4})(?:\.0|(?:[- ]?(?P<kind>[qmw])|[-/])(?P<number>\d\d?))?", text
    ) or re.fullmatch(r"(?P<kind>q)?(?P<number>\d\d?)[-/. ](?P<year>\d{4})", text)
    if not found or not 1800 < int(found["year"]) < 2200:
        return None
    year, number = int(found["year"]), int(found["number"] or 1)
    if found["kind"] == "w":
        return Date.fromisocalendar(year, number, 1)
    return Date(year, 3 * number - 2 if found["kind"] == "q" else number, 1)


def _from_month_name(text: str) -> Date | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(de|of)\b", " ", text)
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(numbers) not in (1, 2):
        return None
    month = next((n for n, names in enumerate(_MONTHS, 1) if re.match(names, words[0])), None)
    if month is None:
        return None
    if len(numbers) == 1:  # Jan-20 could be a month of 2020 or a day of any year.
        return Date(int(numbers[0]), month, 1) if len(numbers[0]) == 4 else None
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    return Date(_year(year), month, int(day))


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 50 else 1900)


def parse_dates(
    texts: Sequence[str], order: str | None, where: Callable[[int], str]
) -> tuple[list[Date], str | None]:
    """All of `texts` in one order of day and month, and a note if that order was inferred."""
    readings = {}
    for candidate in [order] if order else _ORDER_NAMES:
        by_text = {text: parse_date(text, candidate) for text in set(texts)}
        readings[candidate] = [by_text[text] for text in texts]
    whole = {
        candidate: [date for date in dates if date]
        for candidate, dates in readings.items()
        if all(dates)
    }
    if not whole:
        nearest = min(readings, key=lambda candidate: readings[candidate].count(None))
        row = readings[nearest].index(None)
        raise InputError(
            f"{where(row)}: {texts[row]!r} is not a date in the order of the others ({nearest}). "
            "Write it as 2021-04-30, or check --date-order."
        )
    first, *others = whole.values()
    if not others or first == others[0]:
        return first, None

    row = next(n for n, (a, b) in enumerate(zip(first, others[0], strict=True)) if a != b)
    even = [candidate for candidate, dates in whole.items() if evenly_spaced(dates)]
    if len(even) == 1 and len(set(first)) > 3:
        chosen, reason = even[0], "only that spaces them evenly"
    elif re.match(r"\d\d?\.", texts[row]):
        chosen, reason = "dmy", "they are written with points"
    else:
        raise InputError(
            f"{where(row)}: {texts[row]!r} could be {first[row]:%d %B %Y} or "
            f"{others[0][row]:%d %B %Y}, and no other date settles it. Add --date-order dmy or "
            "--date-order mdy."
        )
    note = f"dates were read {_ORDER_NAMES[chosen]}, since {reason}. --date-order overrides this."
    return whole[chosen], note


def evenly_spaced(dates: Sequence[Date]) -> bool:
    """Whether the distinct dates are equally far apart, allowing for the lengths of months."""
    gaps = [(later - earlier).days for earlier, later in pairwise(sorted(set(dates)))]
    return not gaps or max(gaps) <= 1.11 * min(gaps)
