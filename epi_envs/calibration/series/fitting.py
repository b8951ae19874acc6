"""Named parameters of any declared model, fitted to time series."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from epi_envs.calibration.forward_model import Array, ForwardModel
from epi_envs.calibration.likelihood import Estimate, Unknown, fit_counts, intervals
from epi_envs.calibration.results import Calibration, Panel, fitted
from epi_envs.calibration.series.observations import Observations, TimedCounts
from epi_envs.calibration.series.starts import Balance, from_data
from epi_envs.engine.problem import model_warnings
from epi_envs.engine.problem.declaration import DAYS_IN
from epi_envs.engine.problem.parameters import Values, derived_error
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import TIME, symbols_in, walk
from epi_envs.errors import InputError, option, unknown

REPORTING = "reporting"
MAX_STEPS = 4000
MAX_UNKNOWNS = 20
_SPREAD = 1.5  # A prior's 95% range reaches a factor of 20 either way.
_MAX_FITTED_STARTS = 7
_CHEAP_STEPS = 400
_Number = TypeVar("_Number", float, Array)


def fittable(task: Task) -> list[str]:
    """The free parameters on which the course of the epidemic, or what is reported, depends."""
    model, equations = task.model, task.equations
    pulses = [x for p in model.pulses for x in (p.share, *p.at, p.every) if x is not None]
    reports = [report.value for report in task.reports]
    reports += equations.bind([each.value for each in model.measures.values()])
    roots = [*equations.flows, *equations.bind(pulses), *reports, *model.formulas.values()]
    used = symbols_in(*roots) | set(equations.start)
    return [p.value for p in equations.parameters if p in used and p.value not in model.formulas]


def fit_time_series(
    task: Task,
    data: Observations,
    names: Sequence[str],
    *,
    levers: Mapping[str, float] | None = None,
    reporting: float | None = None,
    usual: Values | None = None,
) -> Calibration:
    """Fit `names`, which may include `reporting`, from their values in `task`.

    `levers` are the levels that held while the data were gathered, where the data do not say.
    `usual` are the scenario's values before the user set any start.
    """
    notes, names = list(data.notes), by_stratum(task, names)
    task, dated = _dated(task, data, notes)
    starts = from_data(task, data, names)
    usual, task = usual or task.values, task.with_params(starts)
    balance = Balance(task, usual, names)
    if starts:
        notes.append(f"{', '.join(starts)}: taken from the data, which start elsewhere.")
    # One noisy count is a poor start, so the later ones have a say where that is affordable.
    refined = [name for name in starts if starts[name] > 0 and len(starts) <= _MAX_FITTED_STARTS]
    unknowns = [_unknown(task, data, name, reporting) for name in dict.fromkeys([*names, *refined])]
    unknowns = [
        replace(x, high=most) if x.centre < (most := balance.most(x.name)) < x.high else x
        for x in unknowns
    ]
    observed = np.concatenate([series.counts for series in data.series])
    if not observed.any():
        raise InputError(
            "Every count in the data is 0, so there is nothing to fit. Check the file."
        )
    if len(unknowns) > min(MAX_UNKNOWNS, len(observed) - 1):
        raise InputError(
            f"{len(unknowns)} parameters are too many for {len(observed)} values, or for the "
            f"limit of {MAX_UNKNOWNS}. Fit fewer, or add data."
        )
    forward = _Forward(task, data, levers or {}, reporting, notes)
    which = np.repeat(np.arange(len(data.series)), [len(each.times) for each in data.series])

    def predict(values: dict[str, Array], stochastic: bool = False) -> Array:
        left, like = balance.left(values), next(iter(values.values()))
        own = _Forward(task, data, levers or {}, reporting, [], True) if stochastic else forward
        return own.counts(values | {name: np.full_like(like, x) for name, x in left.items()})

    estimate = fit_counts(predict, observed, unknowns, which)
    if task.population > 1.5:  # mere shares know no chance
        estimate = estimate.with_chance(partial(predict, stochastic=True))
    draws = estimate.draws()
    best = {name: float(value[0]) for name, value in estimate.mode.items()}
    params = {name: fitted(value, "the first value in the data") for name, value in starts.items()}
    params |= {n: fitted(v, "fit to a time series") for n, v in best.items() if n in task.values}
    left = balance.left(best)
    params |= {name: fitted(float(x), "the rest of the population") for name, x in left.items()}
    result = task.with_params({name: entry.value for name, entry in params.items()})
    share = forward.reporting(best)
    notes += [*balance.notes(), *_about_reporting(data, reporting, share)]
    return estimate.calibration(
        {"values": len(observed)},
        [*balance.warnings(result), *model_warnings.about_series(task.series, forward.end)],
        method="series",
        procedure=f"{', '.join(each.name for each in data.series)} by a negative binomial "
        "likelihood, with weak priors around the values of the base scenario.",
        estimates=best, params=params, intervals=intervals(draws), notes=notes,
        panels=[_panel(task, each, estimate, which == n) for n, each in enumerate(data.series)],
        settings=dated | ({"surveillance": {"reporting": share}} if share else {}),
        draws=draws | balance.left(draws),
    )  # fmt: skip


def _dated(task: Task, data: Observations, notes: list[str]) -> tuple[Task, dict[str, Any]]:
    """`task` from the data's first day on, in that day's season, and the keys that say so."""
    if data.origin is None:
        return task, {}
    scenario, keys = task.scenario, dict[str, Any](start_date=data.origin)
    equations = task.equations
    timed = task.model.pulses or TIME in symbols_in(*equations.flows, equations.running_cost)
    if scenario.start_date and timed and (days := (data.origin - scenario.start_date).days):
        keys["start_time"] = scenario.start_time + days / DAYS_IN[task.model.time_unit]
        notes.append(
            f"The scenario starts on {scenario.start_date}, so the fit has the season and the "
            f"dated events, such as a variant, of its day {days:,}. With start_date: null, it has "
            "those of day 0."
        )
    dated = replace(task, scenario=scenario.model_copy(update=keys))
    return dated, keys | {"start_date": str(data.origin)}


class _Forward:
    """From candidate values to the counts that the data would show."""

    def __init__(
        self,
        task: Task,
        data: Observations,
        levers: Mapping[str, float],
        reporting: float | None,
        notes: list[str],
        stochastic: bool = False,
    ):
        self._task, self._series, self._reporting = task, data.series, reporting
        self._length, steps = _grid(task, data)
        self.end = steps * self._length
        present, flows = (
            {
                e.name: x
                for e in data.series
                if (x := e.measure.value) is not None and e.measure.is_flow == kind
            }
            for kind in (False, True)
        )
        middles = (np.arange(steps) + 0.5) * self._length
        levels = levels_at(task, data, levers, middles, notes)
        self._model = ForwardModel(
            task, levels, self._length, [*present.values()], [*flows.values()], stochastic
        )
        self._columns = {name: n for n, name in enumerate([*present, *flows], 1)}

    def reporting(self, values: Mapping[str, _Number]) -> _Number | float | None:
        """The share that is reported, as fitted or as given."""
        is_fitted = REPORTING in values and REPORTING not in self._task.values
        return values[REPORTING] if is_fitted else self._reporting

    def counts(self, values: dict[str, Array]) -> Array:
        known, share = self._task.values, self.reporting(values)
        params = {name: v for name, v in values.items() if name in known}
        # A batch needs one parameter to give it a size.
        runs = self._model.run(params or {"wtp": np.full_like(values[REPORTING], known["wtp"])})
        rows = []
        for each in self._series:
            course, measure = runs[..., self._columns.get(each.name, 0)], each.measure
            counts = _at(course, each.times / self._length)
            counts -= _at(course, each.since / self._length) if measure.is_flow else 0
            seen = share if measure.surveilled and share is not None else measure.share
            rows.append(counts * seen)
        return np.vstack(rows)


def _panel(task: Task, series: TimedCounts, estimate: Estimate, own: np.ndarray) -> Panel:
    times, lines = series.times + series.measure.delay, {"fit": estimate.expected[own]}
    unit = "new in each period" if series.measure.is_flow else "head count"
    unit = f"in {series.measure.per:,.0f} living" if series.measure.per else unit
    clock, band = f"time ({task.model.time_unit}s)", tuple(estimate.predictive_band()[:, own])
    return Panel(series.name, clock, unit, times, series.counts, times, lines, band)


def _about_reporting(data: Observations, given: float | None, share: float | None) -> Iterator[str]:
    measures = [each.measure for each in data.series]
    if given and not any(each.surveilled for each in measures):
        yield (
            f"No series of infections or cases was fitted, so {option('reporting')} only enters "
            "the scenario."
        )
    for each in measures:
        if each.share != 1 and not (share and each.surveilled):
            yield f"Took the scenario's share of {each.share:.0%} as reported."


def by_stratum(task: Task, names: Sequence[str]) -> list[str]:
    groups = task.model.groups
    return [
        str(each) for name in names for each in (groups[name].flat if name in groups else [name])
    ]


def _unknown(task: Task, data: Observations, name: str, reporting: float | None) -> Unknown:
    if name == REPORTING and name not in task.values:
        if reporting or not any(series.measure.surveilled for series in data.series):
            raise InputError(
                f"{option('fit', 'reporting')} needs a series of infections, and no "
                f"{option('reporting')}. Remove one."
            )
        return Unknown(name, 0.5, _SPREAD, high=1)
    if name in task.model.formulas or name in task.model.derived:
        raise derived_error(task.model, name)
    if name not in fittable(task):
        if name in task.values:
            raise InputError(
                f"{name} is a switch, or changes only costs or rewards, so no time series can tell "
                f"its value. Set it with {option('params', {name: ...})}."
            )
        raise unknown("parameter to fit", name, [*fittable(task), REPORTING])
    parameter, centre = task.model.parameters[name], task.values[name]
    low, high = parameter.low, parameter.high
    if centre in (low, high):
        if not np.isfinite(high - low):
            raise InputError(
                f"{name} is {centre:g} in this scenario, which gives the search no scale. Give a "
                f"rough guess with {option('params', {name: ...})}."
            )
        centre = (low + high) / 2
    return Unknown(name, centre, _SPREAD, low, high)


def _grid(task: Task, data: Observations) -> tuple[float, int]:
    """A step length that meets every time in the data or, failing that, is short beside them."""
    times = [t for series in data.series for t in (series.times, series.since)]
    times += [levels.index[levels.diff() != 0] for levels in data.levels.values()]
    end = max(series.times[-1] for series in data.series)
    marks = np.unique(np.clip(np.concatenate([[0], *times]), 0, end).round(9))
    if end / task.scenario.step_length > 10 * MAX_STEPS:
        raise InputError(
            f"The data end {end:,.0f} {task.model.time_unit}s after the start. Check the unit of "
            "their times, or name that column day, week, month or year."
        )
    gap = np.diff(marks).min()
    on_grid = np.allclose(marks / gap, np.rint(marks / gap), rtol=1e-5, atol=1e-3)
    usual = float(np.median(np.diff(marks)))
    length = gap if on_grid else usual / 4
    # Interpolating between steps would smear a jump, so there every day is met.
    days = marks * DAYS_IN[task.model.time_unit]
    if not on_grid and np.allclose(days, np.rint(days), atol=1e-5):
        common = np.gcd.reduce(np.rint(days).astype(np.int64)) / DAYS_IN[task.model.time_unit]
        length = common if end / common <= (MAX_STEPS if _jumps(task) else _CHEAP_STEPS) else length
    length /= np.ceil(length / task.scenario.step_length - 1e-3)
    steps = min(int(np.ceil(end / length - 0.01)), MAX_STEPS)
    return end / steps, steps


def _jumps(task: Task) -> bool:
    choices = (x for x in walk(task.equations.flows) if x.op in ("held", "floor", "if_less"))
    return bool(task.model.pulses) or any(TIME in symbols_in(*x.args[:2]) for x in choices)


def levels_at(
    task: Task, data: Observations, held: Mapping[str, float], times: Array, notes: list[str]
) -> Array:
    """[time, lever]: the levels that were `held`, or else the data's, or else the lowest."""
    held = {each: level for name, level in held.items() for each in by_stratum(task, [name])} | {
        n: level for n, level in held.items() if n in task.model.levers
    }
    for name in held.keys() - task.model.levers.keys():
        raise unknown("lever", name, task.model.levers)
    columns, assumed = [], []
    for name, lever in zip(task.model.levers, task.levers, strict=True):
        column = np.full(len(times), held.get(name, lever.low))
        if name in data.levels and name not in held:
            known = data.levels[name]
            rows = np.searchsorted(known.index, times) - 1
            column = known.to_numpy()[np.maximum(rows, 0)]
        elif name not in held:
            assumed.append(f"{name} as {lever.low:g}")
        if not ((lever.low <= column) & (column <= lever.high)).all():
            raise InputError(
                f"{name} must stay from {lever.low:g} to {lever.high:g}, its range in this "
                f"scenario, but runs from {column.min():g} to {column.max():g}. Check its unit."
            )
        columns.append(column)
    if assumed:
        notes.append(f"Took {', '.join(assumed)} throughout. {option('levers')} overrides this.")
    return np.column_stack(columns).astype(float)


def _at(values: Array, steps: Array) -> Array:
    """`values` [step, candidate] at fractional steps."""
    below = np.clip(steps.astype(int), 0, len(values) - 2)
    return values[below] + (steps - below)[:, None] * (values[below + 1] - values[below])
