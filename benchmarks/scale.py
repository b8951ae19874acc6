"""How building, stepping and memory grow with the strata, against the size of the equations.

It prints the last table of docs/speed.md: python benchmarks/scale.py
"""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import process_time

import numpy as np

from epi_envs.declare import Model, cos, maximum, where
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.engine.symbolic.expr import walk

BATCH = 1024
SIZES = [(4, 1), (40, 1), (4, 10)]


def build(bands: int, regions: int) -> Model:
    """Like `covid-ages`, with a season, a variant and hospitals. Every value is made up."""
    m = Model("scale", time_unit="day", health_unit="QALY", wtp=50_000)
    age, region = m.strata("age", range(bands)), m.strata("region", range(regions))
    each, random = 1e7 / (bands * regions), np.random.default_rng(0)
    mixing = m.parameter("mixing", random.dirichlet([1] * bands, bands), "1", over=(age, age))
    moving = 0.9 * np.eye(regions) + 0.1 / regions
    travel = m.parameter("travel", moving, "1", over=(region, region))
    severe = m.parameter("severe", np.linspace(0.001, 0.1, bands), "share", over=age, high=1)

    S = m.compartment("S", 0.9998 * each, role="susceptible", over=(age, region))
    E, I = (m.compartment(x, 1e-4 * each, role="infected", over=(age, region)) for x in "EI")
    H, R, D = (m.compartment(x, 0, over=(age, region)) for x in "HRD")
    closure, vaccination = m.lever("closure", "share"), m.lever("vaccination", "1/day")

    beta = 0.4 * (1 + 0.15 * cos(2 * np.pi * m.time / 365)) * where(m.time < 330.5, 1, 1.5)
    dying = 0.1 * (1 + maximum(H.sum() - 1e4, 0) / maximum(H.sum(), 1e-9))
    m.flow(S, E, beta * (1 - closure) / each * (mixing @ (travel @ I)) + 1e-6)
    m.flow(E, I, 1 / 4)
    m.flow(I, H, severe / 5)
    m.flow(I, R, (1 - severe) / 5)
    m.flow(H, R, (1 - dying) / 10)
    deaths, doses = m.flow(H, D, dying / 10), m.flow(S, R, vaccination)
    m.costs(intervention=2e8 * closure + 40 * doses.sum(), health=10 * deaths.sum())
    levers = {"closure": [0, 0.3, 0.6], "vaccination": [0, 0.004]}
    m.scenario("default", steps=52, step_length=7, levers=levers)
    return m


def measure(bands: int, regions: int, stochastic: bool) -> list[float]:
    """Operations in the derivative, seconds to build, microseconds a step, and megabytes."""
    first = Simulator(Task.create(build(1, 1), stochastic=stochastic), 8)
    first.reset(0)  # loads the libraries and the driver, which no model has to do again
    before, began = _peak_megabytes(), process_time()
    task = Task.create(build(bands, regions), stochastic=stochastic)
    simulator = Simulator(task, BATCH, threads=1)
    simulator.reset(0)
    built = process_time()
    actions = np.random.default_rng(0).integers(len(task.action_table), size=(task.steps, BATCH))
    for action in actions:
        simulator.step(action)
    stepping = (process_time() - built) / actions.size
    work = sum(expr.op != "named" and bool(expr.args) for expr in walk(task.equations.derivative))
    return [work, built - began, 1e6 * stepping, _peak_megabytes() - before]


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    print("| Bands × regions | Operations | Building, s | A step, µs | Memory, MB |")
    print("| --- " * 5 + "|")
    # A process only knows its peak memory, so each size gets its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for stochastic in (False, True):
            found = np.array([pool.submit(measure, *size, stochastic).result() for size in SIZES])
            for (bands, regions), row in zip(SIZES, found, strict=True):
                pairs = zip(row, found[0], strict=True)
                cells = [
                    f"{x:,.{int(x < 100)}f} (×{x / max(least, 1e-3):.0f})" for x, least in pairs
                ]
                label = f"{bands} × {regions}{', stochastic' * stochastic}"
                print(f"| {' | '.join([label, *cells])} |", flush=True)
