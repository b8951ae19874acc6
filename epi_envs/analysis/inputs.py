"""The task and the policies that a user asked to compare, each under a name of its own."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from epi_envs.engine.problem.scenario import scenario_names
from epi_envs.engine.problem.task import FLAGS, Task
from epi_envs.envs.registry import Registration, find
from epi_envs.errors import InputError
from epi_envs.policies.agent import Agent
from epi_envs.policies.policy import Schedule

_ROUNDING = 1e-9


def trained_task(agent: Agent, entry: Registration | None, keywords: Mapping[str, Any]) -> Task:
    """The task that `agent` was trained on, under the `keywords` and environment that are given."""
    if entry and entry.task().model.name != agent.card.model:
        agent.check_fits(entry.task())
    trained = agent.task()
    own = find(agent.card.env)
    settings = trained.keywords()
    if entry and entry != own:
        settings |= dict.fromkeys(FLAGS, False) | entry.presets
    if "scenario" in keywords:
        if trained.reward == trained.scenario.reward:
            del settings["reward"]  # it came with the old scenario, so it goes with it
        return own.task(**settings | dict(keywords))
    bundled = (
        name
        for name in scenario_names(trained.model)
        if own.task(scenario=name).scenario == trained.scenario
    )
    task = own.task(**settings | dict(keywords))
    return replace(task, scenario_name=next(bundled, "as in the run"))


def training_notes(task: Task, agent: Agent, whose: str) -> Iterator[str]:
    """How what `agent` learnt on differs from `task`."""
    if agent.trained_on_other_equations(task):
        yield (
            f"{whose} was trained on other equations: the declaration of {task.model.name} has "
            f"changed since. Train it again."
        )
    keywords: dict[str, Any] = agent.card.keywords
    try:
        differences = _differences(Task.create(task.model, **keywords), task)
    except InputError:
        differences = "settings that the model no longer takes"
    if differences:
        yield (
            f"{whose} was trained on another task, which differs in {differences}. "
            f"An agent trained on this one may do better."
        )


def distinct_names(kinds: Sequence[str], paths: Sequence[Path]) -> list[str]:
    """Each one's kind, and where several are of a kind, enough of its path to tell it apart."""
    names = list(kinds)
    for depth in range(1, 1 + max((len(path.parts) for path in paths), default=0)):
        uses = Counter(names)
        names = [
            name if uses[name] == 1 else "-".join([kind, *path.parts[1:][-depth:]])
            for name, kind, path in zip(names, kinds, paths, strict=True)
        ]
    return [os.fsencode(name).decode(errors="replace") for name in names]


def checked_schedule(task: Task, levels: np.ndarray, origin: str, notes: list[str]) -> Schedule:
    """A user's `levels` [step, lever], if they fit the horizon and each lever's range."""
    step = f"{task.scenario.step_length:.4g} {task.model.time_unit}(s)"
    if len(levels) > task.steps:
        raise InputError(
            f"{origin} has {len(levels):,} steps, but this task has {task.steps:,} of {step} each. "
            f"Give one row for each step, or fewer."
        )
    for column, (name, lever) in enumerate(task.model.levers.items()):
        low, high = task.levers[column].low, task.levers[column].high
        slack = _ROUNDING * (high - low)
        inside = (levels[:, column] >= low - slack) & (levels[:, column] <= high + slack)
        for row in np.flatnonzero(~inside):
            raise InputError(
                f"{origin} sets {name} to {levels[row, column]:g} in step {row + 1} (counting from "
                f"1), outside its range of {low:g} to {high:g} ({lever.unit}). Correct it, or "
                f"widen the lever's levels in a scenario."
            )
    if len(levels) < task.steps:
        notes.append(
            f"{origin} covers {len(levels):,} of the {task.steps:,} steps of {step}. "
            f"Its last levels hold to the end."
        )
    return Schedule(levels)


def _differences(trained: Task, task: Task) -> str:
    if trained.fingerprint == task.fingerprint:
        return ""
    found = [
        n
        for n in ("reward", "budget", "max_changes", *FLAGS)
        if getattr(trained, n) != getattr(task, n)
    ]
    keys = ["steps", "step_length", "levers"]
    keys += ["priors"] * task.randomize + ["surveillance"] * task.surveillance
    found += [key for key in keys if getattr(trained.scenario, key) != getattr(task.scenario, key)]
    found += [name for name, value in task.values.items() if trained.values[name] != value]
    found = list(dict.fromkeys(found)) or ["substeps"]
    return ", ".join(found[:5]) + (f" and {len(found) - 5} more" if len(found) > 5 else "")
