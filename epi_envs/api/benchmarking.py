"""`benchmark`."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epi_envs.analysis import protocol
from epi_envs.analysis.baselines import BaselineSource
from epi_envs.analysis.bootstrap import (
    Costs,
    interquartile_mean,
    resampled_figures,
    with_interval,
)
from epi_envs.analysis.cache import cache_folder
from epi_envs.analysis.comparison import compare
from epi_envs.analysis.evaluation import flat_figures
from epi_envs.analysis.feasibility import in_action_space
from epi_envs.analysis.protocol import Provenance, Record
from epi_envs.analysis.robustness import robust_figures
from epi_envs.api.policies import Entrants, GivenPolicies, GivenWrappers
from epi_envs.api.progress import Progress, shown
from epi_envs.api.result import figures_frame
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import find, make_task
from epi_envs.errors import InputError, SolverError, unknown
from epi_envs.policies.agent import shipped_agents
from epi_envs.policies.intervals import mean_interval, worst_tenth
from epi_envs.policies.rollout import best_first, rollout
from epi_envs.policies.scores import ORIGINS, shares

OVERALL = "overall"


def benchmark(
    policies: Mapping[str, GivenPolicies] | Callable[[str], GivenPolicies],
    envs: str | Iterable[str] | None = None,
    wrappers: GivenWrappers = None,
    *,
    progress: bool | Progress = True,
    track: str = "standard",
) -> pd.DataFrame:
    """Run the published protocol on your policies, and give their rows beside the published ones.

    The index is (`env`, `policy`), the best first. The columns are `net_cost`, `score` and `gain`,
    each with the ends of its 95% interval in `…_low` and `…_high`, then `worst_tenth`,
    `seconds_per_decision`, `episodes`, `yours`, `seeds`, `in_action_space`, `privileged`, and what
    training used: `training_steps`, `used_truth` and `used_equations`. The baselines' episodes ship
    with the package, so only yours are played. The published times are from another machine.

    - `policies`: a dict from an environment's name to what `evaluate` takes as its `policies`, or
      a function that gives that for a name, or None to leave the environment out. A list under
      one name, as in `{"ppo": [first, second, third]}`, holds training seeds. Its row has their
      interquartile mean, and the rows of `"overall"` have that over all its environments.
    - `envs`: by default the dict's keys, or for a function every environment of the track.
    - `wrappers`, `progress`: as in `evaluate`.
    - `track`: `"standard"`, `"limited"`, `"regions"` or `"robust"`. On the last, the figures are
      means over the nine worlds, with `worst_gain` and `excess_cost`, and `score` is that of the
      mean costs. Those named `unseen_…` are of the worlds beyond the training range, and
      `gain_in_…` of each world. A policy that is given for `<name>-uncertain` meets the same
      episodes in that form.
    """
    if not isinstance(track, str) or track not in protocol.TRACKS:
        raise unknown("track", track, protocol.TRACKS)
    if isinstance(policies, Mapping):
        by_env = {_listed(env, track): given for env, given in policies.items()}
        policies, envs = by_env.get, by_env if envs is None else envs
    if not callable(policies):
        raise InputError("benchmark takes a dict of policies by environment, or a function of one.")
    every = protocol.environments(track)
    chosen = every if envs is None else [envs] if isinstance(envs, str) else envs
    rows: dict[tuple[str, str], _Row] = {}
    with shown(progress) as tell:
        for env in [_listed(env, track) for env in chosen]:
            if (given := policies(env)) is not None:
                rows |= _rows(env, track, given, wrappers, tell)
    if not rows:
        raise InputError("No policy was given for any of these environments.")
    table = {key: row.figures | row.facts for key, row in rows.items()} | _overall(rows)
    return figures_frame(table).rename_axis(["env", "policy"])


@dataclass(frozen=True)
class _Row:
    """`resampled` is there where the figures come from a bootstrap."""

    figures: dict[str, Any]
    resampled: dict[str, np.ndarray]
    facts: dict[str, Any]


def _listed(env: str, track: str) -> str:
    known = protocol.environments(track) + protocol.environments("limited") * (track == "robust")
    if (name := find(env).name) not in known:
        if protocol.track_of(name) == "regions":
            raise InputError(f"{name} has a track of its own. Add track='regions'.")
        raise unknown(f"environment of the benchmark's {track} track", name, known)
    return name


def _rows(
    env: str, track: str, given: GivenPolicies, wrappers: GivenWrappers, progress: Progress
) -> dict[tuple[str, str], _Row]:
    def tell(doing: str) -> None:
        progress(f"{env}: {doing}")

    task = make_task(env)
    entrants = Entrants(task)
    yours = entrants.by_seed(given, wrappers)
    entrants.warn()
    chosen, entries = protocol.episodes_of(env, task, track), {}
    for name, seeds in yours.items():
        tell(f"Playing {name}")
        played = [rollout(task, policy, **chosen) for policy in seeds]
        used = max(map(protocol.provenance_of, seeds), key=lambda each: each.training_steps or 0)
        if track == "limited":
            _check_limited(name, used)
        entries[name] = [protocol.record(env, task, name, each) for each in played], {
            "in_action_space": all(in_action_space(task, policy) for policy in seeds),
            "privileged": any(each.privileged for each in played),
            **used._asdict(),
        }  # fmt: skip

    others, named = _published(task, env, track, tell), BaselineSource(task).named
    for name, records in others.items():
        entries[f"built-in-{name}" if name in yours else name] = records, {
            "in_action_space": name not in named or in_action_space(task, named[name].policy),
            "privileged": name == "clairvoyant",
            **protocol.provenance_of_row(records[0], task.uncertain)._asdict(),
        }  # fmt: skip

    rows, yardsticks = {}, {name: _costs(records) for name, records in others.items()}
    for name, (records, marks) in entries.items():
        facts = {
            "seconds_per_decision": np.mean([each["seconds_per_decision"] for each in records]),
            "episodes": chosen["episodes"],
            "yours": name in yours,
            "seeds": len(records),
        }
        rows[name] = _Row(*_figures(task, env, track, _costs(records), yardsticks), facts | marks)
    unfair = [row.facts["privileged"] and row.facts["yours"] for row in rows.values()]
    column, sign = ("gain", -1) if track == "robust" else ("net_cost", 1)
    order = best_first(unfair, [sign * row.figures[column] for row in rows.values()])
    return {(env, name): rows[name] for name in np.array(list(rows), object)[order]}


def _published(task: Task, env: str, track: str, tell: Progress) -> dict[str, list[Record]]:
    """Where the stored rows are not of today's episodes, the yardsticks are played again."""
    if track == "robust":
        env, task = f"{task.model.name}-robust", replace(task, robust=True)
    if found := protocol.published(env, task, track):
        return found
    chosen = protocol.episodes_of(env, task, track)
    if track == "standard":
        comparison = compare(
            task, shipped_agents(task), **chosen, progress=tell, cache_folder=cache_folder()
        )
        if comparison.reference is None:
            raise SolverError(f"{env} has no yardstick. {' '.join(comparison.notes)}")
        played, agents = comparison.played, set(shipped_agents(task))
    else:
        tell("Playing the yardsticks")
        source, agents = BaselineSource(task), set()
        names = (*ORIGINS.values(), "clairvoyant" if task.uncertain else "optimal")
        played = {name: rollout(task, source.found[name].policy, **chosen) for name in names}
    return {
        name: [
            protocol.record(env, task, name, each) | ({"shipped": True} if name in agents else {})
        ]
        for name, each in played.items()
    }


def _costs(records: list[Record]) -> Costs:
    return np.array([each["net_costs"] for each in records])


def _figures(
    task: Task, env: str, track: str, costs: Costs, others: dict[str, Costs]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    resampled: dict[str, np.ndarray] = {}
    if track == "robust":
        resampled = robust_figures(task.model.name, costs, others)
        return _summed_up(resampled), resampled
    if len(costs) > 1:
        resampled = resampled_figures(costs, others, env)
        del resampled["excess_cost"]
        figures = _summed_up(resampled)
    else:
        found = shares(costs[0], {name: each[0] for name, each in others.items()})
        figures = _flat({"net_cost": (costs.mean(), mean_interval(costs[0])), **found})
    worst = interquartile_mean(np.array([worst_tenth(each) for each in costs]))
    return figures | {"worst_tenth": float(worst)}, resampled


def _summed_up(resampled: dict[str, np.ndarray]) -> dict[str, Any]:
    return _flat({name: with_interval(interquartile_mean(x)) for name, x in resampled.items()})


def _flat(figures: Mapping[str, tuple[Any, Any]]) -> dict[str, Any]:
    pairs = ({name: value, f"{name}_interval": ends} for name, (value, ends) in figures.items())
    return dict(item for pair in pairs for item in flat_figures(pair))


def _overall(rows: dict[tuple[str, str], _Row]) -> dict[tuple[str, str], dict[str, Any]]:
    """Of each policy that has several seeds, in every one of several environments."""
    found, envs = {}, {env for env, _ in rows}
    for name in dict.fromkeys(name for _, name in rows):
        own = [row for key, row in rows.items() if key[1] == name and row.facts["seeds"] > 1]
        if len(own) == len(envs) > 1:
            shares = [figure for figure in own[0].resampled if "cost" not in figure]
            pooled = {x: np.hstack([row.resampled[x] for row in own]) for x in shares}
            facts = {x: [row.facts[x] for row in own] for x in own[0].facts}
            found[OVERALL, name] = _summed_up(pooled) | {
                "episodes": sum(facts["episodes"]),
                "yours": any(facts["yours"]),
                "seeds": min(facts["seeds"]),
                "in_action_space": all(facts["in_action_space"]),
                "privileged": any(facts["privileged"]),
            }
    return found


def _check_limited(name: str, used: Provenance) -> None:
    most = protocol.settings()["limited"]["steps"]
    faults = [f"{used.training_steps or 0:,} steps"] * ((used.training_steps or 0) > most)
    faults += ["the hidden truth"] * bool(used.used_truth)
    faults += ["the equations"] * bool(used.used_equations)
    if faults:
        warnings.warn(
            f"{name} was trained with {' and '.join(faults)}. The limited track allows {most:,} "
            f"steps, and nothing but observations and rewards.",
            stacklevel=4,
        )
