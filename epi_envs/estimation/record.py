"""A user's series as one count for each step up to today, with the levels that held."""

import datetime
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epi_envs.calibration.forward_model import Array
from epi_envs.calibration.request import Request
from epi_envs.calibration.series.fitting import levels_at
from epi_envs.calibration.series.measures import INFECTIONS, Measure, read_measures
from epi_envs.calibration.series.observations import TimedCounts, observations_to_date
from epi_envs.engine.problem.declaration import DAYS_IN
from epi_envs.engine.problem.reports import HEADLINE
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError, option
from epi_envs.tables.series.readings import Reading
from epi_envs.tables.series.running import claim_of

MAX_STEPS = 5000
NO_LEVELS = (
    "The data give no levels of the levers, so all were taken as off. Measures that are in force "
    "are then part of transmission, and any level that is set comes on top of them."
)
# A step of which the data hold less than this share has no count.
_LEAST_PART = 0.25
# Of daily counts, up to so many of the last are incomplete if they are below this share of what
# the week before leads one to expect.
_LATE_DAYS, _TOO_FEW = 4, 0.65
_WHOLE = 0.999
# New counts are assumed to fall at least once in more rows than these.
_LONGEST_CLIMB = 40


@dataclass(frozen=True)
class Target:
    """One series, which is reported `delay` steps late. Its `group` is that of its strata."""

    name: str
    group: str
    measure: Measure
    delay: int


@dataclass(frozen=True)
class Record:
    """`counts` are [step, target], with NaN for none, and each holds the share `parts` of its step.

    `levels` are [step, lever], and `known_levels` is whether the user gave any. The steps have the
    `length`, and the last ends at the time `today`, which is as the day `date` begins.
    """

    targets: list[Target]
    counts: Array
    parts: Array
    levels: Array
    known_levels: bool
    length: float
    today: float
    date: datetime.date | None
    days_a_step: float
    notes: list[str]

    @property
    def headings(self) -> list[str]:
        """The name of each series, or of its group where the data have several of its strata."""
        sizes = Counter(target.group for target in self.targets)
        return list(dict.fromkeys(x.group if sizes[x.group] > 1 else x.name for x in self.targets))

    def end_date(self, ahead: int) -> datetime.date | None:
        """The last day of the step that ends so many steps after today."""
        if self.date is None:
            return None
        months = self.days_a_step / DAYS_IN["month"]
        if abs(months - round(months)) < 1e-3 * months:
            later = pd.Timestamp(self.date) + pd.DateOffset(months=ahead * round(months))
            return later.date() - datetime.timedelta(days=1)
        return self.date + datetime.timedelta(days=round(ahead * self.days_a_step) - 1)

    def when(self, step: int) -> str:
        """The end of the step with this index, in words."""
        ahead = step % len(self.counts) + 1 - len(self.counts)
        return str(self.end_date(ahead) or f"time {self.today + ahead * self.length:g}")


def read_record(request: Request, task: Task, incomplete: float | None = None) -> Record:
    """The last `incomplete` days of each flow are left out, or else those that seem to be."""
    series, measures = read_measures(request, task)
    if not request.options.counts:
        _check_running_totals(series.readings.values())
    if INFECTIONS in measures and measures[INFECTIONS].value is None:
        measures[INFECTIONS] = _as_reported(measures[INFECTIONS], request, task)
    if share := request.reporting:
        measures |= {n: replace(m, share=share) for n, m in measures.items() if m.surveilled}
    data = observations_to_date(series, measures, task, request.window)
    notes, day = data.notes, 1 / DAYS_IN[task.model.time_unit]
    today = float(max(each.times[-1] for each in data.series))
    period = max(float(np.median(each.times - each.since)) for each in data.series)
    length = task.scenario.step_length * max(round(period / task.scenario.step_length), 1)
    if length != task.scenario.step_length:
        notes.append(f"The data are coarser than the steps, so a step is {length / day:g} days.")
    if (steps := max(round(today / length), 1)) > MAX_STEPS:
        raise InputError(
            f"The data end {steps:,} steps after the scenario's start, and the limit is "
            f"{MAX_STEPS:,}. Check the unit of their times, or the scenario's start_date."
        )
    edges = today - length * np.arange(steps, -1, -1)
    targets, columns = list[Target](), []
    for each in data.series:
        measure, title = each.measure, str(series.readings[each.name].values.name)
        declared = (task.model.reports | task.model.measures).get(measure.report or "")
        is_own = any(each.name == x.group for x in task.model.reports.values())
        name = declared.name if declared else each.name if is_own else title
        name = each.name if name in (target.name for target in targets) else name
        group = declared.group if declared else name
        targets.append(Target(name, group, measure, round(measure.delay / length)))
        if measure.is_flow:
            columns.append(_summed(_complete(each, name, today, day, incomplete, notes), edges))
        else:
            columns.append(_sampled(each, edges))
    counts, parts = np.array(columns).transpose(1, 2, 0)
    if np.isnan(counts).all():
        raise InputError(
            f"The data fill no step of {length / day:g} day(s). Add more of them, or lower "
            f"{option('incomplete')}."
        )
    notes += _about_reporting(targets)
    return Record(
        targets, counts, parts, levels_at(task, data, request.lever, edges[1:] - length / 2, notes),
        bool(request.lever or data.levels), length, today,
        data.origin and data.origin + datetime.timedelta(days=round(today / day)),
        length / day, notes,
    )  # fmt: skip


def _check_running_totals(readings: Iterable[Reading]) -> None:
    """New counts climb and then level off before a peak, just as a running total does after it.

    The reader guesses there, but the wrong guess would advise as if the wave were over.
    """
    for reading in readings:
        title = str(reading.values.name)
        if reading.running and not claim_of(title) and len(reading.values) <= _LONGEST_CLIMB:
            raise InputError(
                f"{reading.file}: {title!r} only climbs, so it may be a running total or a wave "
                f"that has not peaked. Add {option('counts', 'new')} or "
                f"{option('counts', 'total')}, or put 'new' or 'cumulative' in its title."
            )


def _as_reported(measure: Measure, request: Request, task: Task) -> Measure:
    """A model's only series is counted as its surveillance says, where the task has that."""
    if task.model.reports or not task.surveillance:
        return replace(measure, report=None if task.model.reports else HEADLINE)
    usual = task.scenario.surveillance
    delay = usual.delay * task.scenario.step_length if request.delay is None else measure.delay
    return replace(measure, share=usual.reporting, noise=usual.noise, delay=delay, report=HEADLINE)


def _about_reporting(targets: list[Target]) -> list[str]:
    partial: Mapping[str, Target] = {x.group: x for x in targets if x.measure.surveilled or x.delay}
    return [
        f"Began from {each.measure.share:.0%} of {group} being reported, {each.delay} step(s) "
        f"late. {option('reporting')} and {option('delay')} override this."
        for group, each in partial.items()
    ]


def _complete(
    series: TimedCounts, name: str, today: float, day: float, days: float | None, notes: list[str]
) -> TimedCounts:
    """`series` without its last rows, if more counts are still to come for them."""
    if days is None:
        daily = len(series.times) > 21 and np.allclose(np.diff(series.times[-22:]), day)
        late = _late_days(series.counts) if daily else 0
    else:
        late = int(np.sum(series.times > today - (days - 1e-6) * day))
    if not late:
        return series
    why = (
        "as incomplete" if days else f"which seem incomplete. {option('incomplete')} overrides this"
    )
    notes.append(f"Left out the last {late} count(s) of {name}, {why}.")
    kept = slice(-late)
    return replace(
        series, since=series.since[kept], times=series.times[kept], counts=series.counts[kept]
    )


def _late_days(counts: Array) -> int:
    settled = counts[:-_LATE_DAYS]
    growth = min((settled[-7:].sum() + 1) / (settled[-14:-7].sum() + 1), 2)
    expected = growth * counts[-7 - _LATE_DAYS : -7]
    low = counts[-_LATE_DAYS:] < _TOO_FEW * expected - np.sqrt(expected)
    late = int(np.cumprod(low[::-1]).sum())
    return late and late + 1  # The day before those lacks less, but something.


def _summed(series: TimedCounts, edges: Array) -> tuple[Array, Array]:
    """The count between each two `edges`, and the share of the true one that it holds."""
    knots, length = np.column_stack([series.since, series.times]).ravel(), edges[1] - edges[0]
    if not len(knots):
        return np.full(len(edges) - 1, np.nan), np.ones(len(edges) - 1)

    def so_far(amounts: Array, times: Array) -> Array:
        return np.interp(times, knots, np.append(0, np.cumsum(amounts)).repeat(2)[1:-1])

    counts = np.diff(so_far(series.counts, edges))
    covered = np.diff(so_far(series.times - series.since, edges)) / length
    parts = covered.copy()
    # Days of the week differ, so a part is worth what the same days were in the steps before.
    for step in np.flatnonzero((covered > 0) & (covered < _WHOLE)).tolist():
        before = [n for n in range(max(step - 3, 0), step) if covered[n] >= _WHOLE]
        if (whole := counts[before].sum()) > 100:
            held = np.clip([series.since, series.times], *edges[step : step + 2])
            same = [so_far(series.counts, held - (step - n) * length) for n in before]
            parts[step] = np.diff(same, axis=1).sum() / whole
    enough = (parts >= _LEAST_PART) & (covered > 1 - _WHOLE)
    return np.where(enough, counts, np.nan), np.where(enough & (parts < _WHOLE), parts, 1)


def _sampled(series: TimedCounts, edges: Array) -> tuple[Array, Array]:
    """The head count at each step's end, if one was taken within half a step of it."""
    ends, times = edges[1:], series.times
    after = np.minimum(np.searchsorted(times, ends), len(times) - 1)
    before, length = np.maximum(after - 1, 0), edges[1] - edges[0]
    nearest = np.where(np.abs(times[before] - ends) < np.abs(times[after] - ends), before, after)
    between = times[after] - times[before] < 1.5 * length
    counts = np.where(between, np.interp(ends, times, series.counts), series.counts[nearest])
    near = np.abs(times[nearest] - ends) <= 0.5 * length
    return np.where(near, counts, np.nan), np.ones(len(ends))
