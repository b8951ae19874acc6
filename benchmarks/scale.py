"""How compiling, stepping and solving grow with the size of a model.

Run it on an idle machine: python benchmarks/scale.py
"""

import runpy
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.engine.symbolic.expr import walk
from epi_envs.policies.control import optimal_plan

BATCH = 1024
build = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "age_groups.py"))["build"]


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - began


def measure(groups: int) -> str:
    task = Task.create(build(groups))
    simulator, compiling = timed(Simulator, task, BATCH, threads=1)
    simulator.reset(0)
    actions = np.random.default_rng(0).integers(len(task.action_table), size=(task.steps, BATCH))
    _, stepping = timed(list, map(simulator.step, actions))
    _, solving = timed(optimal_plan, task)
    work = sum(expr.op != "named" and bool(expr.args) for expr in walk(task.equations.derivative))
    rate = actions.size / stepping
    return f"{groups:6}{work:12,}{compiling:11.2f}{rate:12,.0f}{solving:11.1f}"


if __name__ == "__main__":
    measure(3)  # loads the libraries and the drivers, which no model has to do again
    print("groups  operations  compile s     steps/s  optimum s")
    for groups in (4, 16, 40):
        print(measure(groups), flush=True)
