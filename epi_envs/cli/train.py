"""`epi-envs train`."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from epi_envs.cli.output import (
    INTERRUPTED,
    json_option,
    note,
    number,
    print_json,
    print_table,
    share,
)
from epi_envs.cli.task_options import task_options
from epi_envs.cli.training_options import training_options
from epi_envs.errors import InputError

if TYPE_CHECKING:
    from epi_envs.policies.agent import Agent, Measured
    from epi_envs.training.runs import Run
    from epi_envs.training.trainer import Listener, Outcome

_LINES_WITHOUT_TERMINAL = 10


@click.command()
@click.option("--env", metavar="NAME", help="A name from `epi-envs list`, an id, or MODULE:ID.")
@click.option("--algo", metavar="[ppo|dqn|sac]", help="By default ppo.")
@click.option("--seed", type=int, help="By default 0.")
@click.option("--out", type=Path, metavar="DIR", help="A new or empty folder. By default in runs/.")
@click.option("--resume", type=Path, metavar="DIR", help="Continue this run from its checkpoint.")
@click.option(
    "--init",
    metavar="AGENT",
    help="Start from a run, an agent's folder, or the agent shipped for an environment.",
)
@training_options
@task_options
@json_option
def command(env: str | None, resume: Path | None, as_json: bool, **given: Any) -> None:
    """Train an agent, and keep its best checkpoint."""
    run = _resumed(resume, env, given) if resume else _started(env, **given)
    folder = shlex.quote(str(run.folder))
    target = f" --env {shlex.quote(env)}" if env and ":" in env else ""
    again = f"epi-envs train --resume {folder}{target}"
    note(f"Training {run.recipe.algorithm.upper()} on {run.recipe.env} in {run.folder}")
    note(f"Watch it with: tensorboard --logdir {folder}")
    try:
        from epi_envs.training.trainer import train

        with _progress(run.recipe.steps) as listener:
            outcome = train(run, listener)
    except KeyboardInterrupt:
        note(f"\nStopped. Continue from the last checkpoint with: {again}")
        sys.exit(INTERRUPTED)
    except OSError as error:
        note(f"Error: cannot write in {folder}: {error.strerror}. Mend that, then run: {again}")
        sys.exit(1)
    for text in outcome.baselines.notes:
        note(text)
    if as_json:
        timing = {"seconds": outcome.progress.seconds, "cpu_seconds": outcome.progress.cpu_seconds}
        measured = outcome.agent.card.measured.model_dump()
        print_json({"run": str(run.folder), "steps": run.recipe.steps, **timing, **measured})
    else:
        _summarise(outcome)
        click.echo(
            f"\nNext:\n  epi-envs evaluate --env {shlex.quote(env or run.recipe.env)} "
            f"--run {folder}\n  tensorboard --logdir {folder}"
        )


def _started(
    env: str | None,
    algo: str | None,
    seed: int | None,
    out: Path | None,
    init: str | None,
    changes: dict[str, Any],
    keywords: dict[str, Any],
) -> "Run":
    from epi_envs.policies.agent import load_agent
    from epi_envs.training.runs import create_run, recipe_for

    if not env:
        raise InputError("Name an environment, as in --env sir-stringency, or a run to --resume.")
    agent: Agent | None = load_agent(init, algo or "ppo") if init else None
    algorithm = (algo or (agent.algorithm if agent else "ppo")).lower()
    return create_run(recipe_for(env, keywords, algorithm, seed or 0, changes, agent), out, agent)


def _resumed(folder: Path, env: str | None, given: dict[str, Any]) -> "Run":
    from epi_envs.envs.registry import find
    from epi_envs.training.runs import open_run

    if any(value not in (None, (), {}) for value in given.values()):
        raise InputError(
            "--resume continues a run as it was set up, and takes no other settings. To train "
            f"further or differently, start a new run with --init {folder}."
        )
    run = open_run(folder)
    if env and find(env).name != run.recipe.env:
        raise InputError(f"{folder} is a run of {run.recipe.env}, not {env}. Leave --env out.")
    run.recipe.task()
    return run


@contextmanager
def _progress(total: int) -> Iterator["Listener"]:
    """A bar with the time left, or in a log a line now and then."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = (BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), "left  {task.description}")
    with Progress(
        *columns, console=console, disable=not console.is_terminal, refresh_per_second=4
    ) as bar:
        task = bar.add_task("finding the baselines", total=total)
        lines = -1

        def listen(steps: int, best: "Measured") -> None:
            nonlocal lines
            text = f"best net cost {number(best.net_cost)}"
            text += "" if best.gain is None else f", gain {best.gain:.3f}"
            if lines < 0:  # the steps before a resume say nothing of the speed
                bar.reset(task, completed=steps)
            bar.update(task, completed=steps, description=text)
            due = steps * _LINES_WITHOUT_TERMINAL // total
            left = bar.tasks[0].time_remaining
            if due > lines and left and not console.is_terminal:
                note(f"{steps / total:4.0%}  {left:.0f} s left  {text}")
            lines = due

        yield listen


def _summarise(outcome: "Outcome") -> None:
    card, baselines = outcome.agent.card, outcome.baselines
    rows = {name: baselines.measure(played) for name, played in baselines.played.items()}
    rows[card.algorithm] = card.measured
    own = baselines.fixed.task.equations.own_reward
    model, episodes = baselines.fixed.task.model, card.measured.episodes
    click.echo(
        f"\nTrained for {card.steps:,} steps in {outcome.progress.seconds:.0f} s. The best "
        f"checkpoint is that of step {card.chosen_at_step:,}.\n"
    )
    print_table(
        [
            "policy",
            *(["return"] if own else []),
            f"net cost ({model.currency} a head)",
            "score",
            "gain",
        ],
        (
            [
                name,
                *([number(-row.objective)] if own else []),
                number(row.net_cost),
                share(row.score),
                share(row.gain),
            ]
            for name, row in sorted(rows.items(), key=lambda entry: -entry[1].objective)
        ),
    )
    click.echo(
        "\nScore is 0 for doing nothing, gain is 0 for the best fixed levels. Both are 1 at best."
    )
    if episodes > 1:
        click.echo(
            f"The checkpoint was chosen on these {episodes} episodes. `evaluate` plays unseen ones."
        )
    elif (card.measured.score or 0) > 1 + 1e-6:
        click.echo("The agent beats the best plan found, which `evaluate` will improve.")
