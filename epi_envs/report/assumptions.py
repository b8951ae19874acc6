"""What a report rests on: the task, its parameters, and the model's thresholds."""

import json
from collections.abc import Iterable, Iterator

import numpy as np
from pydantic import JsonValue

from epi_envs.analysis.outcomes import human_share
from epi_envs.engine.equilibria.summary import summarise
from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.declaration import Role, Source
from epi_envs.engine.problem.printing.groups import grouped
from epi_envs.engine.problem.task import Task
from epi_envs.policies.interpretable.clock import StepCalendar
from epi_envs.report.tables import ReportTable
from epi_envs.report.wording import faults_in_words, horizon, money
from epi_envs.text.formatting import number, percent

PARAMETER_HEADER = ["parameter", "meaning", "value", "unit", "source", "note", "currency", "year"]
_MOST_POINTS = 12
_ROLES: tuple[Role, ...] = ("susceptible", "infected")
_SPREADS = {"normal": "standard deviation", "lognormal": "sd of the log", "uniform": "half-width"}


def setting(task: Task) -> ReportTable:
    scenario, model = task.scenario, task.model
    own = model.rewards.get(task.reward)
    uncertainty = [
        "random transitions of whole people" * task.stochastic,
        "parameters drawn for each episode" * task.randomize,
        f"only reports are seen: {'; '.join(_reports(task))}" * task.surveillance,
    ]
    budget = task.budget
    rows = {
        "Model": ". ".join(filter(None, [model.title, model.reference])),
        "Scenario": ". ".join(filter(None, [task.scenario_name, scenario.description])),
        "Population": f"{task.population:,.0f} people at the start",
        "Horizon": f"{horizon(task)}: {task.steps:,} steps",
        "Actions": "continuous" if task.continuous else "discrete",
        "Objective": f"the return of {task.reward}: {own.description}" if own else "net cost",
        "Net cost": "the costs of levers and of illness, plus health lost at "
        f"{money(task, task.values['wtp'])} a {model.health_unit}, discounted at "
        f"{percent(task.values['discount_rate'])} a year, a head",
        "Budget": "none" if budget is None else f"{money(task, budget)} a head on levers",
        "Limits": "; ".join(_limits(task)),
        "Changes": f"at most {task.max_changes} in an episode" * (task.max_changes is not None),
        "Uncertainty": "; ".join(filter(None, uncertainty)) or "none",
        "World": _world(task),
    }
    return ReportTable("The problem", [], [list(row) for row in rows.items() if row[1]], (0, 1))


def _world(task: Task) -> str:
    if task.world is not None:
        return f"{faults_in_words(task)}, of which no policy is told"
    sizes = [f"{key} {low:g} to {high:g}" for key, (low, high) in worlds.FAULT_SIZES.items()]
    drawn = (
        f"drawn for each episode. {worlds.FAULTLESS:.0%} have no fault, and in the others each of "
        f"these has a chance of {worlds.CHANCE_OF_FAULT:.0%}: {', '.join(sizes)}. All are assumed"
    )
    return drawn if task.robust else "exactly as the scenario says"


def _reports(task: Task) -> Iterable[str]:
    clock, found = StepCalendar(task), dict[str, None]()
    for report in task.reports:
        declared, seen = task.model.reports.get(report.name), report.settings
        what = (
            declared.description.removesuffix(f" ({declared.label})") if declared else "infections"
        )
        flaws = [
            f"{seen.reporting:.0%} of them" * (seen.reporting < 1),
            f"{clock.words(clock.time(seen.delay))} late" * (seen.delay > 0),
            f"with lognormal noise of {seen.noise:g}" * (seen.noise > 0),
        ]
        found[f"{what} ({', '.join(filter(None, flaws)) or 'exactly'})"] = None
    return found


def _limits(task: Task) -> Iterator[str]:
    for name, limit in task.model.limits.items():
        yield f"{limit.description or name} at most {_value(task.caps[name])}"


def _value(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e6 else f"{value:,.6g}"


def parameter_rows(task: Task) -> list[tuple[str, str, float, str, Source, str, str, int | None]]:
    rows = []
    for name, p in task.model.parameters.items():
        given = task.scenario.params[name]
        # The declaration's citation and year are of its own value, and of no other.
        declared = given.value == p.value
        note = "; ".join(dict.fromkeys(filter(None, [p.note * declared, given.note])))
        about = given.source, note, p.currency, p.year if declared else None
        rows.append((name, p.description, given.value, p.unit, *about))
    return rows


def parameters(task: Task) -> ReportTable:
    keys = "description", "value", "unit", "source", "note"
    every = {name: dict(zip(keys, row, strict=False)) for name, *row in parameter_rows(task)}
    rows = []
    for name, row in grouped(task.model, every, brief=True).items():
        row |= {"value": _value(task.scenario.params[name].value)} if name in every else {}
        rows.append([name, *(row[key] for key in keys)])
    note = (
        "Published values are the paper's, cited ones come from other literature, fitted ones from "
        "data, and assumed ones have no source."
    )
    note += " Each stratum's value is in parameters.csv." * (len(rows) < len(every))
    return ReportTable("Parameters", PARAMETER_HEADER[:6], rows, (0, 1, 3, 4, 5), note)


def prices(task: Task) -> ReportTable:
    rows, ranges = [], task.ranges
    for name, what, value, unit, source, _, currency, year in parameter_rows(task):
        span = ranges.get(name)
        if span or (currency and value):
            basis = f"{currency}, {year or 'year not stated'}" if currency else "-"
            ends = f"{_value(span.low)} to {_value(span.high)}" if span else "-"
            why = ": ".join(filter(None, [span.source, span.note])) if span else "-"
            rows.append([name, what, _value(value), unit, basis, source, ends, why])
    header = ["parameter", "meaning", "value", "unit", "currency and year", "source", "range"]
    note = (
        "Prices stand as their sources give them, and are not brought to one year. The ranges "
        "serve the sensitivity analysis alone, which draws from a triangle that peaks at the value."
    )
    title, left = "Prices and health weights", (0, 1, 3, 4, 5, 7)
    return ReportTable(title, [*header, "source of the range"], rows, left, note)


def courses(task: Task) -> ReportTable:
    """The parameters that change with time."""
    rows, unit = [], task.model.time_unit
    for name, series in task.series.items():
        if parameter := task.model.parameters.get(name):
            pairs = zip(series.times, series.values, strict=True)
            points = [f"{_value(value)} at {unit} {time:g}" for time, value in pairs]
            if len(points) > _MOST_POINTS:
                low, high = _value(min(series.values)), _value(max(series.values))
                points = [f"{len(points):,} values from {low} to {high}"]
            points.append("joined by lines" if series.interpolate else "each held until the next")
            points += [f"repeated every {series.repeat or 0:g} {unit}s"] * bool(series.repeat)
            rows.append([name, parameter.description, ", ".join(points), series.source])
    header = ["parameter", "meaning", "course", "source"]
    note = "Each course is scaled to start at the parameter's value, or shifted if it starts at 0."
    return ReportTable("Parameters that change over time", header, rows, (0, 1, 2, 3), note)


def priors(task: Task) -> ReportTable:
    named, note = dict(task.scenario.priors), "Each is centred on the parameter's value."
    if prior := task.scenario.reporting_prior:
        named["share reported"] = prior
        note += f" The share reported is centred on {task.scenario.surveillance.reporting:.3g}"
        note += "." if task.surveillance else ", and plays no part without surveillance."
    rows = [
        [name, p.distribution, f"{_SPREADS[p.distribution]} {p.spread:.4g}", p.source, p.note]
        for name, p in named.items()
    ]
    for name in task.jointly_drawn:
        column = task.scenario.draws[name].array
        spread = f"standard deviation {column.std():.4g}"
        rows.append(
            [name, f"{len(column)} joint draws", spread, task.scenario.params[name].source, ""]
        )
    header = ["parameter", "distribution", "spread", "source", "note"]
    return ReportTable("Priors", header, rows, (0, 1, 2, 3, 4), note)


def provenance(task: Task) -> ReportTable:
    def flat(prefix: str, value: JsonValue) -> Iterator[list[str]]:
        if isinstance(value, dict):
            for key, inner in value.items():
                yield from flat(f"{prefix} {key}".strip(), inner)
        elif isinstance(value, list) and any(isinstance(each, dict | str) for each in value):
            for inner in value:
                yield from flat(prefix, inner)
        else:
            yield [prefix, value if isinstance(value, str) else json.dumps(value)]

    return ReportTable(
        "Where the scenario came from", [], list(flat("", task.scenario.provenance)), (0, 1)
    )


def thresholds(task: Task) -> tuple[str, list[ReportTable]]:
    """R0 in a sentence, then each lever's critical level and the equilibria."""
    summary = summarise(task)
    r0, critical, sentences = summary.r0, summary.critical_levels, [summary.sentence]
    if r0 is not None:
        sentences.append(f"So infection that arrives there {'spreads' if r0 > 1 else 'fades'}.")
    every = {
        name: {
            "description": lever.description,
            "range": f"{settings.low:g} to {settings.high:g}",
            "unit": lever.unit,
            "critical": "none in range" if critical[name] is None else number(critical[name], 3),
        }
        for (name, lever), settings in zip(task.model.levers.items(), task.levers, strict=True)
    }
    levers = [
        [name, row["description"], row["range"], row["unit"], row["critical"]]
        for name, row in grouped(task.model, every, brief=True).items()
    ]
    states = []
    for each in summary.equilibria:
        state = np.array([each.state.get(name, 0) for name in task.model.compartments])
        shares = [percent(float(human_share(task, state, role))) for role in _ROLES]
        states.append([each.kind, "stable" if each.stable else "unstable", *shares])
    return " ".join([*sentences, *summary.notes]), [
        ReportTable(
            "Levers",
            ["lever", "meaning", "range", "unit", "level that alone brings R0 to 1"],
            levers,
            (0, 1, 2, 3),
        ),
        ReportTable(
            "Equilibria with nothing done",
            ["kind", "stability", "susceptible", "infected"],
            states,
            (0, 1),
            " ".join(summary.equilibria_notes),
        ),
    ]
