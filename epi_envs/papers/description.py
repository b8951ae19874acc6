"""What there is to know about an environment, as plain data for `list` and the model pages."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from epi_envs.engine.equilibria.summary import summarise
from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.scenario import load_scenario, scenario_names
from epi_envs.engine.problem.task import Task

_MOST_VALUES = 25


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


def grouped(model: Model, entries: Mapping[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """`entries` by name, with one for all the strata of a quantity if only their values differ.

    Each `value` becomes text.
    """
    groups: dict[str, dict[str, dict[str, Any]]] = {}
    for name, entry in entries.items():
        groups.setdefault(model.parts[name].group if name in model.parts else name, {})[name] = (
            entry
        )
    found = {}
    for group, members in groups.items():
        (name, first), *_ = members.items()
        blank = {"value": None, "description": None}
        if name in model.parts and all(x | blank == first | blank for x in members.values()):
            part = model.parts[name]
            axes = ",".join(dimension for dimension, _ in part.stratum)
            about = first["description"].replace(f" ({part.label})", "").replace(name, group)
            values = [x.get("value", 0) for x in members.values()]
            text = _values(np.reshape(values, model.groups[group].shape))
            found[f"{group}[{axes}]"] = first | {"description": about, "value": text}
        else:
            for name, entry in members.items():
                found[name] = entry | {"value": _values(np.array(entry.get("value", 0)))}
    return found


def _values(values: np.ndarray) -> str:
    """A matrix goes row by row."""
    if values.min() == values.max():
        return f"{values.flat[0]:,.10g}"
    if values.size > _MOST_VALUES:
        return f"{values.size:,} values from {values.min():,.4g} to {values.max():,.4g}"
    rows = values.reshape(-1, values.shape[-1])
    return " / ".join("; ".join(f"{value:,.10g}" for value in row) for row in rows)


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
