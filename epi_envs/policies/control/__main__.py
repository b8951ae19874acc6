"""`python -m epi_envs.policies.control` rebuilds the stored plans."""

import click

from epi_envs.envs.registry import BUILT_IN
from epi_envs.policies.control.store.rebuild import bundled_tasks, rebuild


@click.command()
@click.argument("models", nargs=-1, type=click.Choice(list(BUILT_IN)))
@click.option("--again", is_flag=True, help="Also search on from the plans that are current.")
def command(models: tuple[str, ...], again: bool) -> None:
    """Solve the bundled scenarios of MODELS, or of all, whose stored plans are stale or missing."""
    for task in bundled_tasks():
        if models and task.model.name not in models:
            continue
        plans = rebuild(task, again)
        found = (
            "discrete {:.8g}, continuous {:.8g}".format(*(p.objective for p in plans))
            if plans
            else "current"
        )
        click.echo(f"{task.model.name} {task.scenario_name} {task.reward}: {found}")
        for note in dict.fromkeys(note for plan in plans for note in plan.notes):
            click.echo(f"  {note}")


if __name__ == "__main__":
    command()
