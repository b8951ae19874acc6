"""A user's time series on a model's clock, as counts at times or over periods."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epi_envs.calibration.forward_model import Array
from epi_envs.calibration.request import Window
from epi_envs.calibration.series.measures import Measure
from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import maximum, symbol, symbols_in, total
from epi_envs.errors import InputError, option
from epi_envs.tables.cells import listed
from epi_envs.tables.series import Reading, TimeSeries
from epi_envs.tables.times.clocks import is_calendar, unit_length

_BEGINNING = re.compile("start|begin|commenc", re.IGNORECASE)


@dataclass(frozen=True)
class TimedCounts:
    """Counts at `times` or, of a flow, from `since` to then. Both are less the measure's delay."""

    name: str
    measure: Measure
    since: Array
    times: Array
    counts: Array


@dataclass(frozen=True)
class Observations:
    """Times are in the model's unit, from the scenario's start. A level holds until the next.

    Where the data have dates, `origin` is the day that begins at time 0.
    """

    series: list[TimedCounts]
    levels: dict[str, pd.Series]
    notes: list[str]
    origin: datetime.date | None = None


def observations(
    data: TimeSeries, measures: Mapping[str, Measure], task: Task, window: Window
) -> Observations:
    """Those of the `data` that are not `measures` are levers."""
    notes, clock, unit = data.notes, data.clock, task.model.time_unit
    titles = dict.fromkeys(reading.values.name for reading in data.readings.values())
    notes.append(f"Read {listed(list(titles))}, and no other series.")
    readings = {name: _cut(data.readings[name], window) for name in measures}
    first = min(reading.values.index[0] for reading in readings.values())
    calendar = is_calendar(clock, first)
    if not calendar and first < 0:
        raise InputError(f"The data begin at {clock} {first:g}. Count time from 0, the start.")

    def on_clock(index: pd.Index) -> Array:
        elapsed = index - (first if calendar else 0)
        length = unit_length(clock, unit, task.scenario.step_length)
        return length * np.asarray(elapsed.days if clock == "date" else elapsed, float)

    # Counts at the very start can only be those of the period that follows it.
    forward = all(each.is_flow for each in measures.values()) and any(
        on_clock(each.values.index)[0] == 0 and _first_count(each) > 0 for each in readings.values()
    )
    series = []
    for name, reading in readings.items():
        measure, times = measures[name], on_clock(reading.values.index)
        if measure.is_flow and reading.period and clock == "date":
            since, times = times, on_clock(reading.period_ends() + pd.Timedelta(days=1))
        elif measure.is_flow:
            since, times = _periods(times, forward or bool(reading.period))
        else:
            since = times
        series.append(_observed(name, measure, reading, (since, times), task, notes))

    for delay in sorted({each.delay for each in measures.values()} - {0}):
        late = [name for name, each in measures.items() if each.delay == delay]
        notes.append(f"Took {listed(late)} as reported {delay:g} {unit}(s) late.")
    origin = f"{first:%F}" if clock == "date" else f"{clock} {first if calendar else 0:g}"
    begins = ", and each row's new counts as those of the period that it begins" * forward
    notes.append(
        f"The scenario's start is taken as {origin}{begins}"
        f"{f'. Times are in {unit}s' if clock == 'time' else ''}."
    )
    levels = {
        name: values.set_axis(on_clock(values.index))
        for name, values in data.values.items()
        if name not in measures
    }
    return Observations(series, levels, notes, first.date() if clock == "date" else None)


def observations_to_date(
    data: TimeSeries, measures: Mapping[str, Measure], task: Task, window: Window
) -> Observations:
    """As surveillance is published: a row tells of the period that ends with its date or time.

    That goes for the levers in such a row too. Times count from the scenario's `start_date`, if
    both have dates, and a count has the time at which it was reported.
    """
    notes, clock, scenario = data.notes, data.clock, task.scenario
    titles = dict.fromkeys(reading.values.name for reading in data.readings.values())
    notes.append(f"Read {listed(list(titles))}, and no other series.")
    readings = {name: data.readings[name].within(window) for name in measures}
    if not (readings := {name: each for name, each in readings.items() if len(each.values)}):
        raise InputError(f"The data have no count between {option('start')} and {option('end')}.")
    length = unit_length(clock, task.model.time_unit, scenario.step_length)
    flows = [name for name in readings if measures[name].is_flow]
    spans = {
        n: _spans(each, n in flows, scenario.step_length / length) for n, each in readings.items()
    }
    zero, origin = min(since[0] for since, _ in spans.values()), None
    if clock == "date":
        zero = scenario.start_date.toordinal() if scenario.start_date else round(zero)
        origin = datetime.date.fromordinal(zero)
        if max(until[-1] for _, until in spans.values()) <= zero:
            raise InputError(
                f"The data end before the scenario begins, on {origin}. Give the scenario an "
                f"earlier start_date, or null."
            )
    elif not is_calendar(clock, zero + 1):
        if min(until[0] for _, until in spans.values()) < 0:
            raise InputError(f"The data begin before {clock} 0. Count time from 0, the start.")
        # Counts at the very start can only be those of the period that follows it.
        begin = len(flows) == len(readings) and any(x[0] == 0 for _, x in spans.values())
        zero = zero if begin else 0
    series = [
        _observed(
            name, replace(measures[name], delay=0), reading,
            (length * (spans[name][0] - zero), length * (spans[name][1] - zero)), task, notes,
        )
        for name, reading in readings.items()
    ]  # fmt: skip
    series = [
        replace(each, measure=replace(each.measure, delay=measures[each.name].delay))
        for each in series
    ]
    levels = {}
    for name in data.readings.keys() - measures.keys():
        reading = data.readings[name]
        begins = _numbered(reading.values.index)
        for counted in (n for n in readings if data.readings[n].file == reading.file):
            own = data.readings[counted]
            since, _ = _spans(own, True, scenario.step_length / length)
            if len(begins) > 1 and np.isin(begins, _numbered(own.values.index)).mean() > 0.5:
                first = begins[0] == zero and clock != "date"
                begins = begins + (since[-1] - _numbered(own.values.index)[-1]) * (not first)
                break
        levels[name] = reading.values.set_axis(length * (begins - zero))
    return Observations(series, levels, notes, origin)


def _numbered(index: pd.Index) -> Array:
    dated = isinstance(index, pd.DatetimeIndex)
    return np.array([day.toordinal() for day in index] if dated else index, float)


def _spans(reading: Reading, is_flow: bool, step: float) -> tuple[Array, Array]:
    """When each row's period begins and ends, in the clock's units. A lone one lasts a `step`."""
    at, dated = _numbered(reading.values.index), reading.clock == "date"
    if dated and reading.period:
        until = _numbered(reading.period_ends()) + 1
        return at if is_flow else until, until
    if not is_flow:
        return at + dated, at + dated
    forward = bool(reading.period) or any(map(_BEGINNING.search, reading.timed_by))
    if len(at) == 1:
        return at + (0 if forward else dated - step), at + (step if forward else dated)
    if forward:
        return _periods(at, True)
    lengths = np.diff(_periods(at, True), axis=0)[0]
    return at + dated - np.append(lengths[0], lengths[:-1]), at + dated


def _cut(reading: Reading, window: Window) -> Reading:
    reading = reading.within(window)
    if len(reading.values) < 2:
        raise InputError(
            f"{reading.values.name!r} has {len(reading.values)} value(s) to fit. Add more, or "
            f"widen {option('start')} and {option('end')}."
        )
    return reading


def _first_count(reading: Reading) -> float:
    """The first period's count. A running total's is NaN if it seems to hold earlier ones too."""
    values = reading.values.to_numpy(float)
    earlier = reading.running and values[0] > 2 * np.diff(values[:4]).max(initial=0)
    return np.nan if earlier else values[0]


def _periods(times: Array, forward: bool) -> tuple[Array, Array]:
    """The period that each row begins, or ends. Rows that are missing leave a gap."""
    gaps = np.diff(times)
    usual = np.quantile(gaps, 0.5, method="lower")
    lengths = np.where(gaps < 1.5 * usual, gaps, usual)
    if forward:
        return times, times + np.append(lengths, lengths[-1])
    # Months differ in length, so a first period that begins near the start begins at it.
    first = times[0] - lengths[0]
    return np.append(first if first > 0.2 * times[0] else 0, times[1:] - lengths), times


def _is_prevalence(measure: Measure, model: Model, living: list[str]) -> bool:
    """Whether it counts living people who are present, and not events or the dead so far."""
    if measure.is_flow or measure.value is None:
        return False
    return {x.value for x in symbols_in(measure.value)} & model.compartments.keys() <= {*living}


def _observed(
    name: str,
    measure: Measure,
    reading: Reading,
    spans: tuple[Array, Array],
    task: Task,
    notes: list[str],
) -> TimedCounts:
    (since, times), title = spans, repr(reading.values.name)
    counts = reading.values.to_numpy(float)
    if reading.running:
        counts = np.append(_first_count(reading), np.diff(counts))
        since = np.append(since[0], times[:-1])
        notes.append(f"{title} is a running total, so its increases were fitted.")
    if (counts < 0).any():
        notes.append(f"Dropped {np.sum(counts < 0)} negative value(s) of {title}.")
    kinds = [task.model.compartments[each] for each in measure.compartments]
    whole = reading.values.to_numpy(float)
    if 0 < whole.max() <= 1 and (whole % 1).any() and not any(each.is_counter for each in kinds):
        living = task.model.living(kinds[0].species if kinds else "human")
        size = sum(task.values[task.model.compartments[each].start] for each in living)
        counts, among = counts * size, f"the {size:,.0f} at the start"
        if measure.value is not None and _is_prevalence(measure, task.model, living):
            now = maximum(total(map(symbol, living)), 1e-100)
            measure = replace(measure, value=measure.value * size / now, per=size)
            among = "those living at each time"
        notes.append(f"{title} never passes 1, so it was read as shares of {among}.")
    if measure.is_flow and (gaps := np.count_nonzero(since[1:] - times[:-1] > 1e-9 * times[-1])):
        notes.append(f"{title} has {gaps} gap(s), left unfitted.")

    since, times = (np.round(each - measure.delay, 9) for each in (since, times))
    begun = (since >= 0) & (times > 0) if measure.is_flow else times >= 0
    if early := int(np.sum(counts[~begun] > 0)):
        notes.append(
            f"Dropped the first {early} value(s) of {name}: they tell of before the start."
        )
    keep = begun & (counts >= 0)
    if not keep.any():
        raise InputError(f"{title} has no count of 0 or more after the start. Check the column.")
    return TimedCounts(name, measure, since[keep], times[keep], counts[keep])
