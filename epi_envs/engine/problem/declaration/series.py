"""Values over time: read from a list or a table, and turned into an expression."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epi_envs.engine.problem.declaration.parts import Series
from epi_envs.engine.symbolic.expr import TIME, Expr, evaluate, held, minimum, symbol
from epi_envs.errors import InputError, ModelWarning

MAX_POINTS = 100_000


def points(
    series: Series,
    time_unit: str,
    values: Any,
    times: Any = None,
    every: float | None = None,
    column: str | None = None,
) -> Series:
    """`series` with these values, in any of the forms that `Model.series` takes."""
    place = f"The series {series.name}"
    own = None
    if isinstance(values, str | os.PathLike) or hasattr(values, "loc"):
        own, values = _from_table(values, column, series, time_unit)
    elif isinstance(values, Mapping):
        own, values = list(values), list(values.values())
    if sum(given is not None for given in (own, times, every)) > 1:
        raise InputError(f"{place} has its times twice. Give a table's own, `times` or `every`.")
    numbers = _numbers(values, f"{place} needs a list of numbers")
    if own is None and times is None:
        (gap,) = _numbers(
            [series.every if every is None else every], f"{place} needs a number as `every`"
        )
        series, times = replace(series, every=float(gap)), gap * np.arange(len(numbers))
    moments = _numbers(times if own is None else own, f"{place} needs numbers as its times")
    if len(moments) != len(numbers):
        raise InputError(f"{place} has {len(numbers)} values for {len(moments)} times.")
    if not (np.diff(moments) > 0).all() or not np.isfinite(moments).all():
        raise InputError(f"{place} needs times that rise, with none repeated or missing.")
    if moments[0] > 0:
        raise InputError(f"{place} begins at time {moments[0]:g}. Add its value at time 0.")
    for i in np.flatnonzero(
        ~np.isfinite(numbers) | (numbers < series.low) | (numbers > series.high)
    ):
        raise InputError(
            f"{place} must be a finite number from {series.low:g} to {series.high:g}, but is "
            f"{numbers[i]:g} at time {moments[i]:g}. Correct it, or declare other `low` and `high`."
        )
    if series.repeat is not None:
        (period,) = _numbers([series.repeat], f"{place} needs a period as `repeat`")
        if isinstance(series.repeat, bool) or not moments[-1] - moments[0] < period < math.inf:
            raise InputError(
                f"{place} repeats every {series.repeat}, which must be a period longer than the "
                f"{moments[-1] - moments[0]:g} from its first time to its last."
            )
    return replace(series, times=tuple(moments.tolist()), values=tuple(numbers.tolist()))


def over_time(series: Series, horizon: float) -> Expr:
    """The value at `TIME`. After the last time, the last value holds."""
    times, values = np.array(series.times), np.array(series.values)
    if series.repeat is not None:
        rounds = math.floor((horizon - times[0]) / series.repeat) + 2
        if rounds * len(times) > MAX_POINTS:
            raise InputError(
                f"The series {series.name} repeats to more than the limit of {MAX_POINTS:,} values "
                f"within the horizon. Use fewer values, or a longer period."
            )
        times = np.add.outer(series.repeat * np.arange(rounds), times).ravel()
        values = np.tile(values, rounds)
    if not series.interpolate:
        changes = np.flatnonzero(np.diff(values)) + 1
        return held(TIME, times[changes], values[[0, *changes]])
    slopes = np.append(np.diff(values) / np.diff(times), 0)
    value, slope, since = (held(TIME, times[1:], piece) for piece in (values, slopes, times))
    return value + slope * (TIME - since)


def course(series: Series, horizon: float) -> Expr:
    """A parameter that follows `series`. Its own value is that at time 0, and scales the rest."""
    timed, parameter = over_time(series, horizon), symbol(series.name)
    first = float(evaluate([timed], {TIME: 0.0})[0])
    moved = parameter / first * timed if first else parameter + timed
    return minimum(moved, series.high) if series.high < math.inf else moved


def _numbers(given: Any, need: str) -> np.ndarray:
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not len(numbers):
        found = " ".join(repr(given)[:200].split())
        raise InputError(f"{need}, but got {found:.80}.")
    if len(numbers) > MAX_POINTS:
        raise InputError(f"{need}, and {len(numbers):,} are past the limit of {MAX_POINTS:,}.")
    return numbers


def _from_table(table: Any, column: str | None, series: Series, time_unit: str) -> tuple[Any, Any]:
    """The times, or None where a pandas table only counts its rows, and the values."""
    from epi_envs.tables import read_values  # slow to import

    if hasattr(table, "loc"):
        table = table if hasattr(table, "columns") else table.to_frame(column or series.name)
        if type(table.index).__name__ != "RangeIndex" or table.index.step != 1:
            counted = table.index.dtype.kind in "iuf"
            table = table.reset_index(names=table.index.name or ("time" if counted else "date"))
        elif table.shape[1] == 1:
            return None, table.to_numpy().ravel()
    try:
        times, values, notes = read_values(table, column or series.name, time_unit)
    except InputError:
        if column:
            raise
        times, values, notes = read_values(table, None, time_unit)
    for note in notes:
        warnings.warn(f"The series {series.name}: {note}", ModelWarning, stacklevel=4)
    return times, values
