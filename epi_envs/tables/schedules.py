"""Values that are set over time: a schedule of lever levels, or a model's series."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epi_envs.errors import InputError, option
from epi_envs.tables.accounts import Array
from epi_envs.tables.cells import clean, listed
from epi_envs.tables.header import how_to_name
from epi_envs.tables.options import TableOptions
from epi_envs.tables.reader import needs, read_table
from epi_envs.tables.sources import Data
from epi_envs.tables.table import Table
from epi_envs.tables.times.clocks import Clock, elapsed, read_clock, unit_length
from epi_envs.tables.times.columns import DAYS, TIME_NAMES, has_clock
from epi_envs.tables.titles import words
from epi_envs.text.numerals import parse_numeral

_MAX_STEP = 1_000_000
_NEAR = 0.15  # of a step. Months differ in length, and people round their times.
_TIME_WORDS = re.compile(rf"\b({'|'.join(DAYS)}|time|start|begin|from|when)s?\b")


class ScheduleTable(NamedTuple):
    """`levels[step, lever]`, and what was assumed, filled or dropped in reading them."""

    levels: Array
    notes: list[str]


def read_schedule(
    path: Data,
    lever_names: Sequence[str],
    options: TableOptions | None = None,
    *,
    step_length: float | None = None,
    time_unit: str | None = None,
) -> ScheduleTable:
    """Read one column for each lever. A level holds until the next that is given.

    Rows are steps unless a column numbers them or gives their times. Times need the task's
    `step_length` in its `time_unit`.
    """
    spellings = [(name, f"{name}_index", f"{name}_level") for name in lever_names]
    (options or TableOptions()).check_names([*lever_names, *TIME_NAMES])
    table = read_table(path, options, needs(*spellings))
    columns = [table.require(*names) for names in spellings]
    taken = [table.header[column] for column in columns]
    given = np.column_stack([table.numbers(column) for column in columns])
    clock = _clock(table, taken)
    order = _in_order(table, clock)
    for lever, column in enumerate(columns):
        known = ~np.isnan(given[order, lever])
        if not known[0]:
            raise InputError(
                f"{table.where(order[0], column)} has no value. Give every lever a level for the "
                "first step."
            )
        given[order, lever] = given[order, lever][known][np.cumsum(known) - 1]
        if not known.all():
            table.note(
                f"{table.header[column]!r} keeps its level over {np.sum(~known)} empty cell(s)."
            )
    given = given[order]
    changes = np.append(True, (given[1:] != given[:-1]).any(axis=1))
    exact = _in_steps(table, clock, step_length, time_unit)[order]
    steps = _starting_steps(table, clock, exact[changes], order[changes])
    length = max(steps[-1], int(exact[-1] + 0.01)) + 1
    levels = given[changes][np.searchsorted(steps, np.arange(length), side="right") - 1]
    if clock.unit != "step":
        titles = " and ".join(repr(table.header[column]) for column in clock.columns)
        table.note(f"by {titles}, its levels begin in step {listed(steps.tolist())}, from 0.")
    elif length > len(order):
        table.note(f"{length - len(order)} step(s) have no row, and keep the levels before.")
    used = (*columns, *clock.columns)
    if unused := [title for n, title in enumerate(table.header) if title and n not in used]:
        table.note(f"ignored the column(s) {listed(unused)}.")
    return ScheduleTable(levels, table.notes)


def read_values(path: Data, column: str | None, time_unit: str) -> tuple[Array, Array, list[str]]:
    """The times and values of `column`, or of the only one beside the time, with notes.

    Times are in `time_unit`: from the first row if they are dates, and otherwise as written.
    """
    taken = [column] if column else []
    table = read_table(path, None, lambda header: [] if has_clock(header, taken) else ["date"])
    clock = read_clock(table, taken)
    if clock.unit == "step":
        raise InputError(f"{table.name} is timed in steps. Give a series times or dates.")
    others = [n for n, title in enumerate(table.header) if title and n not in clock.columns]
    found = table.header.titled(column) if column else others[0] if len(others) == 1 else None
    if found is None:
        what = f"no column {column!r}" if column else "no single column of values, so name one"
        raise InputError(f"{table.name} has {what}. {how_to_name([], table.header)}")
    order = _in_order(table, clock)
    times, values = elapsed(clock, time_unit)[order], table.numbers(found)[order]
    known = ~np.isnan(values)
    if not known.any():
        raise InputError(f"{table.name}: {table.header[found]!r} is empty. Fill it in.")
    if not known.all():
        table.note(f"skipped {np.sum(~known)} row(s) with no {table.header[found]}.")
    return times[known], values[known], table.notes


def _clock(table: Table, taken: list[str]) -> Clock:
    header = table.header
    step = table.find("step")
    if (
        step is not None
        and header[step] not in taken
        and not header.given.keys() & {*TIME_NAMES} - {"step"}
    ):
        steps = table.numbers(step)
        if np.isnan(steps).any():
            row = int(np.isnan(steps).argmax())
            raise InputError(f"{table.where(row, step)} has no value. Fill it in.")
        return Clock(steps, "step", (step,))
    if has_clock(header, taken):
        return read_clock(table, taken)
    _refuse_unread_times(table, taken)
    return Clock(np.arange(len(table.rows), dtype=float), "step", ())


def _refuse_unread_times(table: Table, taken: list[str]) -> None:
    """Rows are not taken for steps beside a column such as `From year`."""
    for column, title in enumerate(table.header):
        said = _TIME_WORDS.findall(" ".join(words(title)))
        if title in taken or not said or len(table.rows) < 2:
            continue
        numerals = [parse_numeral(clean(row[column])) for row in table.rows]
        values = [numeral and (numeral.value(".") or numeral.value(",")) for numeral in numerals]
        if None not in values and (np.diff(np.array(values, float)) > 0).all():
            unit = next((word for word in said if word in DAYS), "time")
            raise InputError(
                f"{table.name}: {title!r} may say when each row begins. If so, add "
                f"{option('columns', {unit: title})}. If it numbers the steps, add "
                f"{option('columns', {'step': title})}."
            )


def _in_order(table: Table, clock: Clock) -> NDArray[np.intp]:
    order = np.argsort(clock.times, kind="stable")
    repeats = clock.times[order][1:] == clock.times[order][:-1]
    if repeats.any():
        raise InputError(
            f"{table.where(order[1:][repeats][0], clock.columns[0])} repeats an earlier row's. "
            f"Remove one, or pick rows with {option('where', {'TITLE': ...})}."
        )
    if (np.diff(order) < 0).any():
        table.note(f"rows were put in the order of {table.header[clock.columns[0]]!r}.")
    return order


def _in_steps(table: Table, clock: Clock, length: float | None, time_unit: str | None) -> Array:
    """When each row begins, in steps from the start."""
    if clock.unit == "step":
        steps, one = clock.times, 1.0
        if (steps % 1).any():
            raise InputError(f"{table.name}: steps must be whole numbers. Number the rows so.")
    elif length is None or time_unit is None:
        raise InputError(f"{table.name} gives times, but the length of a step is not known.")
    else:
        steps = elapsed(clock, time_unit) / length
        one = unit_length(clock.unit, time_unit, length) / length
    if clock.unit != "time" and np.isclose(steps.min(), one):
        steps = steps - one
        if clock.unit != "step":
            table.note(f"{clock.unit} 1 was taken as the first, which begins at the start.")
    if steps.min() != 0 or steps.max() > _MAX_STEP:
        first = "0" if clock.unit == "time" else "0 or 1"
        raise InputError(
            f"{table.name} runs from {clock.unit} {clock.times.min()} to {clock.times.max()}. A "
            f"schedule must start at {first}, and stay below {_MAX_STEP:,} steps."
        )
    return steps


def _starting_steps(
    table: Table, clock: Clock, exact: Array, rows: NDArray[np.intp]
) -> NDArray[np.int64]:
    """Levers are set only between steps, so a change takes effect at the nearest boundary."""
    steps = np.floor(exact + 0.5).astype(np.int64)
    if (crowded := np.diff(steps) == 0).any():
        raise InputError(
            f"{table.where(rows[1:][crowded][0], clock.columns[0])}: the levels change twice "
            "within one step of this task. Give at most one change a step, or use a scenario with "
            "a shorter step_length."
        )
    if moved := int(np.sum(np.abs(steps - exact) > _NEAR)):
        table.note(f"{moved} change(s) fall within a step, and begin at its nearer end.")
    return steps
