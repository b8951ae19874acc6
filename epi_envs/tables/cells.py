"""A cell's text without what saving and pasting added to it."""

import re
import unicodedata
from functools import lru_cache

from epi_envs.tables.sources import Cell

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\u200e\u200f\ufeff]")
_BRACKETED = re.compile(r"(?<=\S)\s*[(\[][^()\[\]]*[)\]]$")
_MISSING = re.compile(r"[-–—.:?]*|n[./]?a\.?|nan|null|none|missing|unknown|#[a-z/0!?]+", re.I)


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


def column_key(cell: Cell) -> str:
    """The `key` of a column's name, without a unit in brackets after it."""
    return key(_BRACKETED.sub("", clean(cell)))
