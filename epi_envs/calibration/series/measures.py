"""What data can say of a model: its compartments, its infections and its reported series."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from epi_envs.calibration.request import Request
from epi_envs.engine.problem.declaration import DAYS_IN, Part, Report
from epi_envs.engine.problem.reports import HEADLINE
from epi_envs.engine.problem.sections import Surveillance
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import Expr, symbol, total
from epi_envs.errors import InputError, option, unknown
from epi_envs.tables.cells import key, listed
from epi_envs.tables.series import CASES, NAMES, TimeSeries, Variable, counted, read_series
from epi_envs.tables.series.strata import CrossingAgesError

INFECTIONS = "infections"
_INFECTIONS = counted(INFECTIONS, "incidence")
_ARROW = re.compile("->|→")
# Of a series that no policy observes, unless the scenario's `reports` say otherwise.
_IN_FULL = Surveillance(reporting=1, noise=0, delay=0)


@dataclass(frozen=True, eq=False)
class Measure:
    """A `share` of the declared `value` is counted, `delay` later. A flow is so over a period.

    `value` is None for all infections. A `surveilled` share is the one that `--reporting` sets.
    """

    value: Expr | None
    is_flow: bool
    compartments: tuple[str, ...] = ()
    share: float = 1.0
    delay: float = 0.0
    surveilled: bool = False
    per: float | None = None  # a prevalence is fitted as the count among so many living
    report: str | None = None  # the declared series, if it is that and no sum of several
    noise: float = 0.0


def read_measures(request: Request, task: Task) -> tuple[TimeSeries, dict[str, Measure]]:
    """The series in the data, levers among them, and what each of the others measures."""
    model, given = task.model, request.options.columns
    reports = _reports(task)
    offered = _infections(task) | _compartments(task) | reports
    for name in given.keys() - {*NAMES, *model.levers}:
        if not any(name in variable.names for variable, _ in offered.values()):
            offered[name] = (_flows if _ARROW.search(name) else _sum)(
                name, task, [*offered, *model.levers, *NAMES]
            )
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
        groups = dict.fromkeys(part.group for part in _named_parts(task))
        raise series.missing(
            f"series of {model.name}",
            f"Say which column is which with {option('columns', {INFECTIONS: 'TITLE'})}, or "
            f"likewise for {listed(list(groups))} or a flow FROM->TO. To count each row as a "
            "case, add "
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


def _named_parts(task: Task) -> list[Part]:
    model = task.model
    return [*model.reports.values(), *model.measures.values(), *model.compartments.values()]


def _infections(task: Task) -> Offered:
    """A column of cases is taken for infections, unless the model has its own by that name."""
    own = {part.group for part in _named_parts(task)}
    names = tuple(n for n in (*_INFECTIONS, *(() if "cases" in own else CASES)) if n not in own)
    names += () if task.model.reports else (HEADLINE,)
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


def _flows(name: str, task: Task, known: list[str]) -> tuple[Variable, Measure]:
    """Those who move as `FROM->TO` says. An empty end is outside the model."""
    source, target = (
        _sum(end, task, known)[1].compartments if end.strip() else (None,)
        for end in _ARROW.split(name, 1)
    )
    flows = [x.people for x in task.model.flows if x.source in source and x.target in target]
    if not flows:
        ends = ((x.source, x.target) for x in task.model.flows)
        groups = {n: each.group for n, each in task.model.compartments.items()}
        named = ("->".join(groups.get(end or "", "") for end in pair) for pair in ends)
        raise unknown("flow", name, dict.fromkeys(named))
    return Variable((name,), counts=True, events=True), Measure(total(flows), True)


def _level(name: str, compartments: list[str]) -> tuple[Variable, Measure]:
    value = total(map(symbol, compartments))
    return Variable((name,), counts=True), Measure(value, False, tuple(compartments))


def _reports(task: Task) -> Offered:
    """A stratum has its own column, or else its own rows. Failing both, strata are summed."""
    groups: dict[str, list[Report]] = {}
    declared = task.model.reports | task.model.measures
    with_capacity = {each.group for each in declared.values() if each.capacity is not None}
    for report in declared.values():
        groups.setdefault(report.group, []).append(report)
    offered: Offered = {}
    for group, reports in groups.items():
        flow = reports[0].is_flow
        titles = CASES if group == "cases" else counted(group) if flow else (group,)
        titles += ("occupancy", f"{group}_occupancy") if with_capacity == {group} else ()
        whole = Variable(titles, counts=True, events=flow)
        measures = {report.name: _reported(report, task) for report in reports}
        stratified = [report.name for report in reports if report.name != group]
        for name in stratified:
            names = (name, f"{group} {declared[name].label}")
            offered[name] = replace(whole, names=names), measures[name]
        for name in stratified:
            by_rows = replace(whole, part=dict(declared[name].stratum), unless=(name,))
            offered[f"{group} ({declared[name].label})"] = by_rows, measures[name]
        first = measures[reports[0].name]
        if len({(each.share, each.delay, each.surveilled) for each in measures.values()}) == 1:
            parts = tuple(
                name
                for name, (own, _) in offered.items()
                if name in stratified or own.names == titles
            )
            summed = replace(first, value=total(report.value for report in reports))
            summed = replace(summed, report=None) if stratified else summed
            offered[group] = replace(whole, unless=parts), summed
    return offered


def _reported(report: Report, task: Task) -> Measure:
    own, observed = task.scenario.reports.get(report.name), report.name in task.model.reports
    usual = task.scenario.surveillance if observed else _IN_FULL
    settings = usual.model_copy(update=own.model_dump(exclude_none=True) if own else {})
    return Measure(
        report.value,
        report.is_flow,
        share=settings.reporting,
        delay=settings.delay * task.scenario.step_length,
        surveilled=observed and (own is None or own.reporting is None),
        report=report.name,
        noise=settings.noise,
    )
