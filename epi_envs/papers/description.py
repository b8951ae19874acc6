"""What there is to know about an environment, as plain data for `list` and the model pages."""

import math
from dataclasses import asdict
from typing import Any

from epi_envs.engine.equilibria.summary import summarise
from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.scenario import load_scenario, scenario_names
from epi_envs.engine.problem.task import Task


def scenarios(model: Model) -> dict[str, dict[str, Any]]:
    shown = {"description", "steps", "step_length", "substeps", "reward"}
    return {
        name: load_scenario(model, name).model_dump(include=shown) for name in scenario_names(model)
    }


def rewards(model: Model) -> dict[str, str]:
    return {
        "net-cost": "minus the discounted net cost a head, over the scenario's reward_scale",
        "vector": "minus the health loss and minus the cost, each with its future part",
        **{name: own.description for name, own in model.rewards.items()},
    }


def levers(task: Task) -> dict[str, dict[str, Any]]:
    return {
        lever.name: {"unit": lever.unit, "description": lever.description, **settings.model_dump()}
        for lever, settings in zip(task.model.levers.values(), task.levers, strict=True)
    }


def parameters(task: Task) -> dict[str, dict[str, Any]]:
    """Each one's `value`, `source` and `note` in this task, with its unit and meaning.

    A price has a `currency`, and a `year` if its source states one.
    """
    found = {}
    for name, p in task.model.parameters.items():
        given = task.scenario.params[name]
        # A citation is for the declared value, and no other. Any other note is part of the meaning.
        declared, cites = given.value == p.value, p.source in ("cited", "fitted")
        found[name] = {
            "unit": p.unit,
            "description": p.description + f"; {p.note}" * bool(p.note and not cites),
            **given.model_dump(),
            "note": given.note or p.note * (cites and declared),
            "currency": p.currency or None,
            "year": p.year if declared else None,
        }
    return found


def series(task: Task) -> dict[str, dict[str, Any]]:
    shown = ("unit", "description", "source", "times", "values", "interpolate", "repeat")
    return {name: {key: getattr(s, key) for key in shown} for name, s in task.series.items()}


def priced_in(parameter: dict[str, Any]) -> str:
    """The unit of one of `parameters`, with the year of a price."""
    year = parameter["year"] or "undated"
    return f"{parameter['unit']} ({year})" if parameter["currency"] else parameter["unit"]


def thresholds(task: Task) -> dict[str, Any]:
    """R0 and the equilibria when nothing is done, and the levels that bring R0 to 1.

    JSON has no infinity, so an infinite R0 is None, as is one that does not exist.
    """
    found = summarise(task)
    return {
        "r0": found.r0 if found.r0 != math.inf else None,
        "r0_exists": found.r0 is not None,
        "r0_notes": [found.sentence, *found.notes],
        "critical_levels": found.critical_levels,
        "equilibria": [asdict(each) for each in found.equilibria],
        "equilibria_notes": found.equilibria_notes,
    }


def span(steps: int, step_length: float, time_unit: str) -> str:
    """A horizon in words, such as "87 steps of 7 days"."""
    length = f"{step_length:.6g}"
    if step_length < 1 and math.isclose(1 / step_length, round(1 / step_length)):
        length = f"1/{round(1 / step_length)}"
    return f"{steps:,} steps of {length} {time_unit}{'s' if step_length > 1 else ''}"


def choices(lever: dict[str, Any]) -> str:
    """What the actions do to one of `levers`, in words."""
    levels = lever["levels"]
    if not lever["moves"]:
        return ", ".join(f"{level:g}" for level in levels)
    start = levels[0] if lever["start"] is None else lever["start"]
    moves = ", ".join(f"{move:g}" for move in lever["moves"])
    return f"moves of {moves}, from {start:g} and within {levels[0]:g} to {levels[-1]:g}"
