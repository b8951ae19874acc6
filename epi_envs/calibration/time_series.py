"""Named parameters of any declared model, fitted to time series."""

from collections.abc import Mapping, Sequence

import numpy as np

from epi_envs.calibration.likelihood import Unknown, fit_counts, intervals
from epi_envs.calibration.observations import INFECTIONS, Observations, Observed
from epi_envs.calibration.results import Calibration, Panel, fitted
from epi_envs.calibration.trials import Array, Trials
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import symbols_in
from epi_envs.errors import InputError, unknown

REPORTING = "reporting"
MAX_STEPS = 4000
MAX_UNKNOWNS = 20
_SPREAD = 1.5  # A prior's 95% range reaches a factor of 20 either way.
_MAX_FITTED_STARTS = 7


def fittable(task: Task) -> list[str]:
    """The parameters on which the course of the epidemic depends."""
    used = symbols_in(*task.equations.flows) | set(task.equations.start)
    return [p.value for p in task.equations.parameters if p in used]


def fit_time_series(
    task: Task,
    data: Observations,
    names: Sequence[str],
    *,
    levers: Mapping[str, float] | None = None,
    reporting: float | None = None,
) -> Calibration:
    """Fit `names`, which may include `reporting`, from their values in `task`.

    `levers` are the levels that held while the data were gathered, where the data do not say.
    """
    notes = list(data.notes)
    starts = _other_starts(task, data, names)
    task = task.with_params(starts)
    if starts:
        notes.append(f"{', '.join(starts)}: taken from the data, which start elsewhere.")
    # One noisy count is a poor start, so the later ones have a say where that is affordable.
    refined = [name for name in starts if starts[name] > 0 and len(starts) <= _MAX_FITTED_STARTS]
    unknowns = [_unknown(task, data, name, reporting) for name in dict.fromkeys([*names, *refined])]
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
    length, steps = _grid(task, data)
    trials = Trials(task, _levels(task, data, levers or {}, length, steps, notes), length)
    weights = np.array(
        [[name in each.compartments for each in data.series] for name in task.model.compartments]
    )
    fits_reporting = REPORTING in names and REPORTING not in task.values

    def predict(values: dict[str, Array]) -> Array:
        share = values[REPORTING] if fits_reporting else reporting or 1.0
        params = {name: v for name, v in values.items() if name in task.values}
        first = task.equations.start[0].value  # A batch needs one parameter to give it a size.
        runs = trials.run(params or {first: np.full_like(share, task.values[first])}, 1.0 * weights)
        return np.vstack(
            [
                _at(runs[..., 1 + n], each.times / length)
                if each.compartments
                else share * np.subtract(*(_at(runs[..., 0], t / length) for t in _ends(each)))
                for n, each in enumerate(data.series)
            ]
        )

    which = np.repeat(np.arange(len(data.series)), [len(each.times) for each in data.series])
    estimate = fit_counts(predict, observed, unknowns, which)
    best = {name: float(value[0]) for name, value in estimate.mode.items()}
    band = estimate.predictive_band()
    panels = [
        Panel(
            each.name,
            f"time ({task.model.time_unit}s)",
            "head count" if each.compartments else "new in each period",
            each.times,
            each.counts,
            each.times,
            {"fit": estimate.expected[which == n]},
            band=tuple(band[:, which == n]),
        )
        for n, each in enumerate(data.series)
    ]
    params = {name: fitted(value, "the first value in the data") for name, value in starts.items()}
    params |= {n: fitted(v, "fit to a time series") for n, v in best.items() if n in task.values}
    share = best[REPORTING] if fits_reporting else reporting
    return Calibration(
        "series",
        f"{', '.join(each.name for each in data.series)} by a negative binomial likelihood, with "
        "weak priors around the values of the base scenario.",
        best,
        estimate.loss,
        "negative log-likelihood",
        params,
        panels,
        intervals(estimate.draws()),
        {"surveillance": {"reporting": share}} if share else {},
        {
            "values": len(observed),
            "relative_error": estimate.relative_error,
            "negative_binomial_size": estimate.size,
        },
        notes,
        estimate.warnings(),
    )


def _other_starts(task: Task, data: Observations, names: Sequence[str]) -> dict[str, float]:
    """The data's counts at time 0, where chance cannot explain how the scenario's differ."""
    starts = {}
    for series in data.series:
        if len(series.compartments) == 1 and series.times[0] == 0:
            name, count = task.model.compartments[series.compartments[0]].start, series.counts[0]
            far = abs(count - task.values[name]) > 1 + 3 * np.sqrt(task.values[name])
            if far and (count > 0 or name not in names):
                starts[name] = float(count)
    return starts


def _unknown(task: Task, data: Observations, name: str, reporting: float | None) -> Unknown:
    if name == REPORTING and name not in task.values:
        if reporting or all(series.name != INFECTIONS for series in data.series):
            raise InputError(
                "--fit reporting needs a series of infections, and no --reporting. Remove one."
            )
        return Unknown(name, 0.5, _SPREAD, high=1)
    if name not in fittable(task):
        if name in task.values:
            raise InputError(
                f"{name} is a switch, or changes only costs or rewards, so no time series can "
                f"tell its value. Set it with --param {name}=VALUE."
            )
        raise unknown("parameter to fit", name, [*fittable(task), REPORTING])
    parameter, centre = task.model.parameters[name], task.values[name]
    low, high = parameter.low, parameter.high
    if centre in (low, high):
        if not np.isfinite(high - low):
            raise InputError(
                f"{name} is {centre:g} in this scenario, which gives the search no scale. Give a "
                f"rough guess with --param {name}=VALUE."
            )
        centre = (low + high) / 2
    return Unknown(name, centre, _SPREAD, low, high)


def _grid(task: Task, data: Observations) -> tuple[float, int]:
    """A step length that meets every time in the data or, failing that, is short beside them."""
    times = [t for series in data.series for t in _ends(series)]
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
    length /= np.ceil(length / task.scenario.step_length - 1e-3)
    steps = min(int(np.ceil(end / length - 0.01)), MAX_STEPS)
    return end / steps, steps


def _levels(
    task: Task,
    data: Observations,
    held: Mapping[str, float],
    length: float,
    steps: int,
    notes: list[str],
) -> Array:
    for name in held.keys() - task.model.levers.keys():
        raise unknown("lever", name, task.model.levers)
    columns = []
    for name, lever in zip(task.model.levers, task.levers, strict=True):
        column = np.full(steps, held.get(name, lever.low))
        if name in data.levels and name not in held:
            known = data.levels[name]
            rows = np.searchsorted(known.index, (np.arange(steps) + 0.5) * length) - 1
            column = known.to_numpy()[np.maximum(rows, 0)]
        elif name not in held:
            notes.append(f"Took {name} as {lever.low:g} throughout. --lever overrides this.")
        if not ((lever.low <= column) & (column <= lever.high)).all():
            raise InputError(
                f"{name} must stay from {lever.low:g} to {lever.high:g}, its range in this "
                f"scenario, but runs from {column.min():g} to {column.max():g}. Check its unit."
            )
        columns.append(column)
    return np.column_stack(columns).astype(float)


def _ends(series: Observed) -> tuple[Array, Array]:
    return series.times, series.since


def _at(values: Array, steps: Array) -> Array:
    """`values` [step, candidate] at fractional steps."""
    below = np.clip(steps.astype(int), 0, len(values) - 2)
    return values[below] + (steps - below)[:, None] * (values[below + 1] - values[below])
