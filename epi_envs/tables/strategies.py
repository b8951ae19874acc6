"""A table of strategies with their costs and effects."""

import re
from typing import NamedTuple

import numpy as np

from epi_envs.errors import InputError, option
from epi_envs.tables.header import Header
from epi_envs.tables.options import TableOptions
from epi_envs.tables.reader import read_table
from epi_envs.tables.sources import Data
from epi_envs.tables.table import Table
from epi_envs.tables.titles import bare, per, without_per, words

_TOTAL = "(?:total|discounted|undiscounted|mean|expected|lifetime)*"
_CHANGE = "(?:averted|avoided|prevented|gained|gain|saved|lost|loss|losses)?"
# For each name, the titles that may mean it. A later pattern serves only if no earlier one does.
_TITLES = {
    "strategy": ("strategy|strategies", "intervention|policy|option|alternative", "name|scenario"),
    "cost": (f"{_TOTAL}costs?{_TOTAL}",),
    "effect": (
        f"{_TOTAL}(?:effects?|effectiveness|[qd]alys?|qale){_CHANGE}{_TOTAL}",
        f"{_TOTAL}(?:lifeyears?|lys?|lyg|ylls?|lives|deaths|cases|infections){_CHANGE}{_TOTAL}",
    ),
}
_GAIN = re.compile(r"\b(avert|avoid|prevent|gain|saved|saving|reduc|fewer|cured|detected|found)")
_LOSS = re.compile(
    r"\b(lost|loss(es)?|burden|dalys?|yl[ld]s?|deaths?|mortality|fatalities|cases|infections"
    r"|incidence|prevalence|admissions|hospitali[sz]ations|(lower|less) is better)\b"
)


class StrategyRow(NamedTuple):
    strategy: str
    cost: float
    effect: float


class Strategies(NamedTuple):
    """The rows in the file's order, and what was assumed or dropped in reading them."""

    rows: list[StrategyRow]
    notes: list[str]


def read_strategies(path: Data, options: TableOptions | None = None) -> Strategies:
    """Read the columns `strategy`, `cost` and `effect`. Every strategy needs all three.

    An effect that is a loss, such as DALYs, changes sign, so that more is always better.
    """
    (options or TableOptions()).check_names(_TITLES)
    table = read_table(path, options, lambda h: [n for n in _TITLES if not _matches(h, n)])
    columns = [_column(table, name) for name in _TITLES]
    names = table.texts(columns[0])
    costs, effects = (table.numbers(column, amounts=True) for column in columns[1:])
    effects = effects * _effect_factor(table, *columns[1:]) + 0.0
    empty = np.column_stack([[not name for name in names], np.isnan(costs), np.isnan(effects)])
    if empty.any():
        row, which = np.argwhere(empty)[0]
        raise InputError(
            f"{table.where(row, columns[which])} has no value. Fill it in, or remove the row."
        )
    rows: dict[str, StrategyRow] = {}
    for row, name in enumerate(names):
        if name in rows:
            raise InputError(f"{table.where(row)}: {name!r} is there twice. Rename or remove one.")
        rows[name] = StrategyRow(name, float(costs[row]), float(effects[row]))
    return Strategies(list(rows.values()), table.notes)


def _matches(header: Header, name: str) -> list[int]:
    if name in header.recipes:
        return header.matches(name)
    taken = {column for recipe in header.recipes.values() for column in recipe.columns}
    # A cost per QALY is a ratio, wherever the title puts those words.
    titles = {
        column: bare(rest)
        for column, title in enumerate(header)
        if column not in taken and not re.search(r"(\bper |/ ?)[qd]aly", rest := without_per(title))
    }
    for pattern in _TITLES[name]:
        if found := [column for column, title in titles.items() if re.fullmatch(pattern, title)]:
            return found
    return []


def _column(table: Table, name: str) -> int:
    if name in table.header.recipes:
        return table.require(name)
    columns = _matches(table.header, name)
    table.choose(name, columns)
    return columns[0]


def _effect_factor(table: Table, cost: int, effect: int) -> float:
    """What puts the effect on the cost's number of people, with more of it being better."""
    title, factor = table.title(effect), 1.0
    if table.stated_scale(effect):
        return factor
    remedy = option("scale", {table.header[effect]: ...})
    text = " ".join(words(title.lower()))
    if _LOSS.search(text) and not _GAIN.search(text):
        factor = -1
        table.note(f"{title!r} is a loss, so the effect is its negative. {remedy} overrides this.")
    people = per(table.title(cost)), per(title)
    if people[0] and people[1] and people[0] != people[1]:
        table.note(f"{title!r} was converted to the cost's {people[0]:,.0f} person(s).")
        return factor * people[0] / people[1]
    if (people[0] or 1) != (people[1] or 1) and not table.stated_scale(cost):
        raise InputError(
            f"{table.name}: {table.title(cost)!r} and {title!r} may be for different numbers of "
            f"people. Give the factor that makes them alike, negative for a loss, with {remedy}."
        )
    return factor
