"""What a report rests on: the task, its parameters, and the model's thresholds."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from epi_envs.analysis.outcomes import human_share
from epi_envs.engine.problem.declaration import Role
from epi_envs.engine.problem.task import Task
from epi_envs.engine.thresholds.equilibria import equilibria
from epi_envs.engine.thresholds.reproduction import critical_levels, r0
from epi_envs.report.tables import Table
from epi_envs.report.wording import amount, money, percent

PARAMETER_HEADER = ["parameter", "meaning", "value", "unit", "source", "note"]
_ROLES: tuple[Role, ...] = ("susceptible", "infected")
_SPREADS = {"normal": "standard deviation", "lognormal": "sd of the log", "uniform": "half-width"}


def setting(task: Task) -> Table:
    scenario, model, seen = task.scenario, task.model, task.scenario.surveillance
    own = model.rewards.get(task.reward)
    horizon = task.steps * scenario.step_length
    uncertainty = [
        "random transitions of whole people" * task.stochastic,
        "parameters drawn for each episode" * task.randomize,
        f"only case reports are seen: {seen.reporting:.0%} of infections, {seen.delay} step(s) "
        f"late, with lognormal noise of {seen.noise:g}" * task.surveillance,
    ]
    budget = task.budget
    rows = {
        "Model": ". ".join(filter(None, [model.title, model.reference])),
        "Scenario": ". ".join(filter(None, [task.scenario_name, scenario.description])),
        "Population": f"{task.population:,.0f} people at the start",
        "Horizon": f"{horizon:,.6g} {model.time_unit}s, in {task.steps:,} steps",
        "Actions": "continuous" if task.continuous else "discrete",
        "Objective": f"the return of {task.reward}: {own.description}" if own else "net cost",
        "Net cost": "the costs of levers and of illness, plus health lost at "
        f"{money(task, task.values['wtp'])} a {model.health_unit}, discounted at "
        f"{percent(task.values['discount_rate'])} a year, a head",
        "Budget": "none" if budget is None else f"{money(task, budget)} a head on levers",
        "Uncertainty": "; ".join(filter(None, uncertainty)) or "none",
    }
    return Table("The problem", [], [list(row) for row in rows.items()], (0, 1))


def parameter_rows(task: Task) -> list[list[Any]]:
    given = task.scenario.params
    return [
        [name, p.description, given[name].value, p.unit, given[name].source, given[name].note]
        for name, p in task.model.parameters.items()
    ]


def parameters(task: Task) -> Table:
    rows = [
        [name, meaning, f"{value:,.0f}" if abs(value) >= 1e6 else f"{value:,.6g}", *rest]
        for name, meaning, value, *rest in parameter_rows(task)
    ]
    note = (
        "Published values are the paper's, cited ones come from other literature, fitted ones from "
        "data, and assumed ones have no source."
    )
    return Table("Parameters", PARAMETER_HEADER, rows, (0, 1, 3, 4, 5), note)


def priors(task: Task) -> Table:
    rows = [
        [name, p.distribution, f"{_SPREADS[p.distribution]} {p.spread:.4g}", p.source, p.note]
        for name, p in task.scenario.priors.items()
    ]
    header = ["parameter", "distribution", "spread", "source", "note"]
    note = "Each is centred on the parameter's value. All others, prices included, are held fixed."
    return Table("Priors", header, rows, (0, 1, 2, 3, 4), note)


def provenance(task: Task) -> Table:
    def flat(prefix: str, value: Any) -> Iterator[list[str]]:
        if isinstance(value, dict):
            for key, inner in value.items():
                yield from flat(f"{prefix} {key}".strip(), inner)
        elif isinstance(value, list) and any(isinstance(each, dict | str) for each in value):
            for inner in value:
                yield from flat(prefix, inner)
        else:
            yield [prefix, value if isinstance(value, str) else json.dumps(value)]

    return Table(
        "Where the scenario came from", [], list(flat("", task.scenario.provenance)), (0, 1)
    )


def thresholds(task: Task) -> tuple[str, list[Table]]:
    """R0 in a sentence, then each lever's critical level and the equilibria."""
    number, critical = r0(task), critical_levels(task)
    sentence = (
        f"With nothing done, R0 is {amount(number, 3) if math.isfinite(number) else 'infinite'}: "
        f"infection brought into a susceptible population {'spreads' if number > 1 else 'fades'}."
    )
    levers = [
        [
            *(name, lever.description, f"{settings.low:g} to {settings.high:g}", lever.unit),
            "none in range" if critical[name] is None else amount(critical[name], 3),
        ]
        for (name, lever), settings in zip(task.model.levers.items(), task.levers, strict=True)
    ]
    states = []
    for each in equilibria(task):
        state = np.array(list(each.state.values()))
        shares = [percent(float(human_share(task, state, role))) for role in _ROLES]
        kind = each.kind if each.isolated else f"{each.kind} (one of a continuum)"
        states.append([kind, "stable" if each.stable else "unstable", *shares])
    return sentence, [
        Table(
            "Levers",
            ["lever", "meaning", "range", "unit", "level that alone brings R0 to 1"],
            levers,
            (0, 1, 2, 3),
        ),
        Table(
            "Equilibria with nothing done",
            ["kind", "stability", "susceptible", "infected"],
            states,
            (0, 1),
            "R0 and the equilibria leave out seasons and infection from outside.",
        ),
    ]
