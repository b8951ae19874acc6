"""The benchmark's tracks: their episodes, and the rows in which their results are stored."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np

from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.parameters import Values, same_population
from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.files import bundled
from epi_envs.policies.agent import Agent, open_agent, shipped_folder
from epi_envs.policies.baselines import do_nothing
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import Episodes, rollout
from epi_envs.policies.scores import ORIGINS, reference_among
from epi_envs.text.yaml_files import read_yaml

Record = dict[str, Any]
# The files of each track under data/benchmark.
TRACKS = {
    "standard": ("baselines", "runs"),
    "limited": ("limited/baselines", "limited/runs"),
    "robust": ("robust/baselines", "robust/mpc", "robust/runs"),
    "regions": ("regions/baselines", "regions/runs"),
}
# On the robust track, this follows the name of a policy that was made for the uncertain form.
UNCERTAIN = "-uncertain"
_DIGITS, _FINGERPRINT = 8, 16


class FrozenWorld(NamedTuple):
    """One world of the robust track, whose `episodes` are a part of the track's one batch."""

    name: str
    group: str
    faults: Mapping[str, float]
    episodes: slice


class Provenance(NamedTuple):
    """What went into making a policy. None is unknown, or for steps, uncounted."""

    training_steps: int | None = None
    used_truth: bool | None = None
    used_equations: bool | None = None


@cache
def settings() -> dict[str, Any]:
    return read_yaml(bundled("configs", "benchmark.yaml"))


def environments(track: str = "standard") -> list[str]:
    if track == "regions":
        return list(settings()[track]["environments"])
    forms = {"standard": settings()["forms"], "limited": ["uncertain"], "robust": ["robust"]}[track]
    suffixes = ["" if form == "discrete" else f"-{form}" for form in forms]
    return [model + suffix for suffix in suffixes for model in settings()["models"]]


def track_of(env: str) -> str | None:
    """The track on which its shipped agents are scored."""
    return next((track for track in TRACKS if env in environments(track)), None)


def frozen_worlds(model: str) -> list[FrozenWorld]:
    chosen, found, end = settings()["robust"], [], 0
    counts = chosen["fewer"].get(f"{model}-robust", chosen["episodes"])
    for group, named in chosen["worlds"].items():
        for name, faults in named.items():
            found.append(FrozenWorld(name, group, faults, slice(end, end := end + counts[group])))
    return found


def episodes_of(env: str, task: Task, track: str = "standard") -> dict[str, Any]:
    """The keywords of `rollout` that play the episodes on which `env` is measured."""
    stream = seed_for(Purpose.BENCHMARK, list(TRACKS).index(track))
    if track == "robust":
        each = frozen_worlds(task.model.name)
        faults = [x.faults for x in each for _ in range(x.episodes.start, x.episodes.stop)]
        return {"episodes": len(faults), "seed": stream, "params": truth_of(task, faults, stream)}
    chosen = settings()["evaluation" if track == "standard" else track]
    episodes = chosen["fewer"].get(env, chosen["episodes"])
    return {"episodes": episodes if task.uncertain else 1, "seed": chosen.get("seed", stream)}


def truth_of(task: Task, faults: list[Mapping[str, float]], seed: int) -> Values:
    """The parameters of a batch that has one episode in the world of each of `faults`."""
    world = {k: [each.get(k, key.value) for each in faults] for k, key in worlds.KEYS.items()}
    deviations = np.array([each.get("deviations", 0) for each in faults])
    random, values = np.random.default_rng(seed), {}
    for name, prior in task.scenario.priors.items() if deviations.any() else ():
        centre, parameter = task.values[name], task.model.parameters[name]
        deviation = prior.spread / (np.sqrt(3) if prior.distribution == "uniform" else 1)
        away = deviations * deviation * random.choice([-1, 1], len(faults))
        value = centre * np.exp(away) if prior.distribution == "lognormal" else centre + away
        values[name] = np.clip(value, parameter.low, parameter.high)
    values = same_population(task.model, task.values, task.values | values)
    return {n: x for n, x in values.items() if np.ndim(x)} | worlds.as_values(task.model, world)


def record(env: str, task: Task, policy: str, played: Episodes) -> Record:
    return {
        "env": env,
        "policy": policy,
        "task": stamp(task),
        "seconds_per_decision": float(f"{played.seconds_per_decision:.3g}"),
        "net_costs": [float(f"{value:.{_DIGITS}g}") for value in played.objective],
    }


def stamp(task: Task) -> str:
    """The robust track plays its frozen worlds, whichever others the form draws."""
    if not task.robust:
        return task.fingerprint[:_FINGERPRINT]
    contents = [replace(task, robust=False).fingerprint, settings()["robust"]["worlds"]]
    return sha256(json.dumps(contents).encode()).hexdigest()[:_FINGERPRINT]


def published(env: str, task: Task, track: str = "standard") -> dict[str, list[Record]]:
    """The stored rows by policy, if they are of today's episodes.

    An algorithm has the row of its shipped agent, or where none is shipped, one for each seed.
    """
    chosen, rows = episodes_of(env, task, track), dict[str, list[Record]]()
    for row in records(env, track):
        current = (row["task"], len(row["net_costs"])) == (stamp(task), chosen["episodes"])
        if current and row.get("shipped", True):
            rows.setdefault(row["policy"], []).append(row)
    if not (set(ORIGINS.values()) <= rows.keys() and reference_among(rows)):
        return {}
    # A fingerprint knows nothing of the seed or the random draws. On another processor, rounding
    # may tip the odd draw, but other draws would move nearly every episode.
    again = rollout(task, do_nothing(task), **chosen).objective
    same = np.isclose(again, rows["none"][0]["net_costs"], rtol=1e-6, atol=0)
    return rows if same.mean() >= 0.95 else {}


def stored(env: str, track: str = "standard") -> dict[str, Record]:
    """The rows of the baselines and the shipped agents, by policy, whether current or not."""
    return {row["policy"]: row for row in records(env, track) if row.get("shipped", True)}


def records(env: str, track: str = "standard") -> list[Record]:
    return [row for name in TRACKS[track] for row in read_records(name) if row["env"] == env]


def read_records(name: str) -> list[Record]:
    path = bundled("data", "benchmark", f"{name}.jsonl")
    return [json.loads(x) for x in path.read_text("utf-8").splitlines()] if path.exists() else []


def provenance_of(policy: Policy) -> Provenance:
    """As far as an agent's card, or a Stable-Baselines3 model, tells."""
    if not isinstance(policy, Agent):
        model = getattr(getattr(policy, "actor", None), "given", None)
        return Provenance(getattr(model, "num_timesteps", None))
    card, gradients = policy.card, policy.algorithm == "apg"
    informed = gradients or bool(card.hyperparameters.get("informed_critic"))
    return Provenance(card.steps, informed and policy.task().uncertain, gradients)


def provenance_of_row(row: Record, uncertain: bool) -> Provenance:
    """A rule has what its teachers had, and a blind plan the parameters of its tuning episodes."""
    env, name = row["env"], row["policy"].removesuffix(UNCERTAIN)
    if name != row["policy"]:
        env = env.removesuffix("-robust") + UNCERTAIN
    if "steps" in row:
        return Provenance(row["steps"], False, False)
    if "shipped" in row:
        return provenance_of(open_agent(shipped_folder(env, name)))
    informed = name in ("plan", "national", "selfish", "rule", "clairvoyant")
    return Provenance(None, informed and uncertain, informed or name in ("optimal", "mpc"))
