"""`covid-regions` on invented regions, beside the same model written by hand with arrays.

It prints the last two tables of docs/speed.md: python benchmarks/scale.py
"""

import ctypes
import os
import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import process_time

import by_hand
import numba
import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation import driver
from epi_envs.engine.simulation.batch import lanes_for
from epi_envs.engine.simulation.kernel import kernel_for
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.engine.symbolic.expr import unrolled, walk
from epi_envs.models.covid_regions import declared

SIZES, BATCH, REPEATS = (11, 51, 107), 256, 3
# The version by hand takes the fewest substeps that are as accurate as the engine promises to be.
ACCURACY = 1e-5


def invented(count):
    """People, commuters, and levels [week, episode, lever] anywhere in their lower half."""
    random = np.random.default_rng(0)
    people = np.round(random.uniform(2e5, 1e6, count))
    shares = random.dirichlet([0.2] * count, count) * (1 - np.eye(count))
    levels = random.uniform(0, 0.5, (by_hand.WEEKS, BATCH, 2 * count))
    return people, np.round(0.12 * people[:, None] * shares), levels


def task_of(count, **keywords):
    people, commuters, _ = invented(count)
    names = [f"r{i}" for i in range(count)]
    model = declared("invented", names, people.tolist(), commuters.tolist(), names[:1])
    return Task.create(model, continuous=True, **keywords)


def timed(work):
    began = process_time()
    return work(), process_time() - began


def in_turns(*contenders):
    """Each one's result, and its least time. They take turns, so that drift cancels."""
    rounds = [[timed(work) for work in contenders] for _ in range(REPEATS)]
    return [(own[0][0], min(time for _, time in own)) for own in zip(*rounds, strict=True)]


def played(simulator, levels):
    simulator.reset(0)
    row = simulator.result_names.index("net_cost")
    return sum(simulator.step(2 * week - 1)[1][row] for week in levels)


def stepped(week, people, levels):
    first = np.stack([by_hand.start(people)] * levels.shape[1])
    states = first.copy()
    for number, own in enumerate(levels):
        week(states, own, number)
    owed = by_hand.outstanding(states) - by_hand.outstanding(first)
    return (states[:, -1].sum(axis=1) + owed) / people.sum()


def native(count):
    """Ours and by hand: seconds to build, and microseconds a step. Then the substeps by hand."""
    people, commuters, levels = invented(count)
    # These load the libraries and the driver, which no model has to do again.
    Simulator(task_of(2), 8).reset(0)
    numba.njit(lambda x: x + 1)(1)
    simulator, building = timed(lambda: Simulator(task_of(count), BATCH, threads=1))
    costs = played(simulator, levels)
    for substeps in range(1, 15):
        week = by_hand.compiled(people, commuters, substeps)
        compiling = timed(lambda week=week: stepped(week, people, levels[:1, :1]))[1]
        if np.allclose(stepped(week, people, levels), costs, ACCURACY, 0):
            break
    else:
        raise AssertionError("The two versions disagree.")
    both = in_turns(lambda: played(simulator, levels), lambda: stepped(week, people, levels))
    steps = [1e6 * time / levels[..., 0].size for _, time in both]
    return [(building, compiling), steps], substeps, _peak_gigabytes()


def gradients(count, substeps):
    """Seconds from the task to a compiled gradient of an episode, and milliseconds for one."""
    import jax

    from epi_envs.jax.environment import Environment

    people, commuters, levels = invented(count)
    task, plan, key = task_of(count), levels[:, 0].astype(np.float32), jax.random.key(0)

    def ours():
        env = Environment(task)

        def week(state, own):
            _, state, _, _, info = env.step_env(key, state, 2 * own - 1)
            return state, info["net_cost"]

        return lambda plan: jax.lax.scan(week, env.reset(key)[1], plan)[1].sum()

    jax.jit(jax.grad(lambda x: x * x))(1.0)
    (first, compiling), (second, compiling_by_hand) = (
        timed(lambda cost=cost: jax.jit(jax.grad(cost())).lower(plan).compile())
        for cost in (ours, lambda: by_hand.differentiable(people, commuters, substeps))
    )
    (found, time), (expected, time_by_hand) = in_turns(
        lambda: [np.array(first(plan)) for _ in range(20)],
        lambda: [np.array(second(plan)) for _ in range(20)],
    )
    np.testing.assert_allclose(found[0], expected[0], atol=2e-3 * np.abs(expected[0]).max())
    return [(compiling, compiling_by_hand), (50 * time, 50 * time_by_hand)], _peak_gigabytes()


def stochastic(count):
    """Operations in the derivative, leaps and microseconds a step, seconds to build, and memory."""
    Simulator(task_of(2), 8).reset(0)
    levels, task = invented(count)[2], task_of(count, stochastic=True)
    simulator, building = timed(lambda: Simulator(task, BATCH, threads=1))
    ((_, time),) = in_turns(lambda: played(simulator, levels))

    lanes, leaps = lanes_for(task, BATCH), []
    programs, program = (
        kernel_for(task, lanes).programs,
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3),
    )
    leap = program(int(programs[driver.LEAP]))
    counting = program(lambda *memories: leaps.append(leap(*memories)))
    programs[driver.LEAP] = ctypes.cast(counting, ctypes.c_void_p).value
    played(simulator, levels)
    work = sum(x.op != "named" and bool(x.args) for x in walk(unrolled(task.equations.derivative)))
    steps = levels[..., 0].size
    return work, len(leaps) * lanes / steps, 1e6 * time / steps, building, _peak_gigabytes()


def _peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _print(title, rows):
    print(f"\n| {title} | {' | '.join(map(str, SIZES))} |\n{'| --- ' * (len(SIZES) + 1)}|")
    for label, cells in rows.items():
        print(f"| {' | '.join([label, *cells])} |", flush=True)


def _number(x):
    return f"{x:,.{int(x < 100)}f}"


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # JAX too gets one core
    # A process only knows its peak memory, so each measurement gets its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        columns = []
        for count in SIZES:
            pairs, substeps, memory = pool.submit(native, count).result()
            more, in_jax = pool.submit(gradients, count, substeps).result()
            cells = [f"{_number(a)} ({_number(b)}), ×{a / b:.1f}" for a, b in pairs + more]
            columns.append([*cells, str(substeps), f"{memory:.2f} and {in_jax:.2f}"])
        labels = [
            "Building, s", "A step in a batch, µs", "Compiling the JAX gradient, s",
            "That gradient, ms", "Substeps by hand", "Peak memory, native and JAX, GB",
        ]  # fmt: skip
        _print("Regions", dict(zip(labels, zip(*columns, strict=True), strict=True)))

        found = np.array([pool.submit(stochastic, count).result() for count in SIZES]).T
        labels = [
            "Operations",
            "Leaps a step",
            "A step in a batch, µs",
            "Building, s",
            "Memory, GB",
        ]
        rows = [[f"{_number(x)} (×{x / row[0]:.1f})" for x in row] for row in found]
        _print("Regions, stochastic", dict(zip(labels, rows, strict=True)))
