"""Agents, baselines and the optimum, each played on the same episodes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from epi_envs.analysis.baselines import (
    NAMES,
    BaselineSource,
    Kind,
    LazyPolicy,
    privileged,
    ready,
)
from epi_envs.analysis.cache import Cache
from epi_envs.analysis.feasibility import in_action_space, nearest_actions
from epi_envs.analysis.playing import Progress, side_by_side, silent
from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.errors import InputError, SolverError, check_whole, unknown
from epi_envs.policies import control
from epi_envs.policies.agent import Agent
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import Episodes, recorded, rollout
from epi_envs.policies.scores import ORIGINS, Share, reference_among, shares

DEFAULT_EPISODES = 200
# The planners take up to half a minute with these episodes, by a task's steps times its flows.
_FEWER_EPISODES = {3000: 20, 1000: 100}
# Of one policy's trajectories: 400 MB.
MAX_RECORDED_VALUES = 50_000_000
# Objectives nearer than this share of themselves are a tie.
TIE = 1e-7
# Score and gain are measured between these, so no other policy may have their names.
_YARDSTICKS = ("none", "best-fixed", "optimal", "clairvoyant")


@dataclass(frozen=True)
class Entry:
    """`in_action_space` is False where a policy sets levels that no actions could."""

    lazy: LazyPolicy
    played: Episodes
    in_action_space: bool

    @property
    def kind(self) -> Kind:
        return self.lazy.kind

    @property
    def policy(self) -> Policy:
        """Where the episodes came from the cache, this has yet to be tuned."""
        return self.lazy.policy


@dataclass
class Comparison:
    """`plan` is the best plan known without uncertainty or a world, if it was sought and found."""

    task: Task
    episodes: int
    seed: int
    entries: dict[str, Entry] = field(default_factory=dict)
    plan: control.Plan | None = None
    notes: list[str] = field(default_factory=list)
    cache_folder: Path | None = None

    @property
    def played(self) -> dict[str, Episodes]:
        return {name: entry.played for name, entry in self.entries.items()}

    @property
    def reference(self) -> str | None:
        """The policy whose score is 1."""
        name = reference_among(self.entries)
        return None if name == "optimal" and self.task.world else name

    @property
    def usable(self) -> list[str]:
        """The policies that someone could really follow."""
        return [name for name, played in self.played.items() if not played.privileged]

    @property
    def admissible(self) -> list[str]:
        """Those of the `usable` that keep the model's limits in every episode."""
        return [name for name in self.usable if self.entries[name].played.keeps_limits]

    @property
    def feasible(self) -> list[str]:
        """Those of the `admissible` whose levels the actions can set."""
        return [name for name in self.admissible if self.entries[name].in_action_space]

    @property
    def best(self) -> str | None:
        """Among the `feasible`. Of policies that tie, the optimum or else the simplest."""
        first = min(self.feasible, key=self.objective, default=None)
        if first and "optimal" in self.admissible and not self.beats(first, "optimal"):
            return "optimal"
        return first

    @cached_property
    def values(self) -> Values:
        """The parameters of the episodes, with an array for each that was drawn."""
        simulator = Simulator(self.task, self.episodes)
        simulator.reset(self.seed)
        return simulator.values

    def objective(self, name: str) -> float:
        return float(self.entries[name].played.objective.mean())

    def beats(self, name: str, other: str) -> bool:
        return self.objective(name) < self.objective(other) - TIE * abs(self.objective(other))

    def shares(self, name: str) -> dict[str, Share]:
        """Its `score` and its `gain`."""
        yardsticks = filter(None, (*ORIGINS.values(), self.reference))
        played = self.played
        return shares(played[name].objective, {n: played[n].objective for n in yardsticks})

    def score(self, name: str) -> float | None:
        return self.shares(name)["score"].value

    def gain(self, name: str) -> float | None:
        return self.shares(name)["gain"].value

    def add(self, name: str, kind: Kind, policy: Policy) -> None:
        """Play `policy` on the same episodes as the others."""
        played = rollout(self.task, policy, self.episodes, self.seed, record=True)
        self.enter(name, ready(kind, policy), played)

    def enter(self, name: str, lazy: LazyPolicy, played: Episodes) -> None:
        inside = not recorded(played).sets_levels or in_action_space(self.task.assumed, lazy.policy)
        self.entries[name] = Entry(lazy, played, inside)


def compare(
    task: Task,
    agents: Mapping[str, Policy] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    skip: Collection[str] = (),
    also: Collection[str] = (),
    each_lever: bool = False,
    stages: int | None = None,
    rules: int | None = None,
    progress: Progress = silent,
    cache_folder: Path | None = None,
) -> Comparison:
    """Play the baselines, the optimum and `agents`, which may be any policies, by name.

    A task with no uncertainty has one episode. `each_lever` adds the best plan for each lever
    used alone, and `stages` and `rules` bound the simple policies. `also` names baselines that
    are not played unasked. `progress` hears what is being done.
    """
    check_episodes(episodes, seed)
    count = episode_count(task, episodes)
    comparison = Comparison(task, count, int(seed), cache_folder=cache_folder)
    if not task.uncertain and (episodes or 1) > 1:
        comparison.notes.append("Nothing in this task is uncertain, so one episode stands for all.")
    runs = [policy for policy in (agents or {}).values() if isinstance(policy, Agent)]
    source = BaselineSource(task, Cache(cache_folder), runs, each_lever, stages, rules)
    source.found |= {name: source.asked_for(name) for name in also}
    for name, reason in source.left_out.items():
        if name not in (*skip, *also):
            comparison.notes.append(f"{name} is left out, because {reason}.")
    given = {
        name: ready("agent" if isinstance(policy, Agent) else "given", policy)
        for name, policy in (agents or {}).items()
    }
    line_up = _line_up(source, given, skip)

    chosen = comparison.episodes, comparison.seed, progress
    # A user hears of a fault in their own policy before the long wait for the planners.
    played: dict[str, Episodes] = {}
    for name in (name for name in line_up if name in given):
        played |= side_by_side(task, {name: line_up[name].prepared(name, progress)}, *chosen)
    planners = {name: lazy for name, lazy in line_up.items() if lazy.kind == "replanner"}
    for name, lazy in line_up.items():
        try:
            if lazy is source.found.get("plan", source.found.get("optimal")):
                progress("Finding the optimal plan")
                comparison.plan = source.plan
                comparison.notes += [f"In finding the optimal plan: {n}" for n in source.plan.notes]
            if lazy is source.found.get("selfish"):
                progress("Finding the selfish plan")
                comparison.notes += source.by_stratum("selfish").notes
            if name not in played:
                played |= source.played(planners if name in planners else {name: lazy}, *chosen)
            comparison.enter(name, lazy, played[name])
        except SolverError as error:
            comparison.notes.append(f"{name} is left out, because its solver failed: {error}")
    _check_reference(comparison)
    _check_limits(comparison)
    return comparison


def _line_up(
    source: BaselineSource, given: dict[str, LazyPolicy], skip: Collection[str]
) -> dict[str, LazyPolicy]:
    """Every policy to play, the simplest first. A built-in one gives way to another of its name."""
    for name in given.keys() & {*_YARDSTICKS, *source.named}:
        raise InputError(f"Two policies are named {name!r}. Rename yours, or the scenario's.")
    for name in skip:
        if name in ORIGINS.values():
            raise InputError(f"Score and gain are measured from {name}, so it cannot be skipped.")
        known = dict.fromkeys([*NAMES, *source.found, *source.named, *given])
        if name not in known:
            raise unknown("policy to skip", name, known)
    line_up = {
        f"built-in-{name}" if name in given or name in source.named else name: lazy
        for name, lazy in source.found.items()
        if name not in skip
    }
    line_up |= {name: lazy for name, lazy in source.named.items() if name not in skip}
    for name, lazy in given.items():
        if name not in skip or (lazy.kind == "given" and name in NAMES):
            line_up[name] = lazy
    ranks = {"scenario": 0, "baseline": 1, "simple": 1, "given": 2, "agent": 2}
    order = sorted(line_up, key=lambda name: (name != "none", ranks.get(line_up[name].kind, 3)))
    return {name: line_up[name] for name in order}


def check_episodes(episodes: int | None, seed: int) -> None:
    """With no seed, each policy would meet other episodes."""
    check_whole("The number of episodes", 1 if episodes is None else episodes, 1)
    check_whole("The seed", seed, 0)


def episode_count(task: Task, episodes: int | None = None) -> int:
    if not task.uncertain:
        return 1
    width = len(task.model.compartments) + len(task.levers) + len(Simulator(task).result_names)
    most = max(1, MAX_RECORDED_VALUES // (task.steps * width))
    if episodes is not None and episodes > most:
        raise InputError(
            f"The trajectories of {episodes:,} episodes would not fit in memory. The limit for "
            f"this task is {most:,}."
        )
    work = task.steps * len(task.model.flows)
    default = next((n for size, n in _FEWER_EPISODES.items() if work > size), DEFAULT_EPISODES)
    return int(episodes or min(default, most))


def _check_reference(comparison: Comparison) -> None:
    """Say when a policy beats the reference, and better a plan that has been beaten."""
    task, reference, notes = comparison.task, comparison.reference, comparison.notes
    if reference is None:
        notes.append("There is no score or gain, because there is no optimum to measure against.")
        return
    best = min(comparison.feasible, key=comparison.objective, default=reference)
    if not task.uncertain and comparison.beats(best, reference):
        before = comparison.objective(reference)
        actions = nearest_actions(task, comparison.entries[best].policy)
        try:
            plan = control.improved(task, actions)
        except SolverError as error:
            notes.append(f"The search for a better plan failed: {error}")
        else:
            if task.world:
                comparison.add(reference, "replanner", privileged(plan.policy()))
            else:
                comparison.plan = plan
                comparison.add(reference, "plan", plan.policy())
            notes.append(
                f"{best} beat the solver's plan, by {before - comparison.objective(best):.3g}. "
                f"{reference} is now the plan that local search reaches from its actions, which is "
                f"{before - comparison.objective(reference):.3g} better than the solver's."
            )
    for name, entry in comparison.entries.items():
        if entry.played.keeps_limits and comparison.beats(name, reference):
            why = ", by setting levels outside the action space" * (not entry.in_action_space)
            why += ", by knowing more than it observes" * entry.played.privileged
            if task.uncertain:
                why += ": clairvoyant cannot foresee chance and its search is local"
            notes.append(f"{name} beats {reference}{why}.")


def _check_limits(comparison: Comparison) -> None:
    """Say where score and gain are measured from or to a policy that breaks a limit."""
    entries = comparison.entries
    over = [n for n in _YARDSTICKS if n in entries and not entries[n].played.keeps_limits]
    if over and comparison.reference:
        comparison.notes.append(
            f"A limit is broken by {' and '.join(map(repr, over))}. Score and gain compare costs "
            f"alone, and are left out where their baseline costs less than the optimum."
        )
