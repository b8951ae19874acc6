"""What data can say of a model: its compartments, its infections and its reported series."""

from collections import Counter
from dataclasses import dataclass, replace

from epi_envs.calibration.request import Request
from epi_envs.engine.problem.declaration import DAYS_IN
from epi_envs.engine.problem.reports import Reported
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import Expr, symbol, total
from epi_envs.errors import InputError, option, unknown
from epi_envs.tables.cells import key, listed
from epi_envs.tables.series import CASES, NAMES, TimeSeries, Variable, counted, read_series
from epi_envs.tables.series.strata import CrossingAgesError

INFECTIONS = "infections"
_INFECTIONS = counted(INFECTIONS, "incidence")


@dataclass(frozen=True, eq=False)
class Measure:
    """A `share` of `value` is counted, `delay` later. A flow is counted over a period.

    `value` is None for all infections. A `surveilled` share is the one that `--reporting` sets.
    """

    value: Expr | None
    is_flow: bool
    compartments: tuple[str, ...] = ()
    share: float = 1.0
    delay: float = 0.0
    surveilled: bool = False
    per: float | None = None  # a prevalence is fitted as the count among so many living


def read_measures(request: Request, task: Task) -> tuple[TimeSeries, dict[str, Measure]]:
    """The series in the data, levers among them, and what each of the others measures."""
    model, given = task.model, request.options.columns
    reports = _reports(task)
    offered = _infections(task) | _compartments(task) | reports
    for name in given.keys() - {*NAMES, *model.levers}:
        if not any(name in variable.names for variable, _ in offered.values()):
            offered[name] = _sum(name, task, [*offered, *model.levers, *NAMES])
    # Whoever names some series has said which compartments to fit.
    named = {n for n, (variable, _) in offered.items() if given.keys() & set(variable.names)}
    variables = {
        name: offered[name][0] for name in offered if name in (*named, *reports) or not named
    }
    for name, lever in zip(model.levers, task.levers, strict=True):
        variables[name] = Variable((name, f"{name}_index"), percent=1 if lever.high > 10 else 0.01)
    alike = Counter(key(name) for name in variables)
    variables = {n: replace(v, exact=alike[key(n)] > 1) for n, v in variables.items()}

    try:
        series = read_series(request.data, variables, request.country, request.options)
    except CrossingAgesError as crossing:
        variables = {name: variable for name, variable in variables.items() if not variable.part}
        series = read_series(request.data, variables, request.country, request.options)
        series.notes.append(f"{crossing} So all ages were fitted together.")
    for name, title in given.items():
        if name not in NAMES and not any(name in variables[n].names for n in series.readings):
            raise series.missing(f"values in a column {title!r}", f"Correct {option('columns')}.")
    measures = {name: offered[name][1] for name in series.readings if name in offered}
    if not measures:
        groups = dict.fromkeys(
            part.group for part in (*model.reports.values(), *model.compartments.values())
        )
        raise series.missing(
            f"series of {model.name}",
            f"Say which column is which with {option('columns', {INFECTIONS: 'TITLE'})}, or "
            f"likewise for {listed(list(groups))}. To count each row as a case, add "
            f"{option('columns', {INFECTIONS: 'rows'})}.",
        )
    if request.delay is not None:
        if request.delay and not any(each.surveilled for each in measures.values()):
            raise InputError(
                f"{option('delay')} needs a series of infections or reported cases. Remove it."
            )
        delay = request.delay / DAYS_IN[model.time_unit]
        measures |= {n: replace(m, delay=delay) for n, m in measures.items() if m.surveilled}
    return series, measures


Offered = dict[str, tuple[Variable, Measure]]


def _infections(task: Task) -> Offered:
    """A column of cases is taken for infections, unless the model has its own by that name."""
    model = task.model
    own = {part.group for part in (*model.reports.values(), *model.compartments.values())}
    names = tuple(n for n in (*_INFECTIONS, *(() if "cases" in own else CASES)) if n not in own)
    variable = Variable(names, counts=True, events=True)
    return (
        {INFECTIONS: (variable, Measure(None, True, surveilled=True))}
        if INFECTIONS not in own
        else {}
    )


def _compartments(task: Task) -> Offered:
    """Each compartment or counter, and each sum over strata."""
    groups: dict[str, list[str]] = {}
    for name, compartment in task.model.compartments.items():
        groups.setdefault(compartment.group or name, []).append(name)
    offered = {name: _level(name, [name]) for name in task.model.compartments}
    return {group: _level(group, names) for group, names in groups.items()} | offered


def _sum(name: str, task: Task, known: list[str]) -> tuple[Variable, Measure]:
    single = _compartments(task)
    parts = [part.strip() for part in name.split("+")]
    for part in parts:
        if part not in single:
            raise unknown("series", part, known)
    return _level(name, [each for part in parts for each in single[part][1].compartments])


def _level(name: str, compartments: list[str]) -> tuple[Variable, Measure]:
    value = total(map(symbol, compartments))
    return Variable((name,), counts=True), Measure(value, False, tuple(compartments))


def _reports(task: Task) -> Offered:
    """A stratum has its own column, or else its own rows. Failing both, strata are summed."""
    groups: dict[str, list[Reported]] = {}
    for report in task.reports if task.model.reports else ():
        groups.setdefault(report.group, []).append(report)
    offered: Offered = {}
    for group, reports in groups.items():
        flow = reports[0].is_flow
        titles = CASES if group == "cases" else counted(group) if flow else (group,)
        whole = Variable(titles, counts=True, events=flow)
        measures = {report.name: _reported(report, task) for report in reports}
        stratified = [report.name for report in reports if report.name != group]
        for name in stratified:
            declared = task.model.reports[name]
            names = (name, f"{group} {declared.label}")
            offered[name] = replace(whole, names=names), measures[name]
        for name in stratified:
            declared = task.model.reports[name]
            by_rows = replace(whole, part=dict(declared.stratum), unless=(name,))
            offered[f"{group} ({declared.label})"] = by_rows, measures[name]
        first = measures[reports[0].name]
        if len({(each.share, each.delay, each.surveilled) for each in measures.values()}) == 1:
            parts = tuple(
                name
                for name, (own, _) in offered.items()
                if name in stratified or own.names == titles
            )
            summed = replace(first, value=total(report.value for report in reports))
            offered[group] = replace(whole, unless=parts), summed
    return offered


def _reported(report: Reported, task: Task) -> Measure:
    own = task.scenario.reports.get(report.name)
    return Measure(
        report.value,
        report.is_flow,
        share=report.settings.reporting,
        delay=report.settings.delay * task.scenario.step_length,
        surveilled=own is None or own.reporting is None,
    )
