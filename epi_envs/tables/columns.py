"""A table that is nothing but columns of numbers."""

from collections.abc import Sequence

import numpy as np

from epi_envs.errors import InputError, unknown
from epi_envs.tables.cells import key
from epi_envs.tables.reader import read_table
from epi_envs.tables.sources import Data

# What samplers and data frames write beside the values.
_BOOKKEEPING = ("", "index", "unnamed0", "draw", "chain", "iteration", "sample", "lp")


def read_columns(path: Data, names: Sequence[str]) -> dict[str, list[float]]:
    """The columns with these `names`, each full. Any other must only number the rows."""
    wanted = "the name of a parameter"
    table = read_table(path, None, lambda header: [] if set(header) & set(names) else [wanted])
    columns = {}
    for column, title in enumerate(table.header):
        if title not in names and key(title) in _BOOKKEEPING:
            continue
        if title not in names:
            raise InputError(f"{table.name}: {unknown('parameter', title, names)}")
        if title in columns:
            raise InputError(f"{table.name} has the column {title!r} twice. Remove one.")
        values = table.numbers(column)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            raise InputError(f"{table.where(row, column)} is empty. Fill it, or remove the row.")
        columns[title] = values.tolist()
    return columns
