"""Runs the protocol in configs/benchmark.yaml, stores raw results, and ships the chosen agents.

python benchmarks/agents.py STAGE [ENVIRONMENT ...]

train      resumes; runs go to sweeps/benchmark
baselines  all that needs no agent, within the priors and outside them
collect    scores the runs, and ships the best to agents/
simple     staged and rule, of which the second learns from the shipped agents
lengths    the same at other lengths, where they fall short
times      the time for a decision; run it on a quiet machine
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from epi_envs.analysis import protocol
from epi_envs.analysis.baselines import NAMES
from epi_envs.analysis.comparison import compare
from epi_envs.analysis.protocol import Record
from epi_envs.engine.problem.parameters import same_population
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task
from epi_envs.files import bundled, write_text
from epi_envs.policies import control
from epi_envs.policies.agent import Agent, open_agent, shipped_agents, shipped_folder
from epi_envs.policies.baselines import best_fixed
from epi_envs.policies.interpretable import best_rule, best_staged
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import rollout
from epi_envs.training.runs import CURVE
from epi_envs.training.sweeps import Study, sweep
from epi_envs.training.validation import baselines_of, rank, validate
from epi_envs.training.workers import local_workers

RUNS = Path("sweeps", "benchmark")
SIMPLE = ("staged", "rule")
TIMED_BATCH = 32


def studies(env: str) -> list[Study]:
    settings = protocol.settings()
    form = next((form for form in settings["forms"] if env.endswith(form)), "discrete")
    return [Study(env, algorithm, settings["seeds"]) for algorithm in settings["forms"][form]]


def train(envs: list[str]) -> None:
    with local_workers() as workers:
        sweep([(s, s.folder(RUNS)) for env in envs for s in studies(env)], workers, print)


def baselines(env: str, task: Task) -> None:
    comparison = compare(task, **protocol.episodes_of(env, task), skip=SIMPLE)
    print(env, *comparison.notes, flush=True)
    store("baselines", [protocol.record(env, task, *each) for each in comparison.played.items()])
    if task.uncertain:
        planners = {"mpc": control.Mpc(task), "clairvoyant": control.Clairvoyant(task)}
        outside(env, task, {"best-fixed": best_fixed(task), **planners})


def collect(env: str, task: Task) -> None:
    store("runs", [record for study in studies(env) for record in _collected(study, task)])
    if task.uncertain:
        outside(env, task, dict(shipped_agents(task)))


def _collected(study: Study, task: Task) -> Iterator[Record]:
    """A shipped agent stays unless a run betters it, so that no program gets a worse one."""
    env, shipped = study.env, shipped_folder(study.env, study.algorithm)
    folders = {seed: study.folder(RUNS) / f"seed{seed}" for seed in study.seeds}
    agents = {seed: open_agent(folder) for seed, folder in folders.items()}
    earlier = [open_agent(shipped)] if shipped.is_dir() else []
    chosen = min([*agents.values(), *earlier], key=lambda agent: rank(task, agent))
    # Measured again, since a better plan may have been found after it was trained.
    measured = baselines_of(task).measure(validate(task, chosen))
    if chosen not in earlier:
        Agent(chosen.card.model_copy(update={"measured": measured}), chosen.weights, shipped).save()

    def record(agent: Agent) -> Record:
        played = rollout(task, agent, **protocol.episodes_of(env, task))
        return protocol.record(env, task, study.algorithm, played) | {"shipped": agent is chosen}

    for seed, agent in agents.items():
        steps, seconds, costs = np.loadtxt(folders[seed] / CURVE, delimiter=",", skiprows=1).T
        curve = {
            "steps": steps.astype(int).tolist(),
            "net_cost": [float(f"{x:.6g}") for x in costs],
        }
        yield record(agent) | {
            "seed": seed,
            "cpu_seconds": seconds[-1],
            "curve": curve,
            "validation_baselines": measured.baselines,
        }
    if chosen in earlier:
        yield record(chosen)


def simple(env: str, task: Task) -> None:
    others = set(NAMES) - {"none", "best-fixed", *SIMPLE}
    played = compare(task, **protocol.episodes_of(env, task), skip=others).played
    store("baselines", [protocol.record(env, task, name, played[name]) for name in SIMPLE])


def lengths(env: str, task: Task) -> None:
    if env not in protocol.settings()["longer"]:
        return
    most, chosen = protocol.settings()["longer"][env], protocol.episodes_of(env, task)
    teachers = list(shipped_agents(task).values())
    found = best_rule(task, teachers, most) if task.uncertain else best_staged(task, most)
    name = "rule" if task.uncertain else "staged"
    records = [
        protocol.record(env, task, name, rollout(task, each, **chosen)) | {"size": each.size}
        for each in (*found.simpler, found)
    ]
    store("lengths", records)


def outside(env: str, task: Task, policies: dict[str, Policy]) -> None:
    """Play `policies`, which were made for the priors of `task`, where those are wrong."""
    settings, chosen = protocol.settings()["outside"], protocol.episodes_of(env, task)
    count = round(chosen["episodes"] * settings["share_of_episodes"])
    random, values = np.random.default_rng(chosen["seed"]), dict[str, Any]()
    for name, prior in task.scenario.priors.items():
        centre, parameter = task.values[name], task.model.parameters[name]
        deviation = prior.spread / (np.sqrt(3) if prior.distribution == "uniform" else 1)
        away = settings["deviations"] * deviation * random.choice([-1, 1], count)
        value = centre * np.exp(away) if prior.distribution == "lognormal" else centre + away
        values[name] = np.clip(value, parameter.low, parameter.high)
    values = same_population(task.model, task.values, task.values | values)
    params = {name: value for name, value in values.items() if np.ndim(value)}
    truth = replace(task, randomize=False)
    records = [
        protocol.record(
            env, task, name, rollout(truth, policy, count, chosen["seed"], params=params)
        )
        for name, policy in policies.items()
    ]
    store("outside", records)


def times(env: str, task: Task) -> None:
    if not task.uncertain:
        return
    records = []
    for name, policy in {"mpc": control.Mpc(task), **shipped_agents(task)}.items():
        rollout(task, policy, 1, seed=1)  # compiles
        single, batch = (rollout(task, policy, n).seconds_per_decision for n in (1, TIMED_BATCH))
        records.append({"env": env, "policy": name, "single": single, "batch": batch})
    store("times", records)


def store(name: str, records: list[Record]) -> None:
    """Replace the stored records of the same environments and policies."""
    path, order = bundled("data", "benchmark", f"{name}.jsonl"), protocol.environments()
    RUNS.mkdir(parents=True, exist_ok=True)
    with FileLock(RUNS / ".results.lock"):
        replaced = {(record["env"], record["policy"]) for record in records}
        old = map(json.loads, path.read_text("utf-8").splitlines() if path.exists() else [])
        records = [r for r in old if (r["env"], r["policy"]) not in replaced] + records
        records.sort(key=lambda record: (order.index(record["env"]), record["policy"]))
        write_text(path, "".join(json.dumps(r, separators=(",", ":")) + "\n" for r in records))


if __name__ == "__main__":
    stages = {stage.__name__: stage for stage in (baselines, collect, simple, lengths, times)}
    stage, *envs = sys.argv[1:] or [""]
    if stage not in ("train", *stages) or set(envs) - set(protocol.environments()):
        sys.exit(__doc__)
    envs = envs or protocol.environments()
    if stage == "train":
        train(envs)
    else:
        for env in envs:
            stages[stage](env, make_task(env))
