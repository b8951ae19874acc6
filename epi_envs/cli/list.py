"""`epi-envs list`: the environments, or all about one."""

from typing import TYPE_CHECKING, Any

import click

from epi_envs.cli.output import json_option, print_json, print_table
from epi_envs.cli.task_options import task_options
from epi_envs.envs.registry import ENTRIES, Registration, declaration, find
from epi_envs.errors import InputError

if TYPE_CHECKING:
    from epi_envs.engine.problem.declaration import Model
    from epi_envs.engine.problem.task import Task

# With more compartments, those that are empty in every equilibrium share a row.
_MOST_ROWS = 12


@click.command()
@click.argument("env", required=False)
@task_options
@json_option
def command(env: str | None, keywords: dict[str, Any], as_json: bool) -> None:
    """List the environments and shipped agents, or describe ENV.

    For ENV (a name, an id or module:Id) it shows scenarios, levers, rewards, equations, parameters
    with units and sources, R0 and equilibria.
    """
    if env is None and keywords:
        raise InputError(
            "--scenario, --param and the like apply to one environment. Name it, as in "
            "`epi-envs list malaria --scenario paper`."
        )
    if env is None:
        everything = _overview()
        print_json(everything) if as_json else _print_overview(everything)
        return
    entry = find(env)
    task = entry.task(**keywords)
    details = _details(entry, task)
    print_json(details) if as_json else _print_details(details, task)


def _overview() -> dict[str, Any]:
    from epi_envs.engine.problem.scenario import scenario_names

    environments = []
    for entry in ENTRIES.values():
        model = declaration(entry.model)
        about = {"title": model.title, "presets": entry.presets, "scenarios": scenario_names(model)}
        environments.append({"name": entry.name, "id": entry.id, **about})
    return {"environments": environments, "agents": _agents(list(ENTRIES))}


def _details(entry: Registration, task: "Task") -> dict[str, Any]:
    from epi_envs.engine.problem import printing
    from epi_envs.papers import description

    model = task.model
    forms = [name for name, each in ENTRIES.items() if each.model == entry.model]
    return {
        "name": entry.name,
        "id": entry.id,
        "title": model.title,
        "reference": model.reference,
        "time_unit": model.time_unit,
        "health_unit": model.health_unit,
        "scenario": task.scenario_name,
        "scenarios": description.scenarios(model),
        "levers": description.levers(task),
        "reward": task.reward,
        "rewards": description.rewards(model),
        "equations": printing.dynamics(model),
        "parameters": description.parameters(task),
        "series": description.series(task),
        **description.thresholds(task),
        "agents": _agents(forms if not entry.presets else [entry.name]),
    }


def _agents(envs: list[str]) -> list[dict[str, Any]]:
    from epi_envs.policies.agent import all_shipped

    return [
        {"env": agent.card.env, "algorithm": agent.algorithm, "folder": str(agent.folder)}
        for agent in all_shipped()
        if agent.card.env in envs
    ]


def _print_overview(everything: dict[str, Any]) -> None:
    rows = []
    for each in everything["environments"]:
        agents = [a["algorithm"] for a in everything["agents"] if a["env"] == each["name"]]
        about = "  with " + ", ".join(each["presets"]) if each["presets"] else each["title"]
        scenarios = "" if each["presets"] else ", ".join(each["scenarios"])
        rows.append([each["name"], each["id"], about, scenarios, ", ".join(agents) or "-"])
    header = ["environment", "Gymnasium id", "about", "scenarios", "shipped agents"]
    print_table(header, rows, left=range(5))
    click.echo("\n`epi-envs list ENV` shows one environment's levers, parameters and R0.")


def _print_details(details: dict[str, Any], task: "Task") -> None:
    from epi_envs.engine.problem.printing.groups import grouped
    from epi_envs.papers.description import choices, priced_in, span

    def section(title: str, header: list[str], rows: list[list[str]], right: int = -1) -> None:
        click.echo()
        print_table(header, rows, title, left=[i for i in range(len(header)) if i != right])

    click.echo(f"{details['name']} ({details['id']}): {details['title']}")
    if details["reference"]:
        click.echo(f"After {details['reference']}.")
    unit, scenario = details["time_unit"], details["scenario"]
    rows = [
        [name, span(s["steps"], s["step_length"], unit), s["reward"], s["description"]]
        for name, s in details["scenarios"].items()
    ]
    section("Scenarios", ["name", "horizon", "reward", "about"], rows)
    levers = grouped(task.model, details["levers"])
    rows = [[name, x["unit"], choices(x), x["description"]] for name, x in levers.items()]
    section(f"Levers in {scenario}", ["name", "unit", "levels", "about"], rows)
    section("Rewards", ["name", "about"], [list(each) for each in details["rewards"].items()])
    click.echo("\n".join([f"\nEquations, with t in {unit}s", *details["equations"]]))
    rows = [
        [name, p["value"].replace(" / ", "\n"), priced_in(p), p["source"], _about(p)]
        for name, p in grouped(task.model, details["parameters"]).items()
    ]
    section(f"Parameters in {scenario}", ["name", "value", "unit", "source", "about"], rows, 1)
    if details["series"]:
        rows = [
            [name, _course(s), s["unit"], s["source"], s["description"]]
            for name, s in details["series"].items()
        ]
        section(f"Series in {scenario}", ["name", "values", "unit", "source", "about"], rows)
    _print_thresholds(details, task.model)
    agents = ", ".join(f"{a['algorithm']} ({a['env']})" for a in details["agents"])
    click.echo(f"\nShipped agents: {agents or 'none'}.")


def _about(parameter: dict[str, Any]) -> str:
    return "; ".join(filter(None, (parameter["description"], parameter["note"])))


def _course(series: dict[str, Any]) -> str:
    times, values = series["times"], series["values"]
    return (
        f"{len(values):,} from {min(values):g} to {max(values):g}, for t = {times[0]:g} to "
        f"{times[-1]:g}, {'interpolated' if series['interpolate'] else 'held'}"
    ) + (f", repeated every {series['repeat']:g}" if series["repeat"] else "")


def _print_thresholds(details: dict[str, Any], model: "Model") -> None:
    from epi_envs.engine.problem.declaration import FEW_STRATA
    from epi_envs.engine.problem.printing.groups import named_together

    sentence, *notes = details["r0_notes"]
    click.echo(f"\n{sentence}")
    levels = details["critical_levels"] if details["r0_exists"] else {}
    for name, level in levels.items():
        if level is not None:
            click.echo(f"  {name} alone holds it at 1 or less from {level:.5g}.")
    if weak := named_together(model, (name for name, level in levels.items() if level is None)):
        click.echo(f"  Cannot bring it to 1 alone, within its range: {', '.join(weak)}.")
    for text in notes:
        click.echo(text)
    click.echo()
    if found := details["equilibria"]:
        states: list[dict[str, float]] = [{} for _ in found]
        for state, each in zip(states, found, strict=True):
            for name, count in each["state"].items():
                group = model.compartments[name].group
                many = group in model.groups and model.groups[group].size > FEW_STRATA
                row = f"{group}, in all strata" if many else name
                state[row] = state.get(row, 0) + count
        names = dict.fromkeys(name for state in states for name in state)
        rows = [
            [name, *(f"{state[name]:,.1f}" if name in state else "-" for state in states)]
            for name in names
            if len(names) <= _MOST_ROWS or any(state.get(name, 0) >= 0.05 for state in states)
        ]
        if len(rows) < len(names):
            rows.append(["all others", *["0.0"] * len(found)])
        rows.append(["stability", *("stable" if e["stable"] else "unstable" for e in found)])
        print_table(["", *(e["kind"] for e in found)], rows, "Equilibria")
    click.echo("\n".join(details["equilibria_notes"]))
