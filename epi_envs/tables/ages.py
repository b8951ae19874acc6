"""Bands of age as publishers label them."""

import math
import re
from collections.abc import Sequence

from epi_envs.tables.cells import label
from epi_envs.tables.sources import Cell

_FILLER = re.compile(r"\b(age[ds]?|group|years?|yrs?|old|jahre|anni|ans|anos)\b|\b[ay](?=\d)|y\b")
_BAND = re.compile(r"(\d{1,3})(?:(?: ?- ?| to | )(\d{1,3}))?")
_FROM = re.compile(
    r"(\d{1,3}) ?(?:\+|plus|(?:and|or|&) (?:over|older|above|more))|(?:>=|≥) ?(\d{1,3})"
)
_BEYOND = re.compile(r"(<|under|below|less than|>|over|above) ?(\d{1,3})")


def age_range(cell: Cell) -> tuple[float, float] | None:
    """The first and last whole year of `0-4`, `A05-A14`, `under 5`, `70+`, `[5,10)` or `42`."""
    if found := re.fullmatch(r"\[(\d+)[,;] ?(\d+|inf)[)\[]", label(cell)):
        return int(found[1]), float(found[2]) - 1
    text = " ".join(_FILLER.sub("", label(cell)).split())
    if found := _BAND.fullmatch(text):
        low, high = int(found[1]), int(found[2] or found[1])
        return (low, high) if low <= high else None
    if found := _FROM.fullmatch(text):
        return int(found[1] or found[2]), math.inf
    if found := _BEYOND.fullmatch(text):
        above = found[1] in (">", "over", "above")
        # "Over 65" follows "60-64" as often as "60-65", so it is taken to include its number.
        return (int(found[2]), math.inf) if above else (0, int(found[2]) - 1)
    return None


def age_ranges(labels: Sequence[str]) -> list[tuple[float, float] | None]:
    """Beside `0-19`, with no band from 1, a `0` is no age but a code, as for everyone."""
    bands = list(map(age_range, labels))
    coded = any(b and b[0] == 0 < b[1] for b in bands) and not any(b and b[0] == 1 for b in bands)
    return [None if coded and band == (0, 0) else band for band in bands]
