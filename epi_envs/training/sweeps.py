"""Environments × algorithms × seeds, each a run folder. Sweeping again resumes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from epi_envs.errors import InputError, option
from epi_envs.policies.agent import Card, Recipe, open_agent
from epi_envs.training.runs import RECIPE, create_run, is_finished, open_run, recipe_for
from epi_envs.training.workers import Job, Workers


@dataclass(frozen=True)
class Study:
    """One algorithm on one task, over several seeds. `changes` are hyperparameters."""

    env: str
    algorithm: str
    seeds: Sequence[int]
    keywords: Mapping[str, Any] = field(default_factory=dict)
    changes: Mapping[str, Any] = field(default_factory=dict)

    def recipe(self, seed: int) -> Recipe:
        return recipe_for(self.env, self.keywords, self.algorithm, seed, self.changes)

    def folder(self, root: Path) -> Path:
        return root / self.recipe(self.seeds[0]).env / self.algorithm


@dataclass(frozen=True)
class RunOutcome:
    """A run with the card of its best agent, or with the reason why it failed."""

    folder: Path
    recipe: Recipe
    card: Card | None
    failure: str | None = None


def sweep(
    studies: Sequence[tuple[Study, Path]], workers: Workers, say: Callable[[str], None]
) -> list[RunOutcome]:
    """Train each study's seeds under its folder. No finished run is repeated."""
    planned = {
        Job(study.env, folder / f"seed{seed}"): study.recipe(seed)
        for study, folder in studies
        for seed in study.seeds
    }
    started = [job for job in planned if (job.folder / RECIPE).exists()]
    for job in started:
        _check_same(open_run(job.folder).recipe, planned[job], job.folder)
    for job in planned.keys() - started:
        create_run(planned[job], job.folder)

    waiting = [job for job in planned if not is_finished(job.folder)]
    say(f"{len(waiting)} runs to train, {len(planned) - len(waiting)} finished already.")
    failures: dict[Job, str | None] = {}

    def ended(job: Job, failure: str | None) -> None:
        failures[job] = failure
        say(f"[{len(failures)}/{len(waiting)}] {job.folder}: {failure or 'finished'}")

    if waiting:
        workers(waiting, ended)
    return [
        RunOutcome(job.folder, recipe, None, failures[job])
        if failures.get(job)
        else RunOutcome(job.folder, recipe, open_agent(job.folder).card)
        for job, recipe in planned.items()
    ]


def _check_same(stored: Recipe, wanted: Recipe, folder: Path) -> None:
    if name := stored.differs_from(wanted):
        raise InputError(
            f"{folder} holds a run with other {name}. To resume a sweep, give the same settings. "
            f"For another, use another {option('out')}."
        )
