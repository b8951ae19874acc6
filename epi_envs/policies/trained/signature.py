"""A record of which equations a task has, by their values.

A hash of the expressions would change with how they are written or simplified, and so with a new
release. Values at fixed points change only when the model does.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import Expr

_POINTS = 4096  # enough times to meet a change that lasts a day in ten years
_PARTS = 4


def signature(task: Task) -> list[float]:
    """Stored runs hold these numbers, so how they are computed must never change."""
    model = task.model
    state = [task.population * _spread(name) ** 3 for name in model.compartments]
    levers = [
        lever.low + (lever.high - lever.low) * _spread(name)
        for name, lever in zip(model.levers, task.levers, strict=True)
    ]
    times = (np.arange(_POINTS) + 0.5) / _POINTS * task.steps * task.scenario.step_length
    terms = _terms(task)
    values = task.evaluate(list(terms.values()), state, levers, times)
    weighted = [
        np.arcsinh(np.nan_to_num(value)) * (0.5 + _spread(f"weight {name}"))
        for name, value in zip(terms, values, strict=True)
    ]
    return np.sum(weighted, axis=0).reshape(_PARTS, -1).mean(axis=1).tolist()


def same(stored: Sequence[float], now: Sequence[float]) -> bool:
    return len(stored) == len(now) and np.allclose(stored, now, rtol=1e-9, atol=1e-9)


def _terms(task: Task) -> dict[str, Expr]:
    model, equations = task.model, task.equations
    declared = {f"observed {name}": entry.value for name, entry in model.observed.items()}
    for name, limit in model.limits.items():
        declared[f"limit {name}"] = limit.at_most - limit.value
    declared |= {f"one-off {kind}": lump for kind, lump in model.one_offs.items()}
    for i, pulse in enumerate(model.pulses):
        parts = [pulse.people, *pulse.at, *pulse.costs.values()]
        parts += [] if pulse.every is None else [pulse.every]
        declared |= {f"pulse {i} {pulse.target} {j}": part for j, part in enumerate(parts)}
    return {
        **dict(zip(model.compartments, equations.derivative, strict=True)),
        **dict(zip(declared, equations.bind(list(declared.values())), strict=True)),
        "running cost": equations.running_cost,
        "step cost": equations.step_cost,
        "terminal cost": equations.terminal_cost,
    }


def _spread(name: str) -> np.ndarray:
    """A number in (0, 1) for each point, that depends on nothing but `name`."""
    stride = 0.2 + 0.6 * zlib.crc32(name.encode()) / 2**32
    return 0.001 + 0.998 * (np.arange(1, _POINTS + 1) * stride % 1)
