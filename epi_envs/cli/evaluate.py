"""`epi-envs evaluate`: agents beside the baselines and the optimum, with a report."""

from __future__ import annotations

import shutil
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from rich.console import Console
from rich.text import Text

from epi_envs.cli.output import json_option, note, print_json, print_table
from epi_envs.cli.table_options import table_options
from epi_envs.cli.task_options import task_options
from epi_envs.errors import InputError

if TYPE_CHECKING:
    from epi_envs.analysis.evaluation import Evaluation
    from epi_envs.engine.problem.task import Task
    from epi_envs.policies.policy import Policy
    from epi_envs.tables import TableOptions

_DRAWS = 1000
_PATH = click.Path(path_type=Path)


@click.command("evaluate")
@click.option("--env", metavar="NAME", help="Environment. By default, that of the first --run.")
@click.option("--run", "runs", multiple=True, type=_PATH, metavar="DIR",
              help="A run or an agent's folder. Repeatable.")  # fmt: skip
@click.option("--schedule", "schedules", multiple=True, type=_PATH, metavar="FILE",
              help="A table with a column a lever and a row a step. Repeatable.")  # fmt: skip
@task_options
@click.option("--episodes", type=int, help="Episodes of an uncertain task.  [default: 20]")
@click.option("--seed", type=int, default=0, show_default=True, help="Picks episodes and draws.")
@click.option("--skip", multiple=True, metavar="POLICY", help="Leave out, as mpc. Repeatable.")
@click.option("--each-lever", is_flag=True, help="Add the best plan for each lever used alone.")
@click.option("--draws", type=int,
              help=f"For the sensitivity analysis; 0 for none.  [default: {_DRAWS}]")  # fmt: skip
@click.option("--frontier", is_flag=True, help="Find the best plan at 0 to 8 times the wtp.")
@click.option("--frontier-wtp", "wtps", multiple=True, type=float, metavar="WTP",
              help="Find it at this wtp instead. Repeatable.")  # fmt: skip
@click.option("--out", type=_PATH, metavar="DIR", help="[default: a new folder under reports/]")
@click.option("--no-report", is_flag=True, help="Write no files, and by default make no draws.")
@table_options
@json_option
def command(
    env: str | None,
    runs: tuple[Path, ...],
    schedules: tuple[Path, ...],
    keywords: dict[str, Any],
    episodes: int | None,
    seed: int,
    skip: tuple[str, ...],
    each_lever: bool,
    draws: int | None,
    frontier: bool,
    wtps: tuple[float, ...],
    out: Path | None,
    no_report: bool,
    table_options: TableOptions,
    as_json: bool,
) -> None:
    """Compare agents with the baselines and the optimum, and write a report."""
    from epi_envs.analysis.comparison import compare
    from epi_envs.analysis.evaluation import Evaluation
    from epi_envs.analysis.sensitivity import check_draws
    from epi_envs.report.folder import REPORTS, check_folder, fresh_folder

    notes: list[str] = []
    name, task, policies = _contestants(env, runs, keywords, notes)
    policies |= _schedules(task, schedules, table_options, notes)
    if draws is None:
        draws = 0 if no_report else _DRAWS
    if draws:
        check_draws(draws)
    for wtp in wtps:
        task.with_params({"wtp": wtp})
    if no_report and out:
        raise InputError("--no-report writes nothing, so --out has no use. Leave one out.")
    if not no_report:
        from epi_envs.report import page as report

        check_folder(out or REPORTS, report.FILES if out else ())

    with Console(stderr=True, quiet=not sys.stderr.isatty()).status("") as status:
        comparison = compare(
            task, policies, episodes, seed,
            skip=[part.strip() for given in skip for part in given.split(",")],
            each_lever=each_lever,
            progress=lambda policy: status.update(Text(f"Playing {policy}")),
        )  # fmt: skip
        comparison.notes[:0] = notes
        evaluation = Evaluation(comparison)
        if draws:
            status.update("Varying the parameters")
            evaluation.add_sensitivity(draws)
        if frontier or wtps:
            status.update("Finding the frontier")
            evaluation.add_frontier(wtps)
        status.update("Writing the report")
        page = None if no_report else report.write_report(evaluation, out or fresh_folder(name))

    for text in comparison.notes:
        note(f"Note: {text}")
    if as_json:
        print_json({"env": name, **evaluation.as_json(), "report": page and str(page)})
    else:
        _summarise(name, evaluation)
        if page:
            click.echo(f"\nReport: {page}")


def _contestants(
    env: str | None, runs: tuple[Path, ...], keywords: dict[str, Any], notes: list[str]
) -> tuple[str, Task, dict[str, Policy]]:
    from epi_envs.analysis.contestants import named_agents, trained_task
    from epi_envs.envs.registry import find
    from epi_envs.policies.agent import open_agent

    entry = None if env is None else find(env)
    agents = [open_agent(run) for run in runs]
    if agents:
        task = trained_task(agents[0], entry, keywords)
        same = task.fingerprint == agents[0].task().fingerprint
        changed = "" if same else ", changed by the flags given"
        notes.append(f"This is the task that {runs[0]} was trained on{changed}.")
    elif entry:
        task = entry.task(**keywords)
    else:
        raise InputError("Give --env NAME, or --run DIR. `epi-envs list` shows the environments.")
    name = entry.name if entry else agents[0].card.env
    return name, task, {**named_agents(task, agents, notes)}


def _schedules(
    task: Task, files: tuple[Path, ...], options: TableOptions, notes: list[str]
) -> dict[str, Policy]:
    if not files:
        return {}
    from epi_envs.analysis.contestants import checked_schedule, distinct_names
    from epi_envs.tables import read_schedule

    unique = {file.resolve(): file for file in files}
    stems = [path.with_suffix("") if path.name else path for path in unique]
    places = stems if len(set(stems)) == len(stems) else list(unique)
    policies: dict[str, Policy] = {}
    names = distinct_names(["schedule"] * len(unique), places)
    for name, file in zip(names, unique.values(), strict=True):
        levels, remarks = read_schedule(file, list(task.model.levers), options)
        notes += remarks
        policies[name] = checked_schedule(task, levels, str(file), notes)
    return policies


def _summarise(name: str, evaluation: Evaluation) -> None:
    from epi_envs.report import tables
    from epi_envs.report.wording import answer

    comparison, task = evaluation.comparison, evaluation.comparison.task
    facts = [name, f"scenario {task.scenario_name}", f"reward {task.reward}"]
    if task.budget is not None:
        facts.append(f"budget {task.budget:g}")
    if task.uncertain:
        facts.append(f"{comparison.episodes:,} episode(s) from seed {comparison.seed}")
    click.echo(", ".join(facts) + "\n")
    for make in (tables.policy_table, tables.paired_table, tables.frontier_table):
        if table := make(evaluation):
            print_table(table.header, table.rows, table.title, table.left)
            click.echo(f"{table.note}\n" if table.note else "")
    width = min(shutil.get_terminal_size((100, 0)).columns, 100)
    for sentence in answer(evaluation):
        click.echo(textwrap.fill(sentence, width, break_on_hyphens=False))
