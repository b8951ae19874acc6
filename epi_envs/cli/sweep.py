"""`epi-envs sweep`."""

import re
import sys
from hashlib import sha256
from itertools import groupby
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

import click

from epi_envs.cli.output import INTERRUPTED, json_option, note, print_json, print_table
from epi_envs.cli.task_options import assignments, task_options
from epi_envs.cli.training_options import training_options
from epi_envs.errors import InputError
from epi_envs.shell import command_line
from epi_envs.text.formatting import number, share

if TYPE_CHECKING:
    from epi_envs.training.sweeps import RunOutcome, Study

MAX_SEEDS = 1000
_TRIALS_AT_ONCE = 4


@click.command()
@click.option("--env", "envs", multiple=True, required=True, metavar="NAME", help="Repeatable.")
@click.option("--algo", "algos", multiple=True, default=["ppo"], metavar="NAME", help="Repeatable.")
@click.option(
    "--seeds", default="0-2", show_default=True, metavar="LIST", help="Such as 0-4, or 1,7."
)
@click.option(
    "--trials", type=click.IntRange(1, 100_000), help="Search hyperparameters this many times."
)
@click.option(
    "--search",
    "ranges",
    multiple=True,
    metavar="NAME=RANGE",
    help="LOW..HIGH, or A,B,C. Repeatable.",
)
@click.option(
    "--jobs", type=click.IntRange(1, 1024), help="Runs at once here, and trials asked for at once."
)
@click.option("--ray", metavar="ADDRESS", help="Train on this Ray cluster.")
@click.option("--out", type=Path, metavar="DIR", help="By default in sweeps/.")
@training_options
@task_options
@json_option
def command(
    envs: tuple[str, ...],
    algos: tuple[str, ...],
    seeds: str,
    trials: int | None,
    ranges: tuple[str, ...],
    jobs: int | None,
    ray: str | None,
    out: Path | None,
    changes: dict[str, Any],
    keywords: dict[str, Any],
    as_json: bool,
) -> None:
    """Train many seeds, environments or hyperparameters. The same command resumes."""
    from epi_envs.stored import write_json
    from epi_envs.training.cluster import ray_workers
    from epi_envs.training.search import search
    from epi_envs.training.sweeps import sweep
    from epi_envs.training.workers import local_workers

    space = assignments("--search", ranges)
    if space and not trials:
        raise InputError("--search needs --trials N as well.")
    studies = _studies(_listed(envs), _listed(algos), _seeds(seeds), keywords, changes)
    digest = sha256(repr([envs, algos, keywords, changes, space, bool(trials)]).encode())
    out = out or Path("sweeps", digest.hexdigest()[:8])
    note(f"Sweeping in {out}")
    try:
        with ray_workers(ray) if ray else local_workers(jobs) as workers:
            if trials:
                results = search(
                    studies, space, trials, jobs or _TRIALS_AT_ONCE, out, workers, note
                )
            else:
                results = sweep([(study, study.folder(out)) for study in studies], workers, note)
    except KeyboardInterrupt:
        note("\nStopped. Run the same command again to resume.")
        sys.exit(INTERRUPTED)

    contents = {"format": 1, "runs": [_row(result) for result in results]}
    write_json(out / "results.json", contents)
    if as_json:
        print_json(contents)
    else:
        _summarise(results, out, bool(trials))
    if failed := [result for result in results if result.failure]:
        note(f"Error: {len(failed)} of {len(results)} runs failed. The first: {failed[0].failure}")
        sys.exit(1)


def _listed(given: tuple[str, ...]) -> list[str]:
    return list(dict.fromkeys(part.strip() for text in given for part in text.split(",")))


def _seeds(text: str) -> list[int]:
    seeds: list[int] = []
    for part in text.split(","):
        ends = re.fullmatch(r"\s*(\d{1,10})(?:-(\d{1,10}))?\s*", part)
        span = range(int(ends[1]), int(ends[2] or ends[1]) + 1) if ends else range(0)
        if not span or len(seeds) + len(span) > MAX_SEEDS:
            raise InputError(
                f"--seeds takes up to {MAX_SEEDS} seeds, such as 0-4 or 1,7, but got {text!r}."
            )
        seeds += span
    return list(dict.fromkeys(seeds))


def _studies(
    envs: list[str],
    algos: list[str],
    seeds: list[int],
    keywords: dict[str, Any],
    changes: dict[str, Any],
) -> list["Study"]:
    """Every pair in which the algorithm suits the actions."""
    from epi_envs.envs.registry import find
    from epi_envs.training.hyperparameters import UnsuitedError
    from epi_envs.training.sweeps import Study

    studies, unsuited = [], []
    for env in {find(env).name: env for env in envs}.values():
        for study in (Study(env, algo.lower(), seeds, keywords, changes) for algo in algos):
            try:
                study.recipe(seeds[0])
                studies.append(study)
            except UnsuitedError as error:
                unsuited.append(f"{study.algorithm} on {env}: {error}")
    if not studies:
        raise InputError(unsuited[0])
    for text in unsuited:
        note(f"Leaving out {text}")
    return studies


def _row(result: "RunOutcome") -> dict[str, Any]:
    names = {"env", "algorithm", "seed", "steps", "hyperparameters"}
    measured = result.card.measured.model_dump() if result.card else {"failure": result.failure}
    return {"run": str(result.folder), **result.recipe.model_dump(include=names), **measured}


def _summarise(results: list["RunOutcome"], out: Path, searched: bool) -> None:
    rows = []
    for folder, group in groupby(results, lambda result: result.folder.parent):
        measured = [result.card.measured for result in group if result.card]
        gains = [each.gain for each in measured if each.gain is not None]
        cost = median(each.net_cost for each in measured) if measured else None
        spread = [share(pick(gains) if gains else None) for pick in (min, median, max)]
        rows.append([str(folder.relative_to(out)), str(len(measured)), number(cost, 6), *spread])
    header = ["runs", "seeds", "median net cost", "lowest gain", "median gain", "highest gain"]
    print_table(header, rows, "On validation episodes")
    click.echo(f"\nEvery run is in {out / 'results.json'}. Next:")
    click.echo("  " + command_line("tensorboard", "--logdir", out))
    for best in sorted(out.glob("*/*/best.yaml")) if searched else ():
        target = ("--env", best.parent.parent.name, "--algo", best.parent.name)
        click.echo("  " + command_line("epi-envs", "train", *target, "--config", best))
