"""The `limited` track's rows: Stable-Baselines3's own PPO and DQN, on observations and rewards.

python benchmarks/limited.py STAGE

tune   tries each candidate of configs/limited.yaml once on each task, on validation episodes
train  the best candidate, with each of the protocol's seeds; runs go to sweeps/limited
score  plays the runs on the track's episodes, as `benchmark` does, and stores the rows

The first two resume. Of this package, a learner gets nothing but the environment.
"""

import json
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from results import store
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

import epi_envs
from epi_envs.analysis import protocol
from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task
from epi_envs.files import bundled, write_text
from epi_envs.policies.external import Outside
from epi_envs.policies.rollout import rollout
from epi_envs.policies.scores import share_of_gap
from epi_envs.text.yaml_files import read_yaml
from epi_envs.training.validation import validate

RUNS = Path("sweeps", "limited")
TRIALS = bundled("data", "benchmark", "limited", "tuning.jsonl")
SETTINGS = read_yaml(bundled("configs", "limited.yaml"))
LEARNERS: dict[str, Any] = {"ppo": PPO, "dqn": DQN}
ENVS, STEPS = protocol.environments("limited"), protocol.settings()["limited"]["steps"]


def trained(env: str, algorithm: str, candidate: str, seed: int, purpose: Purpose) -> BaseAlgorithm:
    """The model as it stands after the last step, since choosing a checkpoint would take steps."""
    own = SETTINGS[algorithm]
    settings = own["common"] | own["candidates"][candidate]
    keywords = {"multi_discrete": False} if algorithm == "dqn" else {}  # it takes only Discrete
    envs = epi_envs.make_sb3_env(env, settings.pop("num_envs"), **keywords)
    envs = VecNormalize(envs, gamma=settings["gamma"])
    model = LEARNERS[algorithm]("MlpPolicy", envs, seed=seed, **settings)
    envs.seed(seed_for(purpose, seed))
    model.learn(STEPS)
    if model.num_timesteps != STEPS:
        sys.exit(f"{algorithm} {candidate} took {model.num_timesteps:,} steps, not {STEPS:,}.")
    return model


class ByLever:
    """Gives a model's one choice among all combinations as a choice for each lever."""

    def __init__(self, model: BaseAlgorithm, task: Task):
        self._model, self._choices = model, task.choices

    def predict(self, observations: np.ndarray) -> np.ndarray:
        actions = self._model.predict(observations, deterministic=True)[0]
        return np.transpose(np.unravel_index(actions, self._choices))


def actor(model: BaseAlgorithm, task: Task) -> Any:
    return ByLever(model, task) if isinstance(model, DQN) and task.multi_discrete else model


def trials() -> list[dict[str, Any]]:
    return protocol.read_records("limited/tuning")


def tune() -> None:
    for algorithm in LEARNERS:
        for candidate in SETTINGS[algorithm]["candidates"]:
            for env in SETTINGS["tuned_on"]:
                trial = {"algorithm": algorithm, "candidate": candidate, "env": env}
                if not any(trial.items() <= done.items() for done in trials()):
                    rows = [*trials(), trial | _tried(**trial)]
                    write_text(TRIALS, "".join(json.dumps(row) + "\n" for row in rows))
                    print(*rows[-1].values(), flush=True)


def _tried(algorithm: str, candidate: str, env: str) -> dict[str, float]:
    task, began = make_task(env), time.process_time()
    model = trained(env, algorithm, candidate, 0, Purpose.TUNING)
    seconds = time.process_time() - began
    policy = Outside(algorithm, actor(model, task), task, model.get_env())
    # A shipped agent's card has what the baselines cost on these same validation episodes.
    costs = epi_envs.load_agent(env).card.measured.baselines
    cost = validate(task, policy).objective.mean()
    gain = share_of_gap(cost, costs["best-fixed"], costs["clairvoyant"])
    return {"validation_gain": round(float(gain), 3), "cpu_seconds": round(seconds, 1)}


def best(algorithm: str) -> str:
    """By the median over the tasks, since a gain has no floor and one run could decide a mean."""
    gains: dict[str, list[float]] = {name: [] for name in SETTINGS[algorithm]["candidates"]}
    for trial in trials():
        if trial["algorithm"] == algorithm and trial["candidate"] in gains:
            gains[trial["candidate"]].append(trial["validation_gain"])
    if any(len(each) != len(SETTINGS["tuned_on"]) for each in gains.values()):
        sys.exit(f"The tuning of {algorithm} is not complete. Run the stage `tune`.")
    return max(gains, key=lambda name: np.median(gains[name]))


def folder_of(env: str, algorithm: str, seed: int) -> Path:
    return RUNS / env / f"{algorithm}-{best(algorithm)}" / f"seed{seed}"


def train() -> None:
    for env in ENVS:
        for algorithm in LEARNERS:
            for seed in protocol.settings()["seeds"]:
                folder, began = folder_of(env, algorithm, seed), time.process_time()
                if (folder / "run.json").exists():
                    continue
                model = trained(env, algorithm, best(algorithm), seed, Purpose.TRAINING)
                run = {"steps": STEPS, "cpu_seconds": round(time.process_time() - began, 1)}
                folder.mkdir(parents=True, exist_ok=True)
                model.save(folder / "model.zip")
                model.get_env().save(folder / "statistics.pkl")
                write_text(folder / "run.json", json.dumps(run))
                print(folder, run["cpu_seconds"], flush=True)


def score() -> None:
    """An algorithm's rows are stored only once all its seeds are trained."""
    for env in ENVS:
        for algorithm in LEARNERS:
            folders = {x: folder_of(env, algorithm, x) for x in protocol.settings()["seeds"]}
            if all((folder / "run.json").exists() for folder in folders.values()):
                rows = [_row(env, algorithm, x) | {"seed": seed} for seed, x in folders.items()]
                store("limited/runs", rows)
            else:
                print(f"{env} {algorithm} is not trained yet. Run the stage `train`.")


def _row(env: str, algorithm: str, folder: Path) -> protocol.Record:
    task, model = make_task(env), LEARNERS[algorithm].load(folder / "model.zip")
    normaliser = partial(VecNormalize.load, folder / "statistics.pkl")
    policy = Outside(algorithm, actor(model, task), task, normaliser)
    played = rollout(task, policy, **protocol.episodes_of(env, task, "limited"))
    run = json.loads((folder / "run.json").read_text("utf-8"))
    return protocol.record(env, task, f"sb3-{algorithm}", played) | run


if __name__ == "__main__":
    stages = {stage.__name__: stage for stage in (tune, train, score)}
    if len(sys.argv) != 2 or sys.argv[1] not in stages:
        sys.exit(__doc__)
    torch.set_num_threads(1)
    stages[sys.argv[1]]()
