"""Numbers as people write them: either decimal mark, grouped digits, currencies and units."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

_PARTS = re.compile(
    r"(?P<before>[^\d.,]*?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?P<exponent>[eE][-+]?\d+)?"
    r"(?P<after>\D*)"
)
_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "’": "'"})
# Words that leave a number as it is. Any other ("about", "k", "months") may change its meaning.
_UNIT = re.compile(r"%|(qaly|daly|ly|year|yr|life.year|case|person)s?|people")


class Numeral(NamedTuple):
    """A number whose decimal mark may not be known yet."""

    digits: str
    exponent: str
    negative: bool
    unit: str

    def value(self, decimal: str) -> float | None:
        """The number if `decimal` is its decimal mark, or None if it cannot be."""
        if not _pattern(decimal).fullmatch(self.digits):
            return None
        plain = re.sub(rf"[^\d{decimal}]", "", self.digits).replace(",", ".")
        return float(plain + self.exponent) * (-1 if self.negative else 1)

    def marks(self) -> set[str]:
        """The decimal marks under which this is a number."""
        marks = {mark for mark in ".," if self.value(mark) is not None}
        return marks & set(self.digits) or marks if self.exponent else marks


@cache
def _pattern(decimal: str) -> re.Pattern[str]:
    group = "[,' ]" if decimal == "." else "[.' ]"
    western = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    indian = r"[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else western
    return re.compile(rf"(?:\d*|{western}|{indian})(?:[{decimal}]\d*)?")


@lru_cache(maxsize=4096)
def parse_numeral(text: str) -> Numeral | None:
    """Split clean text into sign, digits and unit, or None if it is no number."""
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    parts = _PARTS.fullmatch(text)
    if not parts:
        return _accounting_zero(text)
    around = parts["before"] + parts["after"]
    minuses = around.count("-") + ("(" in parts["before"] and ")" in parts["after"])
    unit = re.sub(r"[-+() ]", "", around).casefold()
    if minuses > 1 or "+" in parts["after"] or (unit and not _is_unit(unit)):
        return None
    numeral = Numeral(parts["digits"], parts["exponent"] or "", minuses == 1, unit)
    return numeral if numeral.marks() else None


def _accounting_zero(text: str) -> Numeral | None:
    """A dash beside a currency, such as `$ -`."""
    unit = text.replace("-", "", 1).replace(" ", "").casefold()
    return Numeral("0", "", False, unit) if "-" in text and unit and is_currency(unit) else None


def _is_unit(unit: str) -> bool:
    return bool(_UNIT.fullmatch(unit)) or is_currency(unit)


@lru_cache(maxsize=256)
def is_currency(unit: str) -> bool:
    """Whether lower-case text is a currency's sign or code."""
    import pycountry  # slow to import, and most numbers have no unit

    signed = unicodedata.category(unit[-1]) == "Sc" and re.fullmatch(r"(us|[acr]|nz|hk)?.", unit)
    named = re.fullmatch(r"rs\.?|kr\.?|zł|(dollar|euro|pound|rupee)s?", unit)
    return bool(signed or named or pycountry.currencies.get(alpha_3=unit))


@dataclass(frozen=True)
class MarkClues:
    """What some numbers show about their decimal mark."""

    proven: set[str]  # by a number that reads only one way, such as 0,5 or 1,234,567
    doubtful: set[str]  # the marks in numbers that read both ways, such as 1,234
    ungrouped: bool  # a long number shows that the writer groups digits with neither mark

    @classmethod
    def of(cls, numerals: Iterable[Numeral | None]) -> "MarkClues":
        proven: set[str] = set()
        doubtful: set[str] = set()
        ungrouped = False
        for numeral in filter(None, numerals):
            marks = numeral.marks()
            if len(marks) == 1:
                proven |= marks
            else:
                doubtful |= marks & set(numeral.digits)
            ungrouped = ungrouped or bool(re.match(r"\d{4}|\d+[ ']", numeral.digits))
        return cls(proven, doubtful, ungrouped)


def customary_mark(evidence: MarkClues, delimiter: str | None, counts: bool) -> str | None:
    """The decimal mark of a file in which no number proves it, or None if it could be either."""
    if len(evidence.doubtful) == 2:
        return {",": ".", ";": ","}.get(delimiter or "")
    (mark,) = evidence.doubtful
    if mark == "." and delimiter == ",":
        return "."
    if counts:  # People come whole, so the mark groups digits.
        return "." if mark == "," else ","
    if delimiter == ",":
        return None if evidence.ungrouped else "."
    return mark if evidence.ungrouped or (mark == "." and delimiter != ";") else None
