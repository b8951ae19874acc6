"""Rewrites the model pages' generated parts: `python -m epi_envs.papers.pages docs/models`."""

import sys
from collections.abc import Iterable
from math import prod
from pathlib import Path
from typing import Any

from epi_envs.engine.problem import printing
from epi_envs.engine.problem.declaration import InStratum, part_name
from epi_envs.engine.problem.observation import observations
from epi_envs.engine.problem.printing import groups
from epi_envs.engine.problem.scenario import scenario_names
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import symbol
from epi_envs.envs.registry import BUILT_IN, declaration, make_task
from epi_envs.files import write_text
from epi_envs.papers import description
from epi_envs.papers.markdown import filled, table

Tasks = dict[str, Task]

_SPREADS = {"normal": "sd", "lognormal": "sd of log", "uniform": "half-width"}


def refreshed(env: str, page: str) -> str:
    """`page` with its generated parts made afresh from the declaration and scenarios of `env`."""
    model = declaration(env)
    names = sorted(scenario_names(model), key=lambda name: (name != "paper", name != "default"))
    tasks = {name: make_task(env, scenario=name) for name in names}
    return filled(page, lambda name: PARTS[name](tasks))


def _equations(tasks: Tasks) -> str:
    model = tasks["default"].model
    compartments = {
        name: {"description": c.description, "role": "counter" if c.is_counter else c.role}
        for name, c in model.compartments.items()
    }
    grouped = groups.grouped(model, compartments)
    rows = [[f"`{name}`", c["description"], c["role"]] for name, c in grouped.items()]
    return "\n\n".join(
        [
            table(["Compartment", "Meaning", "Role"], rows),
            f"Compartments are head counts, and t is in {model.time_unit}s.",
            _code(printing.dynamics(model)),
        ]
    )


def _actions(tasks: Tasks) -> str:
    levers = {n: groups.grouped(t.model, description.levers(t)) for n, t in tasks.items()}
    rows = [
        [
            f"`{name}`",
            lever["description"],
            lever["unit"],
            *_ditto([description.choices(each[name]) for each in levers.values()]),
        ]
        for name, lever in levers["default"].items()
    ]
    task = tasks["default"]
    order = "in row-major order over the levers" if len(rows) > 1 else "in this order"
    space = f"`Discrete({prod(task.choices)})`, {order}"
    if task.multi_discrete:
        space = f"`MultiDiscrete({task.choices})`, with one choice for each lever"
    return (
        f"{table(['Lever', 'Meaning', 'Unit', *_quoted(tasks)], rows)}\n\n"
        f"The action space is {space}. With `continuous=True` it is "
        f"`Box(-1, 1, ({len(task.levers)},))`, mapped linearly onto the same ranges."
    )


def _observations(tasks: Tasks) -> str:
    task = tasks["default"]
    model, unused = task.model, symbol("@unused")
    meanings = {n: f"`{printing.as_text(own.value, model)}`" for n, own in model.observed.items()}
    for name, compartment in model.compartments.items():
        share = f"share of the {compartment.species} population"
        meanings[name] = "count / (count + population)" if compartment.is_counter else share
        meanings[f"log_{name}"] = "logarithm of that share, with 1e-9 at −1 and 1 at 1"
    for name, report in model.reports.items():
        meanings[f"{name}_load"] = f"{report.description}, as a multiple of the capacity"
    meanings |= dict.fromkeys(model.levers, "the lever's level, as a share of its range")
    meanings["time"] = "share of the horizon that has passed"
    entries: dict[tuple[str, str], list[str]] = {}
    for name, entry in observations(task, {}, {}, unused, 1, {}).items():
        meaning = meanings[name].replace(f" ({entry.label})", "")
        for dimension, label in entry.stratum:
            meaning = meaning.replace(f"[{label}", f"[{dimension}")
        about = meaning, f"{entry.low:g} to {entry.high:g}"
        entries.setdefault(about, []).append(_general(name, entry))
    rows = [[", ".join(_quoted(dict.fromkeys(x))), *about] for about, x in entries.items()]
    return table(["Entries", "Value", "Clipped to"], rows)


def _general(name: str, part: InStratum) -> str:
    """`S_0_19`, `S_20_49` and so on become `S_<age>`."""
    for dimension, label in part.stratum:
        name = name.replace(part_name("", label), f"_<{dimension}>")
    return name


def _rewards(tasks: Tasks) -> str:
    model = tasks["default"].model
    rows = [[f"`{name}`", about] for name, about in description.rewards(model).items()]
    return "\n\n".join(
        [
            table(["Reward", "Meaning"], rows),
            f"Costs are in `{model.currency}` and health in {model.health_unit}s, per "
            f"{model.time_unit} and for the whole population.",
            _code(printing.costs(model) + printing.rewards(model)),
        ]
    )


def _scenarios(tasks: Tasks) -> str:
    columns = [_scenario_facts(task) for task in tasks.values()]
    rows = [[fact, *(column[fact] for column in columns)] for fact in columns[0]]
    about = [f"- `{name}`: {task.scenario.description}" for name, task in tasks.items()]
    return "\n".join([*about, "", table(["", *_quoted(tasks)], rows)])


def _scenario_facts(task: Task) -> dict[str, str]:
    scenario, found = task.scenario, description.thresholds(task)
    seen = scenario.surveillance
    stability = {True: "stable", False: "unstable"}
    critical: dict[str, dict[str, None]] = {}
    for name, at in found["critical_levels"].items():
        its = critical.setdefault(_general(name, task.model.levers[name]), {})
        its["beyond its range" if at is None else f"{at:.4g}"] = None
    return {
        "Horizon": description.span(scenario.steps, scenario.step_length, task.model.time_unit),
        "Reward": f"`{scenario.reward}`",
        "Past actions observed": "yes" if scenario.observe_past_actions else "no",
        "Named policies": ", ".join(
            _quoted([*scenario.policies, *scenario.priorities, *scenario.rules])
        )
        or "none",
        "Under `surveillance`": f"{seen.reporting:.0%} of infections reported, {seen.delay} "
        f"step{'s' * (seen.delay != 1)} late",
        "R0, doing nothing": f"{found['r0']:.4g}",
        **{f"`{name}` alone brings R0 to 1 at": ", ".join(its) for name, its in critical.items()},
        "Equilibria, doing nothing": ", ".join(
            f"{each['kind']} ({stability[each['stable']]})" for each in found["equilibria"]
        ),
    }


def _parameters(tasks: Tasks) -> str:
    columns = [groups.grouped(t.model, description.parameters(t)) for t in tasks.values()]
    rows = [
        [f"`{name}`", p["description"], p["unit"], *_ditto([_valued(c[name]) for c in columns])]
        for name, p in columns[0].items()
    ]
    return table(["Parameter", "Meaning", "Unit", *_quoted(tasks)], rows)


def _valued(parameter: dict[str, Any]) -> str:
    source = ": ".join(filter(None, (parameter["source"], parameter["note"])))
    return f"{parameter['value']} ({source})"


def _prices(tasks: Tasks) -> str:
    task = tasks["default"]
    rows = []
    for name, p in description.parameters(task).items():
        if not (p["currency"] or name in task.ranges):
            continue
        year = str(p["year"] or "not stated") if p["currency"] else ""
        ends = "none"
        if span := task.ranges.get(name):
            source = ": ".join(filter(None, (span.source, span.note)))
            ends = f"{span.low:,.6g} to {span.high:,.6g} ({source})"
        rows.append([f"`{name}`", f"{p['value']:,.10g}", p["unit"], year, ends])
    header = ["Price or weight in `default`", "Value", "Unit", "Year of the price"]
    return table([*header, "Range in the sensitivity analysis"], rows)


def _priors(tasks: Tasks) -> str:
    rows: dict[tuple[str, ...], list[str]] = {}
    for scenario, task in tasks.items():
        for name, prior in task.scenario.priors.items():
            spread = f"{prior.distribution}, {_SPREADS[prior.distribution]} {prior.spread:.4g}"
            source = ": ".join(filter(None, (prior.source, prior.note)))
            rows.setdefault((f"`{name}`", spread, source), []).append(scenario)
    return table(
        ["Parameter", "Distribution", "Source", "Scenarios"],
        [[*row, ", ".join(_quoted(names))] for row, names in rows.items()],
    )


def _ditto(cells: list[str]) -> list[str]:
    return ["same" if i and cell == cells[i - 1] else cell for i, cell in enumerate(cells)]


def _quoted(names: Iterable[str]) -> list[str]:
    return [f"`{name}`" for name in names]


def _code(lines: list[str]) -> str:
    return "\n".join(["```text", *lines, "```"])


PARTS = {
    "equations": _equations,
    "actions": _actions,
    "observations": _observations,
    "rewards": _rewards,
    "scenarios": _scenarios,
    "parameters": _parameters,
    "prices": _prices,
    "priors": _priors,
}

if __name__ == "__main__":
    for env in BUILT_IN:
        path = Path(*sys.argv[1:] or ["docs/models"], f"{env}.md")
        write_text(path, refreshed(env, path.read_text(encoding="utf-8")))
