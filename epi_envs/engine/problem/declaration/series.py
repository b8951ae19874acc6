"""Values over time: read from a list or a table, and turned into an expression."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epi_envs.engine.problem.declaration.parts import DAYS_IN, Series
from epi_envs.engine.symbolic.expr import TIME, Expr, held
from epi_envs.errors import InputError, unknown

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
    if isinstance(values, str | os.PathLike):
        own, values = _from_file(values, column or series.name, time_unit)
    elif hasattr(values, "loc"):
        own, values = _from_pandas(values, column or series.name, time_unit)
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


def _numbers(given: Any, need: str) -> np.ndarray:
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not 0 < len(numbers) <= MAX_POINTS:
        found = " ".join(repr(given)[:200].split())
        raise InputError(f"{need} (1 to {MAX_POINTS:,} of them), but got {found:.80}.")
    return numbers


def _from_pandas(table: Any, column: str, time_unit: str) -> tuple[Any, Any]:
    """The times, or None where rows are only counted, and the values."""
    clock, unit = table.index, time_unit
    if hasattr(table, "columns"):
        headers = {str(header).lower(): header for header in table.columns}
        clocks = [name for name in ("time", "date", *DAYS_IN) if name in headers]
        if len(clocks) > 1:
            raise InputError(f"The columns {', '.join(clocks)} could each be the time. Keep one.")
        if column.lower() not in headers:
            error = unknown("column", column, map(str, table.columns))
            raise InputError(f"{error} Name it with `column`.")
        clock, unit = (table[headers[clocks[0]]], clocks[0]) if clocks else (clock, unit)
        table = table[headers[column.lower()]]
    if type(clock).__name__ == "RangeIndex" and clock.step == 1:
        return None, table.to_numpy()
    if unit == "date" or clock.dtype.kind == "M":
        try:
            days = np.array(clock, "datetime64[s]").astype(float) / 86_400
        except (TypeError, ValueError):
            raise InputError("A series needs its dates as dates, or as YYYY-MM-DD.") from None
        return (days - days[0]) / DAYS_IN[time_unit], table.to_numpy()
    factor = DAYS_IN.get(unit, DAYS_IN[time_unit]) / DAYS_IN[time_unit]
    return _numbers(clock, "A series needs numbers or dates as times") * factor, table.to_numpy()


def _from_file(path: Any, column: str, time_unit: str) -> tuple[Any, Any]:
    raise NotImplementedError
