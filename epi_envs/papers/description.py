"""What there is to know about an environment, as plain data for `list` and the model pages."""

import math
from dataclasses import asdict
from typing import Any

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.scenario import load_scenario, scenario_names
from epi_envs.engine.problem.task import Task
from epi_envs.engine.thresholds.equilibria import equilibria
from epi_envs.engine.thresholds.reproduction import critical_levels, r0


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
    """Each one's `value`, `source` and `note` in this task, with its unit and meaning."""
    return {
        name: {
            "unit": p.unit,
            "description": p.description,
            **task.scenario.params[name].model_dump(),
        }
        for name, p in task.model.parameters.items()
    }


def thresholds(task: Task) -> dict[str, Any]:
    """R0 and the equilibria when nothing is done, and the levels that bring R0 to 1.

    JSON has no infinity, so an infinite R0 is None.
    """
    number = r0(task)
    return {
        "r0": number if math.isfinite(number) else None,
        "critical_levels": critical_levels(task),
        "equilibria": [asdict(each) for each in equilibria(task)],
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
