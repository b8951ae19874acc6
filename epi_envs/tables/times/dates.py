"""Dates as people write them. Day and month are told apart by the whole column."""

import datetime
import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from epi_envs.errors import InputError, option
from epi_envs.tables.cells import label
from epi_envs.tables.times.periods import Date, month_number, parse_period, week_start

_CLOCK = re.compile(r"[t ]\s*\d{1,2}:\d\d.*$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_THREE_NUMBERS = re.compile(r"(\d{1,4}) ?([-/.年]) ?(\d{1,2}) ?[-/.月] ?(\d{1,4})[.日]?")
_SPREADSHEET_EPOCH = Date(1899, 12, 30)
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first"}


def parse_date(text: str, order: str) -> Date | None:
    """One date, or None. A week, month, quarter or year stands for its first day."""
    plain = _WEEKDAY.sub("", _CLOCK.sub("", label(text))).strip(" ,")
    try:
        return _from_numbers(plain, order) or _from_period(plain) or _from_month_name(plain)
    except (ValueError, OverflowError):  # There is no such day.
        return None


def is_date(text: str) -> bool:
    return any(parse_date(text, order) for order in _ORDER_NAMES)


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
    if found := re.fullmatch(r"(\d{4})-?w(\d\d)-?([1-7])", text):
        return week_start(int(found[1]), int(found[2])) + datetime.timedelta(int(found[3]) - 1)
    period = parse_period(text)
    return period.start() if period else None


def _from_month_name(text: str) -> Date | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(de|of)\b", " ", text)
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(numbers) != 2 or (month := month_number(words[0])) is None:
        return None
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    return Date(_year(year), month, int(day))


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 50 else 1900)


def parse_dates(
    texts: Sequence[str], order: str | None, where: Callable[[int], str], usual: str | None = None
) -> tuple[list[Date], str | None]:
    """All of `texts` in one order of day and month, and a note if that order was inferred.

    `usual` is the order of the file's publisher, which decides if the dates themselves do not.
    """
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
            f"Write it as 2021-04-30, or check {option('date_order')}."
        )
    first, *others = whole.values()
    if not others or first == others[0]:
        return first, None

    row = next(n for n, (a, b) in enumerate(zip(first, others[0], strict=True)) if a != b)
    even = [candidate for candidate, dates in whole.items() if evenly_spaced(dates)]
    if len(even) == 1 and len(set(first)) > 3:
        chosen, reason = even[0], "only that spaces them evenly"
    elif usual:
        chosen, reason = usual, "their publisher writes them so"
    elif re.match(r"\d\d?\.", texts[row]):
        chosen, reason = "dmy", "they are written with points"
    else:
        raise InputError(
            f"{where(row)}: {texts[row]!r} could be {first[row]:%d %B %Y} or "
            f"{others[0][row]:%d %B %Y}, and no other date settles it. Add "
            f"{option('date_order', 'dmy')} or {option('date_order', 'mdy')}."
        )
    note = (
        f"dates were read {_ORDER_NAMES[chosen]}, since {reason}. {option('date_order')} overrides "
        "this."
    )
    return whole[chosen], note


def evenly_spaced(dates: Sequence[Date]) -> bool:
    """Whether the distinct dates are equally far apart, allowing for the lengths of months."""
    gaps = [(later - earlier).days for earlier, later in pairwise(sorted(set(dates)))]
    return not gaps or max(gaps) <= 1.11 * min(gaps)
