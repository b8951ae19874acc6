"""Runs the protocol in configs/benchmark.yaml, stores raw results, and ships the chosen agents.

python benchmarks/agents.py train      # resumes; runs go to sweeps/benchmark
python benchmarks/agents.py collect    # data/benchmark/runs.jsonl and agents/
python benchmarks/agents.py baselines  # data/benchmark/baselines.jsonl
"""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from epi_envs.analysis.comparison import compare
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import BUILT_IN, make_task
from epi_envs.files import bundled, write_text
from epi_envs.policies.agent import Agent, open_agent, shipped_folder
from epi_envs.policies.rollout import Episodes, play
from epi_envs.text.yaml_files import read_yaml
from epi_envs.training.runs import CURVE
from epi_envs.training.sweeps import Study, sweep
from epi_envs.training.validation import baselines_of, validate
from epi_envs.training.workers import local_workers

PROTOCOL = read_yaml(bundled("configs", "benchmark.yaml"))
RUNS = Path("sweeps", "benchmark")


def studies() -> Iterator[Study]:
    for form, settings in PROTOCOL["forms"].items():
        for model in BUILT_IN:
            env = model if form == "discrete" else f"{model}-{form}"
            for algorithm, steps in settings["steps"].items():
                yield Study(env, algorithm, settings["seeds"], changes={"steps": steps})


def train() -> None:
    with local_workers() as workers:
        sweep([(study, study.folder(RUNS)) for study in studies()], workers, print)


def collect() -> None:
    store("runs", (record for study in studies() for record in _collect(study)))


def _collect(study: Study) -> Iterator[dict[str, Any]]:
    task = make_task(study.env)
    folders = {seed: study.folder(RUNS) / f"seed{seed}" for seed in study.seeds}
    agents = {seed: open_agent(folder) for seed, folder in folders.items()}
    chosen = min(agents.values(), key=lambda agent: agent.card.measured.objective)
    # Measured again, since a better plan may have been found after it was trained.
    measured = baselines_of(task).measure(validate(task, chosen))
    card = chosen.card.model_copy(update={"measured": measured})
    Agent(card, chosen.weights, shipped_folder(study.env, study.algorithm)).save()
    for seed, agent in agents.items():
        steps, seconds, costs = np.loadtxt(folders[seed] / CURVE, delimiter=",", skiprows=1).T
        yield {
            **_record(study.env, task, study.algorithm, play(task, agent, **_evaluation(task))),
            "seed": seed,
            "shipped": agent is chosen,
            "cpu_seconds": seconds[-1],
            "curve": {"steps": steps.astype(int).tolist(), "net_cost": _rounded(costs, 6)},
            "validation_baselines": measured.baselines,
        }


def baselines() -> None:
    records = []
    for env in dict.fromkeys(study.env for study in studies()):
        task = make_task(env)
        comparison = compare(task, **_evaluation(task))
        print(env, *comparison.notes, flush=True)
        records += [_record(env, task, *entry) for entry in comparison.played.items()]
    store("baselines", records)


def _evaluation(task: Task) -> dict[str, Any]:
    return PROTOCOL["evaluation"] | ({} if task.uncertain else {"episodes": 1})


def _record(env: str, task: Task, policy: str, played: Episodes) -> dict[str, Any]:
    return {
        "env": env,
        "policy": policy,
        "task": task.fingerprint[:16],
        "seconds_per_decision": float(f"{played.seconds_per_decision:.3g}"),
        "net_costs": _rounded(played.objective, 8),
    }


def _rounded(values: np.ndarray, digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]


def store(name: str, records: Iterable[dict[str, Any]]) -> None:
    path = bundled("data", "benchmark", f"{name}.jsonl")
    path.parent.mkdir(exist_ok=True)
    write_text(path, "".join(json.dumps(r, separators=(",", ":")) + "\n" for r in records))


if __name__ == "__main__":
    stages = {stage.__name__: stage for stage in (train, collect, baselines)}
    if len(sys.argv) != 2 or sys.argv[1] not in stages:
        sys.exit(__doc__)
    stages[sys.argv[1]]()
