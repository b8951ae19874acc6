"""`epi-envs evaluate`: agents beside the baselines and the optimum, with a report."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from epi_envs.cli.output import json_option, note, print_json, print_table, print_wrapped
from epi_envs.cli.table_options import table_options
from epi_envs.cli.task_options import task_options
from epi_envs.errors import InputError

if TYPE_CHECKING:
    from epi_envs.analysis.evaluation import Evaluation
    from epi_envs.engine.problem.task import Task
    from epi_envs.policies.agent import Agent

_PATH = click.Path(path_type=Path)


@click.command("evaluate")
@click.option("--env", metavar="NAME", help="Environment. By default, that of the first --run.")
@click.option("--run", "runs", multiple=True, type=_PATH, metavar="DIR",
              help="A run or an agent's folder. Repeatable.")  # fmt: skip
@click.option("--policy", "policies", multiple=True, metavar="MODULE:NAME|FILE",
              help="Your function or model, a saved rule or plan, or a baseline's name. "
                   "Repeatable.")  # fmt: skip
@click.option("--wrappers", metavar="MODULE:NAME", help="What wraps the environment of --policy.")
@click.option("--schedule", "schedules", multiple=True, type=_PATH, metavar="FILE",
              help="A table of levels, by lever and step or time. Repeatable.")  # fmt: skip
@task_options
@click.option("--episodes", type=int,
              help="Of an uncertain task.  [default: 200, or fewer for a large model]")  # fmt: skip
@click.option("--seed", type=int, default=0, show_default=True, help="Picks episodes and draws.")
@click.option("--skip", multiple=True, metavar="POLICY", help="Leave out, as mpc. Repeatable.")
@click.option("--stages", type=int, help="The most stages of the plan `staged`.  [default: 4]")
@click.option("--rules", type=int, help="The most rows of the table `rule`.  [default: 8]")
@click.option("--each-lever", is_flag=True, help="Add the best plan for each lever used alone.")
@click.option(
    "--draws", type=int, help="For the sensitivity analysis; 0 for none.  [default: 1000]"
)
@click.option("--frontier", is_flag=True, help="Find the best plan at 0 to 8 times the wtp.")
@click.option("--frontier-wtp", "wtps", multiple=True, type=float, metavar="WTP",
              help="Find it at this wtp instead. Repeatable.")  # fmt: skip
@click.option("--out", type=_PATH, metavar="DIR", help="[default: a new folder under reports/]")
@click.option("--no-report", is_flag=True, help="Write no files, and by default make no draws.")
@click.option("--no-cache", is_flag=True, help="Neither read nor store the baselines' results.")
@table_options
@json_option
def command(
    env: str | None,
    runs: tuple[Path, ...],
    policies: tuple[str, ...],
    wrappers: str | None,
    schedules: tuple[Path, ...],
    keywords: dict[str, Any],
    frontier: bool,
    wtps: tuple[float, ...],
    out: Path | None,
    no_report: bool,
    no_cache: bool,
    as_json: bool,
    **given: Any,
) -> None:
    """Compare policies with the baselines and the optimum, and write a report."""
    from epi_envs.api.evaluation import evaluate
    from epi_envs.api.policies import imported
    from epi_envs.report.folder import REPORTS, check_folder, fresh_folder

    name, task, agents, notes = _task(env, runs, keywords)
    if no_report and out:
        raise InputError("--no-report writes nothing, so --out has no use. Leave one out.")
    if not no_report:
        from epi_envs.report.page import FILES

        check_folder(out or REPORTS, FILES if out else ())

    given |= {"wrappers": imported(wrappers) if wrappers else None, "frontier": wtps or frontier}
    result = evaluate(task, [*agents, *schedules, *policies], cache=not no_cache, **given)
    result.notes[:0] = notes
    page = None if no_report else result.write_report(out or fresh_folder(name))

    for text in result.notes:
        note(f"Note: {text}")
    if as_json:
        print_json({"env": name, **result.evaluation.as_json(), "report": page and str(page)})
    else:
        _summarise(name, result.evaluation)
        if page:
            click.echo(f"\nReport: {page}")


def _task(
    env: str | None, runs: tuple[Path, ...], keywords: dict[str, Any]
) -> tuple[str, Task, list[Agent], list[str]]:
    from epi_envs.api.evaluation import trained_task
    from epi_envs.envs.registry import find
    from epi_envs.policies.agent import open_agent

    entry = None if env is None else find(env)
    agents = [open_agent(run) for run in runs]
    if not agents:
        if entry is None:
            raise InputError(
                "Give --env NAME, or --run DIR. `epi-envs list` shows the environments."
            )
        return entry.name, entry.task(**keywords), [], []
    task, notes = trained_task(agents[0], entry, keywords), []
    if entry and agents[0].task().fingerprint != find(agents[0].card.env).task().fingerprint:
        notes.append(
            f"Where no flag sets them, the settings are those of {runs[0]}, not the defaults."
        )
    return entry.name if entry else agents[0].card.env, task, agents, notes


def _summarise(name: str, evaluation: Evaluation) -> None:
    from epi_envs.api.result import heading
    from epi_envs.report import tables
    from epi_envs.report.opening import answer

    click.echo(heading(name, evaluation) + "\n")
    for make in (tables.policy_table, tables.paired_table, tables.frontier_table):
        if table := make(evaluation):
            print_table(table.header, table.rows, table.title, table.left)
            click.echo(f"{table.note}\n" if table.note else "")
    for sentence in answer(evaluation):
        print_wrapped(sentence, break_on_hyphens=False)
