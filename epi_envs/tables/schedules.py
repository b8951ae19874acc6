"""A table of lever levels, one row a step."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epi_envs.errors import InputError
from epi_envs.tables.cells import clean
from epi_envs.tables.options import TableOptions
from epi_envs.tables.reader import needs, read_table
from epi_envs.tables.table import Table, listed
from epi_envs.text.numerals import parse_numeral

_CLOCKS = ("step", "time", "date", "day", "week", "month", "quarter", "year", "t")
_MAX_STEP = 1_000_000


class Schedule(NamedTuple):
    """`levels[step, lever]`, and what was assumed, filled or dropped in reading them."""

    levels: NDArray[np.float64]
    notes: list[str]


def read_schedule(
    path: str | Path, lever_names: Sequence[str], options: TableOptions | None = None
) -> Schedule:
    """Read one column for each lever. An empty cell, or a skipped `step`, holds the last level."""
    spellings = [(name, f"{name}_index", f"{name}_level") for name in lever_names]
    table = read_table(path, options, needs(*spellings))
    columns = [table.require(*names) for names in spellings]
    clock = table.find(*(name for name in _CLOCKS if name not in lever_names))
    steps = np.arange(len(table.rows)) if clock is None else _steps(table, clock)

    levels = np.full((steps.max() + 1, len(columns)), np.nan)
    for lever, column in enumerate(columns):
        levels[steps, lever] = table.numbers(column)
        known = ~np.isnan(levels[:, lever])
        if not known[0]:
            raise InputError(
                f"{table.where(int(steps.argmin()), column)} has no value. Give every lever a "
                "level for the first step."
            )
        if not known.all():
            levels[:, lever] = levels[known, lever][np.cumsum(known) - 1]
            table.note(
                f"{table.header[column]!r} has no level for {np.sum(~known)} step(s), which keep "
                "the level before."
            )
    if unused := [n for i, n in enumerate(table.header) if n and i not in (*columns, clock)]:
        table.note(f"ignored the column(s) {listed(unused)}.")
    return Schedule(levels, table.notes)


def _steps(table: Table, clock: int) -> NDArray[np.int64]:
    """The step of each row, counted from 0."""
    counted = clock == table.find("step")
    if counted or (clock != table.find("date") and parse_numeral(clean(table.rows[0][clock]))):
        times = table.numbers(clock)
    else:
        times = np.array([date.toordinal() for date in table.dates(clock)], dtype=float)
    if np.isnan(times).any():
        row = int(np.isnan(times).argmax())
        raise InputError(f"{table.where(row, clock)} has no value. Fill it in.")
    order = np.argsort(times, kind="stable")
    gaps = np.diff(times[order])
    if (gaps == 0).any():
        row = order[1:][gaps == 0][0]
        raise InputError(f"{table.where(row, clock)} repeats an earlier row's. Remove one.")
    if (np.diff(times) < 0).any():
        table.note(f"rows were put in the order of {table.header[clock]!r}.")
    if counted:
        if times.min() not in (0, 1) or (times % 1).any() or times.max() > _MAX_STEP:
            raise InputError(
                f"{table.name}: steps must be whole numbers that start at 0 or 1 and stay below "
                f"{_MAX_STEP:,}. Number the rows that way."
            )
        return (times - times.min()).astype(np.int64)
    if gaps.size and gaps.max() > 1.2 * gaps.min():  # Months, and rounded times, differ a little.
        raise InputError(
            f"{table.where(order[gaps.argmax() + 1], clock)}: the rows are not evenly spaced. "
            "Give one row for each step, or number the rows in a column 'step'."
        )
    table.note(f"each row is one step. {table.header[clock]!r} only sets their order.")
    return np.argsort(order)
