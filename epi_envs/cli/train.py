"""`epi-envs train`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from epi_envs.cli.output import INTERRUPTED, json_option, note, print_json, print_table
from epi_envs.cli.task_options import task_options
from epi_envs.cli.training_options import training_options
from epi_envs.errors import InputError, SolverError
from epi_envs.shell import command_line
from epi_envs.text.formatting import number, share

if TYPE_CHECKING:
    from epi_envs.training.trainer import Outcome


@click.command()
@click.option("--env", metavar="NAME", help="A name from `epi-envs list`, an id, or MODULE:ID.")
@click.option("--algo", metavar="[ppo|dqn|sac|apg]", help="By default ppo.")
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
    from epi_envs.api.training import finished, prepared

    os.environ.setdefault("PJRT_NPROC", "1")  # JAX's further threads would only wait for each other
    run = prepared(env, resume, **given)
    folder, target = run.folder, ["--env", env] if env and ":" in env else []
    again = command_line("epi-envs", "train", "--resume", folder, *target)
    watch = command_line("tensorboard", "--logdir", folder)
    note(f"Training {run.recipe.algorithm.upper()} on {run.recipe.env} in {folder}")
    note(f"Watch it with: {watch}")
    try:
        outcome = finished(run)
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
        flags = ("--env", env or run.recipe.env, "--run", folder)
        click.echo(f"\nNext:\n  {command_line('epi-envs', 'evaluate', *flags)}\n  {watch}")
    if line := _over_priors(outcome):
        click.echo(f"\n{line}", err=as_json)


def _over_priors(outcome: "Outcome") -> str:
    """An agent that met one set of values may be worth nothing under any other."""
    from epi_envs.engine.problem.seeds import Purpose, seed_for
    from epi_envs.report.opening import over_priors
    from epi_envs.report.priors import PriorCheck

    task = outcome.agent.task()
    if task.randomize:
        return ""
    check = PriorCheck(task, seed_for(Purpose.VALIDATION))
    if not check.has_priors:
        return (
            "The agent met only the scenario's own values, and there are no priors to test it on."
        )
    if not check.is_quick:
        return "The agent met only the scenario's own values, and was not tested on others."
    try:
        return over_priors(task, "The agent", check.of(outcome.agent))
    except (InputError, SolverError) as error:
        return f"The agent could not be played over the priors: {error}"


def _summarise(outcome: "Outcome") -> None:
    from epi_envs.api.training import standings

    card, baselines = outcome.agent.card, outcome.baselines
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
                *([number(-row.objective, 6)] if own else []),
                number(row.net_cost, 6),
                share(row.score),
                share(row.gain),
            ]
            for name, row in standings(outcome).items()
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
