"""Steps a second as ratios to CartPole in the same run, start-up time, and memory.

It prints the tables of docs/speed.md. On an idle machine: python benchmarks/speed.py [SECTION...]
To time a first evaluate against another commit: python benchmarks/speed.py first_evaluate CHECKOUT
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym
import numba
import numpy as np

from epi_envs.envs.registry import BUILT_IN

BATCH = 4096
ROUNDS = 20
SLICE = 0.03  # the least seconds of a turn, so that a contender has time to fill the caches
UNCERTAIN = {name: id.replace("-v", "Uncertain-v") for name, id in BUILT_IN.items()}
# All twelve forms would take minutes to compile.
IN_JAX = ("sir-stringency", "sir-stringency-uncertain", "hcv", "hcv-uncertain", "covid-ages")

# Takes some steps, and returns how many.
Burst = Callable[[], int]


def single(id: str) -> Burst:
    env = gym.make(id)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(1000)]

    def burst() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return burst


def batched(id: str, count: int = BATCH, steps: int = 10, **keywords: Any) -> Burst:
    envs = gym.make_vec(id, count, vectorization_mode="vector_entry_point", **keywords)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(steps)]

    def burst() -> int:
        for action in actions:
            envs.step(action)
        return steps * count

    return burst


def rates(bursts: Mapping[Any, Burst], rounds: int = ROUNDS) -> dict[Any, float]:
    """Contenders take turns, so that a slow spell of the machine falls on all alike."""
    totals = {name: np.zeros(2) for name in bursts}
    for burst in bursts.values():
        burst()  # a first step may compile, which `start_up` measures
    for _ in range(rounds):
        for name, burst in bursts.items():
            began, steps = time.perf_counter(), 0
            while (seconds := time.perf_counter() - began) < SLICE:
                steps += burst()
            totals[name] += steps, seconds
    return {name: steps / seconds for name, (steps, seconds) in totals.items()}


def against(
    cartpole: Burst, ours: Mapping[str, Burst], rounds: int = ROUNDS
) -> tuple[float, dict[str, str]]:
    """CartPole's steps a second, and ours as multiples of it."""
    measured = rates({"CartPole": cartpole, **ours}, rounds)
    return measured["CartPole"], {n: f"{measured[n] / measured['CartPole']:.3g}" for n in ours}


def table(headings: Sequence[str], rows: Mapping[str, Sequence[str]]) -> None:
    lines = [headings, ["---"] * len(headings), *([name, *row] for name, row in rows.items())]
    print("", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def start_up() -> None:
    def run(count: int, cache: str) -> tuple[float, float]:
        id = "'epi_envs:epi/Chlamydia-v0'"
        make = f"make({id})" if count == 1 else f"make_vec({id}, {count})"
        code = (
            f"import gymnasium, resource; env = gymnasium.{make}; env.reset(); "
            "env.step(env.action_space.sample()); print(resource.getrusage(0).ru_maxrss)"
        )
        began = time.perf_counter()
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        kilobytes = subprocess.check_output([sys.executable, "-c", code], env=variables)
        return time.perf_counter() - began, int(kilobytes) / 1024

    with TemporaryDirectory() as cache:
        (cold, _), (warm, one), (_, many) = (run(count, cache) for count in (1, 1, 100_000))
    rows = {
        "Import, make and one step": [f"{warm:.1f} s"],
        "The same with an empty numba cache": [f"{cold:.1f} s"],
        "Memory of 100,000 environments, beyond that of one": [f"{many - one:.0f} MB"],
    }
    table(["`epi/Chlamydia-v0`", "Measured"], rows)


def stepping() -> None:
    columns = [against(single("CartPole-v1"), {n: single(id) for n, id in BUILT_IN.items()})]
    for ids in (BUILT_IN, UNCERTAIN):
        ours = {name: batched(id, threads=1) for name, id in ids.items()}
        columns.append(against(batched("CartPole-v1"), ours))
    rows = {f"`{name}`": [ratios[name] for _, ratios in columns] for name in BUILT_IN}
    rows["CartPole's steps a second"] = [f"{round(rate, -3):,.0f}" for rate, _ in columns]
    table(["Environment", "One", f"{BATCH:,}", f"{BATCH:,} uncertain"], rows)


def population() -> None:
    rows = {}
    for name, id in UNCERTAIN.items():
        sizes = {n: batched(id, 256, params={"population": n}) for n in (1e5, 1e7, 1e9)}
        first, *others = rates(sizes, ROUNDS // 2).values()
        rows[f"`{name}-uncertain`"] = [f"{first / rate:.2f}" for rate in others]
    table(["Time of a step, over that at 100,000 people", "Ten million", "A billion"], rows)


@numba.njit(nogil=True)
def _products(width: int, count: int) -> float:
    """`count` multiply-adds in `width` chains, which need no memory beyond the nearest cache."""
    values = np.ones(width)
    for _ in range(count // width // 4):
        for i in range(width):
            values[i] = (((values[i] * 0.5 + 1) * 0.5 + 1) * 0.5 + 1) * 0.5 + 1
    return values.sum()


def threads() -> None:
    """Two virtual cores that share one real core double a loop that waits, but not a busy one."""
    pool = ThreadPoolExecutor(2)

    def plain(width: int, count: int, workers: int) -> Burst:
        return lambda: len([*pool.map(_products, [width] * workers, [count] * workers)])

    pairs = {
        "A plain loop that waits for each result": [plain(1, 10**7, n) for n in (1, 2)],
        "A plain loop that fills the vector units": [plain(1024, 10**8, n) for n in (1, 2)],
    }
    for name, id in BUILT_IN.items():
        pairs[f"`{name}`"] = [batched(id, 16 * BATCH, 2, threads=n) for n in (1, 2)]
    bursts = {(name, i): burst for name, pair in pairs.items() for i, burst in enumerate(pair)}
    measured = rates(bursts, ROUNDS // 2)
    rows = {name: [f"{measured[name, 1] / measured[name, 0]:.2f}"] for name in pairs}
    table([f"{16 * BATCH:,} environments", "Two threads, over one"], rows)


def in_jax(name: str, steps: int = 5) -> tuple[Burst, float]:
    """Steps of a batch under `jit`, and the seconds that they took to compile."""
    import jax

    from epi_envs.jax import make

    env, params = make(name)
    space = gym.vector.utils.batch_space(env.action_space(), BATCH)
    space.seed(0)
    actions = jax.numpy.asarray(np.array([space.sample() for _ in range(steps)]))

    def one(carry: Any, action: Any) -> Any:
        key, noise = jax.random.split(carry[0])
        step = jax.vmap(env.step, (0, 0, 0, None))
        observations, state, rewards, *_ = step(
            jax.random.split(noise, BATCH), carry[1], action, params
        )
        return (key, state), (observations, rewards)

    began, key = time.perf_counter(), jax.random.key(0)
    carry = key, jax.jit(jax.vmap(env.reset))(jax.random.split(key, BATCH))[1]
    run = jax.jit(lambda *given: jax.lax.scan(one, *given)).lower(carry, actions).compile()

    def burst() -> int:
        nonlocal carry
        carry, _ = jax.block_until_ready(run(carry, actions))
        return steps * BATCH

    return burst, time.perf_counter() - began


def jax_form() -> None:
    os.environ.setdefault("PJRT_NPROC", "1")
    forms = {name: in_jax(name) for name in IN_JAX}
    _, ratios = against(batched("CartPole-v1"), {n: burst for n, (burst, _) in forms.items()}, 5)
    rows = {f"`{name}`": [ratios[name], f"{seconds:.0f}"] for name, (_, seconds) in forms.items()}
    table(["In JAX", f"{BATCH:,}", "Compiling, s"], rows)


def training() -> None:
    """Short runs of PPO, from their first step to their last."""
    import torch
    from stable_baselines3 import PPO

    from epi_envs.training.runs import create_run, recipe_for
    from epi_envs.training.sb3.environment import TrainingEnv
    from epi_envs.training.trainer import train

    torch.set_num_threads(1)
    model = PPO("MlpPolicy", "CartPole-v1", seed=0, device="cpu")
    began = time.perf_counter()
    cartpole = model.learn(4096).num_timesteps / (time.perf_counter() - began)
    step, calls, rows = TrainingEnv.step_wait, [], {}

    def timed(env: TrainingEnv) -> Any:
        began = time.perf_counter()
        outcome = step(env)
        calls.append((began, time.perf_counter(), env.num_envs))
        return outcome

    TrainingEnv.step_wait = timed
    for name in ("sir-stringency", "hcv-two-groups-uncertain"):
        calls.clear()
        with TemporaryDirectory() as folder:
            train(create_run(recipe_for(name, {}, "ppo", 0, {"steps": 100_000}), Path(folder)))
        starts, ends, decisions = np.transpose(calls)
        seconds = ends[-1] - starts[0]
        rate, share = decisions.sum() / seconds, (ends - starts).sum() / seconds
        rows[f"`{name}`"] = [f"{round(rate, -2):,.0f}", f"{rate / cartpole:.0f}", f"{share:.0%}"]
    table(["PPO on", "Decisions a second", "Over CartPole's", "Time in the environment"], rows)


def first_evaluate(checkout: str) -> None:
    """Wall time of a first `evaluate`, imports included, beside that of another `checkout`."""

    def run(folder: Path, env: str, keywords: str = "") -> float:
        call = f"import epi_envs; epi_envs.evaluate({env!r}, progress=False, {keywords})"
        with TemporaryDirectory() as empty:
            variables = os.environ | {"EPI_ENVS_CACHE": empty, "PYTHONPATH": str(folder)}
            began = time.perf_counter()
            subprocess.run([sys.executable, "-c", call], cwd=folder, env=variables, check=True)
            return time.perf_counter() - began

    folders, rows = (Path(checkout).resolve(), Path(__file__).resolve().parents[1]), {}
    if not (folders[0] / "epi_envs").is_dir():
        sys.exit(f"{checkout} is no checkout. Make one with: git worktree add FOLDER COMMIT")
    for folder in folders:  # numba compiles once for an installation, which is not to be timed
        run(folder, "sir-stringency-uncertain", "episodes=2, scenario={'steps': 4}, rules=2")
    for env in ("hcv-uncertain", "malaria-uncertain", "covid-ages-uncertain"):
        theirs, ours = (run(folder, env) for folder in folders)
        rows[f"`{env}`"] = [f"{theirs:.0f} s", f"{ours:.0f} s", f"{ours / theirs:.2f}"]
    table(["First `evaluate`", "The other checkout", "This one", "Ratio"], rows)


# `start_up` goes first, since a child process reports at least its parent's memory.
SECTIONS = {f.__name__: f for f in (start_up, stepping, population, threads, jax_form, training)}

if __name__ == "__main__":
    if sys.argv[1:2] == ["first_evaluate"]:
        sys.exit(first_evaluate(sys.argv[2]) if len(sys.argv) == 3 else __doc__)
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"Unknown section {unknown.pop()!r}. Choose from: {', '.join(SECTIONS)}.")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
