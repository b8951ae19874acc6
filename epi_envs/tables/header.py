"""Which column is which: as the user says, as its publisher is known to write, or by its title."""

import re
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property

from epi_envs.errors import InputError, option, suggest
from epi_envs.tables.cells import clean, key, label, listed
from epi_envs.tables.options import TableOptions
from epi_envs.tables.publishers import publisher_of
from epi_envs.tables.sources import Cell
from epi_envs.tables.titles import bare, is_rate

ROWS = "rows"  # in place of a title: each row counts once
LABELS = ("part", "region", "age")  # names whose columns hold labels, and so are never summed
CASE_NAMES = ("cases", "new_cases", "total_cases", "infections")


@dataclass(frozen=True)
class ColumnSpec:
    """`TITLE`, `TITLE+TITLE`, `rows` or a year, and then perhaps `where TITLE=VALUE|VALUE`."""

    text: str
    columns: tuple[int, ...]
    where: Mapping[int, Sequence[str]] = field(default_factory=dict)
    constant: float = 1.0  # the value, if there are no columns

    @property
    def is_plain(self) -> bool:
        return len(self.columns) == 1 and not self.where

    def selects(self, row: Sequence[Cell]) -> bool:
        return all(label(row[c]) in map(label, values) for c, values in self.where.items())


class Header(list[str]):
    """The titles of a table's columns."""

    def __init__(self, cells: Iterable[Cell], options: TableOptions | None = None) -> None:
        super().__init__(map(clean, cells))
        self.given = options.columns if options else {}
        self.publisher = publisher_of(set(map(key, self)))
        self.derived: dict[int, ColumnSpec] = {}

    @cached_property
    def recipes(self) -> dict[str, ColumnSpec]:
        """What the user and the publisher call the columns, as far as this header has them."""
        given = {n: r for n, text in self.given.items() if (r := self._recipe(n, text))}
        cases = {} if given.keys() & set(CASE_NAMES) else self.publisher.cases
        taken = {recipe.columns for recipe in given.values() if recipe.is_plain}
        known = {n: self._recipe(n, t) for n, t in {**self.publisher.columns, **cases}.items()}
        return {n: r for n, r in known.items() if r and r.columns not in taken} | given

    def extended(self, recipes: Mapping[str, ColumnSpec]) -> "Header":
        """With a further column for each of `recipes`."""
        header = copy(self)
        header.recipes = self.recipes | dict(recipes)
        header.derived = self.derived | dict(enumerate(recipes.values(), len(self)))
        header.extend(recipe.text for recipe in recipes.values())
        return header

    def is_given(self, name: str) -> bool:
        """Whether the user said which of these columns `name` is."""
        return name in self.given and name in self.recipes

    def titled(self, title: str) -> int | None:
        """The column with this very title, give or take case, spacing and then its unit."""
        if (written := clean(title)) in self:
            return self.index(written)
        for normalise in (label, key, bare):
            found = [n for n, own in enumerate(self) if own and normalise(own) == normalise(title)]
            if len(found) == 1 and (normalise is not bare or key(title) == bare(title)):
                return found[0]
        return None

    def matches(self, *names: str) -> list[int]:
        """The columns that go by any of `names`, the likeliest first."""
        for name in names:
            if recipe := self.recipes.get(name):
                derived = [column for column, own in self.derived.items() if own is recipe]
                return derived or list(recipe.columns[:1]) or [0]
        taken = {column for recipe in self.recipes.values() for column in recipe.columns}
        free = {n: title for n, title in enumerate(self) if n not in (*taken, *self.derived)}
        found: list[int] = []
        for name in names:
            alike = [n for n, title in free.items() if key(name) in (key(title), bare(title))]
            if name in free.values():  # A model may have both an `S` and an `s`.
                alike = [n for n in alike if self[n] == name or key(self[n]) != key(name)]
            found += sorted(set(alike) - set(found), key=lambda n: (key(self[n]) != key(name), n))
        return [n for n in found if not is_rate(self[n])] or found

    def _recipe(self, name: str, text: str) -> ColumnSpec | None:
        if (column := self.titled(text)) is not None and (text in self or "=" not in text):
            return ColumnSpec(self[column], (column,))
        if name == "year" and re.fullmatch(r"\d{4}", text):
            return ColumnSpec(text, (), constant=float(text))
        summed, *conditions = re.split(r" where | and (?=[^=]+=)", text)
        whole = self.titled(summed) is not None
        titles = [summed] if whole else [] if summed == ROWS else summed.split("+")
        pairs = [condition.partition("=") for condition in conditions]
        found = [self.titled(title) for title in (*titles, *(pair[0] for pair in pairs))]
        columns = [column for column in found if column is not None]
        if len(columns) < len(found):
            return None
        tests = zip(columns[len(titles) :], pairs, strict=True)
        where = {column: pair[2].split("|") for column, pair in tests}
        return ColumnSpec(text, tuple(columns[: len(titles)]), where)


def how_to_name(names: Sequence[str], titles: Sequence[str]) -> str:
    """The remedy for missing columns."""
    flags = option("columns", dict.fromkeys(names, "TITLE"))
    remedy = f"Say which it is with {flags}, where TITLE is one of" if names else "It has"
    return f"{remedy}: {listed(titles, 20)}."


def check_flags(headers: Sequence[tuple[str, Header]], options: TableOptions) -> None:
    """Refuse a flag that names a column which none of the files has."""
    every = [header for _, header in headers]
    absent = [
        ("columns", text)
        for name, text in options.columns.items()
        if not any(header.is_given(name) for header in every)
    ]
    for name, titles in (("where", options.where), ("scale", options.scale)):
        absent += [(name, t) for t in titles if all(header.titled(t) is None for header in every)]
    for name, title in absent:
        held = list(dict.fromkeys(own for header in every for own in header if own))
        raise InputError(
            f"Check {option(name)}: there are no values in a column {title!r} of "
            f"{listed(list(dict(headers)))}."
            f"{suggest(title, held)} The columns are: {listed(held, 20)}."
        )
