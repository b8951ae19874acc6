"""Steps a second as ratios to CartPole in the same run, start-up time, and memory.

Run it on an idle machine: python benchmarks/speed.py [SECTION...]
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym
import numpy as np

from epi_envs.envs.registry import BUILT_IN

BATCH = 4096
ROUNDS = 40

# Takes some steps, and returns how many.
Burst = Callable[[], int]


def single(id: str) -> Burst:
    env = gym.make(id)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(2000)]

    def burst() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return burst


def batched(id: str, count: int = BATCH, steps: int = 40, **keywords: Any) -> Burst:
    envs = gym.make_vec(id, count, vectorization_mode="vector_entry_point", **keywords)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(steps)]

    def burst() -> int:
        for action in actions:
            envs.step(action)
        return steps * count

    return burst


def rates(bursts: Mapping[str, Burst]) -> dict[str, float]:
    """Contenders take turns, so that a slow spell of the machine falls on all alike."""
    totals = {name: np.zeros(2) for name in bursts}
    for burst in bursts.values():
        burst()  # a first step may compile, which `start_up` measures
    for _ in range(ROUNDS):
        for name, burst in bursts.items():
            began = time.perf_counter()
            steps = burst()
            totals[name] += steps, time.perf_counter() - began
    return {name: steps / seconds for name, (steps, seconds) in totals.items()}


def compare(title: str, cartpole: Burst, ours: Mapping[str, Burst]) -> None:
    measured = rates({"CartPole-v1": cartpole, **ours})
    print(f"\n{title}")
    for name, rate in measured.items():
        print(f"  {name:36}{rate:14,.0f} steps/s {rate / measured['CartPole-v1']:7.3f}x")


def one_environment() -> None:
    compare("One environment", single("CartPole-v1"), {n: single(i) for n, i in BUILT_IN.items()})


def vector() -> None:
    ours = {name: batched(id, threads=1) for name, id in BUILT_IN.items()}
    compare(f"{BATCH:,} environments, one thread", batched("CartPole-v1"), ours)


def threads() -> None:
    for count, steps in ((BATCH, 40), (16 * BATCH, 5)):
        ours = {name: batched(id, count, steps) for name, id in BUILT_IN.items()}
        compare(f"{count:,} environments, all cores", batched("CartPole-v1", count, steps), ours)


def uncertain() -> None:
    ids = {name: id.replace("-v", "Uncertain-v") for name, id in BUILT_IN.items()}
    ours = {name: batched(id, steps=10, threads=1) for name, id in ids.items()}
    compare(f"{BATCH:,} uncertain environments, one thread", batched("CartPole-v1"), ours)
    print("\nCost of an uncertain step at 1e3, 1e6 and 1e9 people, relative to the first")
    for name, id in ids.items():
        sizes = {
            str(size): batched(id, 1024, 10, threads=1, params={"population": size})
            for size in (1e3, 1e6, 1e9)
        }
        first, *others = rates(sizes).values()
        print(f"  {name:36}1.00", *(f"{first / rate:.2f}" for rate in others))


def training() -> None:
    """Whole runs, with their validation, checkpoints and TensorBoard."""
    import torch
    from stable_baselines3 import PPO

    from epi_envs.training.environment import TrainingEnv
    from epi_envs.training.runs import create_run, recipe_for
    from epi_envs.training.trainer import train

    torch.set_num_threads(1)
    model = PPO("MlpPolicy", "CartPole-v1", seed=0, device="cpu")
    began = time.perf_counter()
    cartpole = model.learn(16_384).num_timesteps / (time.perf_counter() - began)
    print(f"\nPPO, one thread\n  {'CartPole-v1, SB3 defaults':36}{cartpole:14,.0f} steps/s")

    step, spent = TrainingEnv.step_wait, []

    def timed(env: TrainingEnv) -> Any:
        began = time.perf_counter()
        outcome = step(env)
        spent.append(time.perf_counter() - began)
        return outcome

    TrainingEnv.step_wait = timed
    for name in BUILT_IN:
        spent.clear()
        with TemporaryDirectory() as folder:
            run = create_run(recipe_for(name, {}, "ppo", 0, {}), Path(folder))
            seconds = train(run).progress.seconds
        rate, share = run.recipe.steps / seconds, sum(spent) / seconds
        print(f"  {name:36}{rate:14,.0f} steps/s {rate / cartpole:7.1f}x {share:4.0%} in env")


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
    print(f"\nImport, make and one step: {cold:.1f} s cold, {warm:.1f} s warm")
    print(f"100,000 environments take {many - one:.0f} MB more than one")


# `start_up` goes first, since a child process reports at least its parent's memory.
SECTIONS = {
    f.__name__: f for f in (start_up, one_environment, vector, threads, uncertain, training)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"Unknown section {unknown.pop()!r}. Choose from: {', '.join(SECTIONS)}.")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
