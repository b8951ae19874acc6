"""A table of strategies with their costs and effects."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from epi_envs.errors import InputError
from epi_envs.tables.options import TableOptions
from epi_envs.tables.reader import needs, read_table

_STRATEGY = ("strategy", "strategies", "intervention", "policy", "option", "name")
_COST = ("cost", "costs", "total_cost", "total_costs")
_EFFECT = ("effect", "effects", "effectiveness", "qalys", "qaly", "total_qalys", "dalys_averted")


class StrategyRow(NamedTuple):
    strategy: str
    cost: float
    effect: float


class Strategies(NamedTuple):
    """The rows in the file's order, and what was assumed or dropped in reading them."""

    rows: list[StrategyRow]
    notes: list[str]


def read_strategies(path: str | Path, options: TableOptions | None = None) -> Strategies:
    """Read the columns `strategy`, `cost` and `effect`. Every strategy needs all three."""
    table = read_table(path, options, needs(_STRATEGY, _COST, _EFFECT))
    columns = [table.require(*names) for names in (_STRATEGY, _COST, _EFFECT)]
    names = table.texts(columns[0])
    costs, effects = (table.numbers(column) for column in columns[1:])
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
