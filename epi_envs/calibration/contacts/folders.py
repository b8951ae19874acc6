"""Which of a user's files or sheets holds which setting's contacts, and which the ages."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from epi_envs.errors import InputError, option, unknown
from epi_envs.tables.options import TableOptions
from epi_envs.tables.sources import Data, open_sources

SETTINGS = ("home", "school", "work", "other")
AGES = "ages"
# The words in a name that tell what it holds. Those for ages come last: "work by age" is work.
_WORDS = {
    "home": r"homes?|households?",
    "school": r"schools?",
    "work": r"work|workplaces?",
    "other": r"others?|community|otherplaces?|leisure|transport",
    None: r"all|contacts?|matrix|matrices",
    AGES: r"ages?|population|pop|demography",
}
# POLYMOD and SOCRATES divide the other contacts among these, which are added up.
_PARTS_OF_OTHER = re.compile("other[_ -]?place|leisure|transport", re.IGNORECASE)
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".gz")


class Place(NamedTuple):
    data: Data
    options: TableOptions

    def __str__(self) -> str:
        return f"{self.data}{f' (sheet {self.options.sheet})' if self.options.sheet else ''}"


def locate(
    paths: Sequence[Path], named: Mapping[str, Sequence[Data]], options: TableOptions
) -> dict[str, list[Place]]:
    """The places of each setting and of the ages: as `named`, or by the names within `paths`.

    A setting with several is their sum.
    """
    for name in named.keys() - {*SETTINGS, AGES}:
        raise unknown("setting", name, SETTINGS)
    found: dict[str | None, list[Place]] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        for held, place in _places(path, options):
            found.setdefault(held, []).append(place)
        # In epydemix's layout, the ages are two folders above one publisher's matrices.
        beside = path.resolve().parent.parent / "demographic" / "age_distribution.csv"
        if AGES not in found and path.is_dir() and beside.is_file():
            found[AGES] = [_whole(beside, options)]
    places = {}
    for name in (*SETTINGS, AGES):
        if name in named:
            places[name] = _given(name, [_whole(data, options) for data in named[name]])
        else:
            places[name] = _found(name, list({str(p): p for p in found.get(name, [])}.values()))
    return places


def _given(name: str, places: list[Place]) -> list[Place]:
    files = [str(Path(x).resolve()) for x, _ in places if isinstance(x, str | os.PathLike)]
    if not places or len(set(files)) < len(files) or (name == AGES and len(places) > 1):
        many = "one table" if name == AGES else "one or more matrices, each once"
        raise InputError(f"{option('tables', {name: 'FILE'})} takes {many}.")
    return places


def _found(name: str, places: list[Place]) -> list[Place]:
    what = "table of people by age" if name == AGES else f"matrix of {name} contacts"
    remedy = option("tables", {name: "FILE"})
    if not places:
        raise InputError(
            f"Found no {what}. Give its file with {remedy}, or put {name!r} in the name of its "
            "file or sheet."
        )
    words = [_PARTS_OF_OTHER.search(f"{x.options.sheet} {Path(str(x.data)).stem}") for x in places]
    parts = {word[0].lower() for word in words if word and name == "other"}
    if len(places) > max(1, len(parts)):
        added = " Give several to add them up." * (name != AGES)
        raise InputError(
            f"Both {places[0]} and {places[1]} could be the {what}. Give only the folder that "
            f"you mean, or the file with {remedy}.{added}"
        )
    return places


def _places(path: Path, options: TableOptions) -> Iterator[tuple[str | None, Place]]:
    """A file stands for itself, and a workbook that is not named after a setting for its sheets."""
    if path.is_dir():
        for depth in range(3):
            for file in sorted(path.glob("*/" * depth + "*")):
                if file.suffix.lower() in _TABLES and file.is_file() and file.name[0] not in ".~":
                    yield from _places(file, options)
        return
    held = _held(path.stem)
    sheets = [] if held in SETTINGS or path.suffix.lower() != ".xlsx" else _sheets(path, options)
    if not any(_held(sheet) in SETTINGS for sheet in sheets):
        yield held, _whole(path, options) if held else Place(path, options)
        return
    for sheet in sheets:
        yield _held(sheet), Place(path, replace(options, sheet=sheet))


def _whole(data: Data, options: TableOptions) -> Place:
    """The sheet that was asked for is meant only where there is a choice."""
    if options.sheet and len(_sheets(data, options)) < 2:
        options = replace(options, sheet=None)
    return Place(data, options)


def _sheets(data: Data, options: TableOptions) -> list[str]:
    sources = open_sources(data, replace(options, sheet=None))
    return list(dict.fromkeys(source.sheet for source in sources if source.sheet))


def _held(name: str) -> str | None:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
    meant = [
        held
        for held, pattern in _WORDS.items()
        if any(re.fullmatch(pattern, word, re.IGNORECASE) for word in words)
    ]
    return meant[0] if meant and len(set(meant) & set(SETTINGS)) < 2 else None
