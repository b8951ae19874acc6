"""A user's time series of any model's compartments, new infections and levers, on its clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from epi_envs.calibration.covid.outbreak import parse_window
from epi_envs.calibration.trials import Array
from epi_envs.engine.problem.declaration import DAYS_IN
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError, unknown
from epi_envs.tables.cells import key
from epi_envs.tables.countries import Country
from epi_envs.tables.layouts import Variable
from epi_envs.tables.options import TableOptions
from epi_envs.tables.series import Series, read_series
from epi_envs.tables.table import listed

INFECTIONS = "infections"
_INFECTIONS = (INFECTIONS, "new_infections", "new_cases", "incidence", "cases")
_DAYS_IN = DAYS_IN | {"quarter": 365 / 4, "date": 1.0}
_CALENDAR_YEARS = 1800


@dataclass(frozen=True)
class Observed:
    """Head counts of `compartments` at `times` or, with none, infections from `since` to then."""

    name: str
    compartments: list[str]
    since: Array
    times: Array
    counts: Array


@dataclass(frozen=True)
class Observations:
    """Times are in the model's unit, from the scenario's start. A level holds until the next."""

    series: list[Observed]
    levels: dict[str, pd.Series]
    country: Country | None
    notes: list[str]


def read_observations(
    paths: Sequence[str | Path],
    task: Task,
    columns: Mapping[str, str] | None = None,
    country: str | None = None,
    start: str | None = None,
    end: str | None = None,
    options: TableOptions | None = None,
) -> Observations:
    """Columns are known by the model's names, or `columns` maps those, or sums, to titles."""
    levers = task.model.levers
    data = read_series(paths, _variables(task, columns or {}), country, options)
    for name, title in (columns or {}).items():
        if name not in data.values:
            raise data.missing(f"values in a column {title!r}", "Correct --column.")
    measured = [name for name in data.values if name not in levers]
    if not measured:
        raise data.missing(
            f"series of {task.model.name}",
            f"Name a column 'infections' or one of {listed(list(task.model.compartments))}, or "
            "say which is which with --column NAME=TITLE.",
        )
    used = {values.name for values in data.values.values()}
    titles = [title for each in data.columns.values() for title in each]
    data.notes.append(f"Read {listed([t for t in titles if t in used])}, and no other series.")
    _cut(data, measured, start, end, options)
    _set_clock(data, task, measured)
    series = [_observed(name, data.values[name], task, data.notes) for name in measured]
    levels = {name: values for name, values in data.values.items() if name in levers}
    return Observations(series, levels, data.country, data.notes)


def _variables(task: Task, columns: Mapping[str, str]) -> dict[str, Variable]:
    model = task.model
    names: dict[str, tuple[str, ...]] = {name: (name, f"{name}_index") for name in model.levers}
    if set(columns) <= set(model.levers):
        names |= {name: (name,) for name in model.compartments} | {INFECTIONS: _INFECTIONS}
    for name, title in columns.items():
        for part in [] if name in (INFECTIONS, *model.levers) else _parts(name):
            if part not in model.compartments:
                raise unknown("series", part, [INFECTIONS, *model.compartments, *model.levers])
        names[name] = (title,)
    alike = pd.Series([key(titles[0]) for titles in names.values()]).duplicated(keep=False)
    return {
        name: Variable(
            titles,
            counts=name not in model.levers,
            percent=1 if name in model.levers and task.scenario.levers[name].high > 10 else 0.01,
            exact=bool(exact),
        )
        for (name, titles), exact in zip(names.items(), alike, strict=True)
    }


def _parts(name: str) -> list[str]:
    return [part.strip() for part in name.split("+")]


def _cut(
    data: Series,
    measured: list[str],
    start: str | None,
    end: str | None,
    options: TableOptions | None,
) -> None:
    if (start or end) and data.clock != "date":
        raise InputError(
            f"--start and --end need dates, but the data are timed by {data.clock}. Remove the "
            "rows that you do not want instead."
        )
    window = slice(*parse_window(start, end, options))
    for name in measured:
        values = data.values[name] = data.values[name].loc[window]
        if len(values) < 2:
            raise InputError(
                f"{values.name!r} has {len(values)} value(s) to fit. Add more, or widen --start "
                "and --end."
            )


def _set_clock(data: Series, task: Task, measured: list[str]) -> None:
    """Index every series by the model's time."""
    unit, clock = task.model.time_unit, data.clock
    scale = _DAYS_IN.get(clock, DAYS_IN[unit]) / DAYS_IN[unit]
    scale = task.scenario.step_length if clock == "step" else scale
    first = min(data.values[name].index[0] for name in measured)
    calendar = clock == "date" or (clock == "year" and first > _CALENDAR_YEARS)
    if not calendar and first < 0:
        raise InputError(f"The data begin at {clock} {first:g}. Count time from 0, the start.")
    for values in data.values.values():
        elapsed = values.index - (first if calendar else 0)
        values.index = scale * np.asarray(elapsed.days if clock == "date" else elapsed, float)
    origin = f"{first:%F}" if clock == "date" else f"{clock} {first if calendar else 0:g}"
    reading = f"The scenario's start is taken as {origin}"
    new = data.values.get(INFECTIONS)
    if new is not None and measured == [INFECTIONS] and new.index[0] == 0 and new.iloc[0] > 0:
        new.index = np.append(new.index[1:], 2 * new.index[-1] - new.index[-2]) - _gaps(new)
        reading += ", and each row's infections as those of the period that it begins"
    data.notes.append(f"{reading}{f'. Times are in {unit}s' if clock in ('time', 't') else ''}.")


def _gaps(values: pd.Series) -> Array:
    """After each row, the time that rows which are missing would have covered."""
    gaps = np.diff(values.index)
    usual = np.quantile(gaps, 0.5, method="lower")
    return np.append(np.where(gaps < 1.5 * usual, 0, gaps - usual), gaps[-1] - min(gaps[-1], usual))


def _observed(name: str, values: pd.Series, task: Task, notes: list[str]) -> Observed:
    compartments = [] if name == INFECTIONS else _parts(name)
    times, counts = values.index.to_numpy(float), values.to_numpy(float)
    if (counts < 0).any():
        notes.append(f"Dropped {np.sum(counts < 0)} negative value(s) of {values.name!r}.")
    if 0 < counts.max() <= 1 and (counts % 1).any():
        kinds = task.model.compartments
        species = kinds[compartments[0]].species if compartments else "human"
        size = sum(task.values[kinds[n].start] for n in task.model.names(species=species))
        counts = counts * size
        notes.append(f"{values.name!r} never passes 1, so it was read as shares of {size:,.0f}.")
    since, keep = times, counts >= 0
    if not compartments:
        skipped = _gaps(values)[:-1]
        first = 2 * times[0] - times[1] + skipped[0]
        # Months differ in length, so a first period that begins near the start begins at it.
        since = np.append(first if first > 0.2 * times[0] else 0, times[:-1] + skipped)
        if skipped.any():
            notes.append(f"{values.name!r} has {np.count_nonzero(skipped)} gap(s), left unfitted.")
        if times[0] == 0 and counts[0] > 0:
            notes.append(f"Dropped the first {values.name!r}: they came before the start.")
        keep &= times > 0
    if not keep.any():
        raise InputError(f"{values.name!r} has no count of 0 or more. Check the column.")
    return Observed(name, compartments, since[keep], times[keep], counts[keep])
