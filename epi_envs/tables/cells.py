"""A cell's text without what saving and pasting added to it."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from epi_envs.tables.sources import Cell

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\u200e\u200f\ufeff]")
_PLAIN_NUMBER = re.compile(r"-?\d{1,15}(\.0*)?")
_SCIENTIFIC = re.compile(r"\d\.\d+[eE]\+0\d")  # as NumPy saves a year or a week
_MISSING = re.compile(r"[-–—.:?]*|n[./]?a\.?|nan|null|none|missing|unknown|#[a-z/0!?]+", re.I)


@lru_cache(maxsize=4096)
def clean(cell: Cell) -> str:
    """The text as a reader sees it: composed accents, single spaces, no control characters."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())


def is_missing(text: str) -> bool:
    """Whether clean text stands for no value: nothing, a dash, n/a or a spreadsheet's error."""
    return bool(_MISSING.fullmatch(text))


@lru_cache(maxsize=4096)
def key(cell: Cell) -> str:
    """Letters and digits alone, without case or accents: `Total Cases` is `total_cases`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", clean(cell)).casefold()))


@lru_cache(maxsize=4096)
def label(cell: Cell) -> str:
    """A value as it is compared with others. Unlike its `key`, it keeps signs: -1 is not 1."""
    text = clean(cell).replace("–", "-").replace("−", "-")
    if _PLAIN_NUMBER.fullmatch(text) or (_SCIENTIFIC.fullmatch(text) and float(text).is_integer()):
        return str(int(float(text)))
    letters = unicodedata.normalize("NFKD", text.replace("_", " ")).casefold()
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def listed(items: Sequence[object], most: int = 12) -> str:
    """Items for a message, cut short when they are many."""
    shown = [str(item)[:40] for item in items if item != ""]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
