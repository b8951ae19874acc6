"""Runs the protocol in configs/benchmark.yaml, stores raw results, and ships the chosen agents.

python benchmarks/agents.py STAGE [--track TRACK] [--only POLICY] [--again] [--jobs N] [ENV ...]

train      resumes; runs go to sweeps/benchmark, one on each core unless --jobs says otherwise
collect    scores the runs, and ships the best to agents/
tune       ships the tuned baselines to data/baselines; rule learns from the shipped agents
baselines  those that need no agent, but mpc; on a new track it skips what is stored, unless --again
mpc        likewise
released   the uncertain form's agents and rule, on the robust track
simple     staged and rule, or on the robust track its rule
lengths    the same at other lengths, where they fall short
times      the time for a decision; run it on a quiet machine
flat       on the regions track, trains and scores one seed of a network that is not shared

The track is that of the environments named, and without any, standard.
"""

import argparse
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
from results import RUNS, store

from epi_envs.analysis import protocol
from epi_envs.analysis.baselines import NAMES, BaselineSource
from epi_envs.analysis.cache import Cache
from epi_envs.analysis.comparison import compare
from epi_envs.analysis.protocol import UNCERTAIN, Record
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task
from epi_envs.policies import control
from epi_envs.policies.agent import Agent, open_agent, shipped_agents, shipped_folder
from epi_envs.policies.interpretable import best_rule, best_staged
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import rollout
from epi_envs.training.runs import CURVE
from epi_envs.training.sweeps import Study, sweep
from epi_envs.training.validation import baselines_of, rank, validate
from epi_envs.training.workers import local_workers

SIMPLE = ("staged", "rule")
TIMED_BATCH = 32
BASELINES = {
    "limited": ("none", "best-fixed", "clairvoyant", "threshold"),
    "robust": ("none", "best-fixed", "clairvoyant", "threshold", "staged", "plan"),
    "regions": (
        "none", "best-fixed", "optimal", "clairvoyant", "threshold", "plan", "national", "selfish",
    ),
}  # fmt: skip
# From the command line.
ONLY: list[str] = []
AGAIN = False
JOBS: int | None = None


def studies(env: str) -> list[Study]:
    settings = protocol.settings()
    forms = settings["forms"] | {"robust": settings["robust"]["agents"]}
    form = next((form for form in forms if env.endswith(form)), "discrete")
    names = settings["regions"]["agents"] if protocol.track_of(env) == "regions" else forms[form]
    return [Study(env, name, settings["seeds"]) for name in names if name in (ONLY or names)]


def train(envs: list[str]) -> None:
    with local_workers(JOBS) as workers:
        sweep([(s, s.folder(RUNS)) for env in envs for s in studies(env)], workers, print)


def measured(env: str, task: Task, track: str, name: str, policy: Policy) -> Record:
    form = replace(task, robust=False) if name.endswith(UNCERTAIN) else task
    played = rollout(form, policy, **protocol.episodes_of(env, task, track))
    return protocol.record(env, task, name, played)


def tune(env: str, task: Task, track: str) -> None:
    """It keeps whatever is current. To search again, delete the environment's file."""
    cache = Cache(None)
    found = BaselineSource(task, cache).found
    for name in ("best-fixed", "threshold", "staged", "rule", "plan", "national", "selfish"):
        if name in found:
            found[name].policy  # noqa: B018 (it is tuned when asked for)
    cache.ship(env, task)


def baselines(env: str, task: Task, track: str) -> None:
    if track == "standard":
        comparison = compare(task, **protocol.episodes_of(env, task), skip=(*SIMPLE, "mpc"))
        print(env, *comparison.notes, flush=True)
        store("baselines", [protocol.record(env, task, *x) for x in comparison.played.items()])
    else:
        _unless_stored(env, task, track, "baselines", BASELINES[track])


def mpc(env: str, task: Task, track: str) -> None:
    if track == "robust":
        _unless_stored(env, task, track, "mpc", ["mpc"])
    elif track == "regions":
        _unless_stored(env, task, track, "baselines", ["mpc"])
    elif track == "standard" and task.uncertain:
        store("baselines", [measured(env, task, track, "mpc", control.Mpc(task))])


def _unless_stored(env: str, task: Task, track: str, file: str, names: Sequence[str]) -> None:
    source, stored = BaselineSource(task), protocol.stored(env, track)
    wanted = protocol.stamp(task), protocol.episodes_of(env, task, track)["episodes"]
    for name in (name for name in names if name in (ONLY or names) and name in source.found):
        old, began = stored.get(name), time.process_time()
        if AGAIN or not old or (old["task"], len(old["net_costs"])) != wanted:
            store(f"{track}/{file}", [measured(env, task, track, name, source.found[name].policy)])
            print(f"{env} {name}: {time.process_time() - began:.0f} s of CPU", flush=True)


def collect(env: str, task: Task, track: str) -> None:
    records = [record for study in studies(env) for record in _collected(study, task, track)]
    store(protocol.TRACKS[track][-1], records)


def flat(env: str, task: Task, track: str) -> None:
    for study in studies(env):
        changes = protocol.settings()[track]["flat"][study.algorithm]
        alone = replace(study, seeds=study.seeds[:1], changes=changes)
        with local_workers(JOBS) as workers:
            (run,) = sweep([(alone, alone.folder(RUNS / "flat"))], workers, print)
        record = measured(env, task, track, study.algorithm, open_agent(run.folder))
        store("regions/flat", [record | _course(run.folder, task)])


def _course(folder: Path, task: Task) -> Record:
    """How a run went."""
    steps, seconds, costs = np.loadtxt(folder / CURVE, delimiter=",", skiprows=1).T
    curve = {"steps": steps.astype(int).tolist(), "net_cost": [float(f"{x:.6g}") for x in costs]}
    played = baselines_of(task).played
    return {
        "seed": open_agent(folder).card.seed,
        "cpu_seconds": seconds[-1],
        "curve": curve,
        "validation_baselines": {n: float(each.objective.mean()) for n, each in played.items()},
    }


def released(env: str, task: Task, track: str) -> None:
    """The uncertain form's rule and shipped agents, in the robust track's worlds."""
    source = BaselineSource(replace(task, robust=False))
    rows = [measured(env, task, track, "rule" + UNCERTAIN, source.found["rule"].policy)]
    for name, agent in source.shipped.items():
        rows.append(measured(env, task, track, name + UNCERTAIN, agent) | {"shipped": True})
    store("robust/runs", rows)


def _collected(study: Study, task: Task, track: str) -> Iterator[Record]:
    """A shipped agent stays unless a run betters it, so that no program gets a worse one."""
    env, shipped = study.env, shipped_folder(study.env, study.algorithm)
    folders = {seed: study.folder(RUNS) / f"seed{seed}" for seed in study.seeds}
    agents = {seed: open_agent(folder) for seed, folder in folders.items()}
    earlier = [open_agent(shipped)] if shipped.is_dir() else []
    chosen = min([*agents.values(), *earlier], key=lambda each: rank(task, each, each.card))
    # Measured again, since a better plan may have been found after it was trained.
    validated = baselines_of(task).measure(validate(task, chosen))
    if chosen not in earlier:
        Agent(
            chosen.card.model_copy(update={"measured": validated}), chosen.weights, shipped
        ).save()

    def record(agent: Agent) -> Record:
        return measured(env, task, track, study.algorithm, agent) | {"shipped": agent is chosen}

    for seed, agent in agents.items():
        yield record(agent) | _course(folders[seed], task)
    if chosen in earlier:
        yield record(chosen)


def simple(env: str, task: Task, track: str) -> None:
    if track == "robust":
        rule = BaselineSource(task).found["rule"].policy
        store("robust/runs", [measured(env, task, track, "rule", rule)])
        return
    if track == "regions":
        found = BaselineSource(task).found
        store("regions/baselines", [measured(env, task, track, n, found[n].policy) for n in SIMPLE])
        return
    others = set(NAMES) - {"none", "best-fixed", *SIMPLE}
    played = compare(task, **protocol.episodes_of(env, task), skip=others).played
    store("baselines", [protocol.record(env, task, name, played[name]) for name in SIMPLE])


def lengths(env: str, task: Task, track: str) -> None:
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


def times(env: str, task: Task, track: str) -> None:
    if not task.uncertain:
        return
    numba.config.NUMBA_NUM_THREADS, records = 1, []
    for name, policy in {"mpc": control.Mpc(task), **shipped_agents(task)}.items():
        rollout(task, policy, 1, seed=1)  # compiles
        single, batch = (rollout(task, policy, n).seconds_per_decision for n in (1, TIMED_BATCH))
        records.append({"env": env, "policy": name, "single": single, "batch": batch})
    store("times", records)


if __name__ == "__main__":
    scoring = (collect, tune, baselines, mpc, released, simple, lengths, times, flat)
    stages = {stage.__name__: stage for stage in scoring}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("stage", choices=["train", *stages])
    parser.add_argument("envs", nargs="*")
    parser.add_argument("--track", choices=protocol.TRACKS)
    parser.add_argument("--only", action="append", default=[])
    parser.add_argument("--again", action="store_true")
    parser.add_argument("--jobs", type=int)
    given = parser.parse_intermixed_args()
    ONLY, AGAIN, JOBS = given.only, given.again, given.jobs
    only_on = {"released": "robust", "flat": "regions", "lengths": "standard", "times": "standard"}
    named = protocol.track_of(given.envs[0]) if given.envs else None
    track = given.track or only_on.get(given.stage) or named or "standard"
    if set(given.envs) - set(every := protocol.environments(track)):
        parser.error(f"The environments of the {track} track are {', '.join(every)}.")
    if track == "limited" and given.stage != "baselines":
        parser.error("The limited track's agents come from benchmarks/limited.py.")
    if track != only_on.get(given.stage, track):
        parser.error(f"Only the {only_on[given.stage]} track has {given.stage}.")
    if given.stage == "train":
        train(given.envs or every)
    else:
        for env in given.envs or every:
            stages[given.stage](env, make_task(env), track)
