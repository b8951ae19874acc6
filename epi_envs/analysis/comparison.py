"""Agents, baselines and the optimum, each played on the same episodes."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from epi_envs.analysis.outcomes import recorded
from epi_envs.engine.problem.parameters import Values
from epi_envs.engine.problem.scenario import RESERVED_POLICIES
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.actions import actions_toward
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.errors import InputError, SolverError, unknown
from epi_envs.policies import baselines, control
from epi_envs.policies.agent import Agent
from epi_envs.policies.policy import Policy, Replay
from epi_envs.policies.rollout import Episodes, play
from epi_envs.policies.scores import share_of_gap

DEFAULT_EPISODES = 20
# Of one policy's trajectories: 400 MB.
MAX_RECORDED_VALUES = 50_000_000
# Objectives nearer than this share of themselves are a tie.
TIE = 1e-7

Kind = Literal["baseline", "scenario", "simple", "plan", "replanner", "agent", "given"]


@dataclass(frozen=True)
class Entry:
    """`in_action_space` is False where a policy sets levels that no actions could."""

    kind: Kind
    policy: Policy
    played: Episodes
    in_action_space: bool


@dataclass
class Comparison:
    """`plan` is the best plan known without uncertainty, or None if it was not found or sought."""

    task: Task
    episodes: int
    seed: int
    entries: dict[str, Entry] = field(default_factory=dict)
    plan: control.Plan | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def played(self) -> dict[str, Episodes]:
        return {name: entry.played for name, entry in self.entries.items()}

    @property
    def reference(self) -> str | None:
        """The policy whose score is 1."""
        name = "clairvoyant" if self.task.uncertain else "optimal"
        return name if name in self.entries else None

    @property
    def usable(self) -> list[str]:
        """The policies that someone could really follow."""
        return [name for name in self.entries if name != "clairvoyant"]

    @property
    def admissible(self) -> list[str]:
        """Those of the `usable` that keep the model's limits in every episode."""
        return [name for name in self.usable if self.entries[name].played.keeps_limits]

    @property
    def best(self) -> str | None:
        """Of policies that tie, the optimum or else the simplest. None if all break a limit."""
        first = min(self.admissible, key=self.objective, default=None)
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

    def score(self, name: str) -> float | None:
        return self._share(name, "none")

    def gain(self, name: str) -> float | None:
        return self._share(name, "best-fixed")

    def add(self, name: str, kind: Kind, policy: Policy) -> None:
        """Play `policy` on the same episodes as the others."""
        played = play(self.task, policy, self.episodes, self.seed, record=True)
        self.entries[name] = Entry(kind, policy, played, _in_action_space(self.task, policy))

    def _share(self, name: str, baseline: str) -> float | None:
        if self.reference is None:
            return None
        return share_of_gap(*map(self.objective, (name, baseline, self.reference)))


def compare(
    task: Task,
    agents: Mapping[str, Policy] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    skip: Collection[str] = (),
    each_lever: bool = False,
    progress: Callable[[str], None] = lambda name: None,
) -> Comparison:
    """Play the baselines, the optimum and `agents`, which may be any policies, by name.

    A task with no uncertainty has one episode. `each_lever` adds the best plan for each lever
    used alone. `progress` hears each policy's name as work on it begins.
    """
    given, named = dict(agents or {}), baselines.scenario_policies(task)
    single = {f"only-{lever}": lever for lever in task.model.levers if each_lever}
    _check_names(given, [*named, *single], skip)
    comparison = Comparison(task, _episode_count(task, episodes), seed)
    if not task.uncertain and (episodes or 1) > 1:
        comparison.notes.append("Nothing in this task is uncertain, so one episode stands for all.")

    def enter(name: str, kind: Kind, make: Callable[..., Policy], *arguments: object) -> None:
        if name in skip:
            return
        progress(name)
        try:
            comparison.add(name, kind, make(*arguments))
        except SolverError as error:
            comparison.notes.append(f"{name} is left out, because its solver failed: {error}")

    def planned(lever: str | None = None) -> Policy:
        if lever:
            return control.optimal_plan(task.nominal, [lever]).policy()
        comparison.plan = control.optimal_plan(task.nominal)
        comparison.notes += [f"In finding the optimal plan: {n}" for n in comparison.plan.notes]
        return comparison.plan.policy()

    enter("none", "baseline", baselines.do_nothing, task)
    for name in named:
        enter(name, "scenario", named.__getitem__, name)
    enter("best-fixed", "baseline", baselines.best_fixed, task)
    fixed = comparison.entries["best-fixed"].policy
    enter("threshold", "baseline", baselines.best_threshold, task, fixed)
    for name, policy in given.items():
        enter(name, "agent" if isinstance(policy, Agent) else "given", given.__getitem__, name)
    for name, lever in single.items():
        enter(name, "plan", planned, lever)
    enter("plan" if task.uncertain else "optimal", "plan", planned)
    if task.uncertain:
        enter("mpc", "replanner", control.Mpc, task)
        enter("clairvoyant", "replanner", control.Clairvoyant, task)
    _check_reference(comparison)
    return comparison


def _check_names(given: Collection[str], others: list[str], skip: Collection[str]) -> None:
    taken = [name for name in RESERVED_POLICIES if name not in ("ppo", "dqn", "sac")] + others
    for name in set(given).intersection(taken):
        raise InputError(f"Two policies are named {name!r}. Rename yours, or the scenario's.")
    for name in skip:
        if name in ("none", "best-fixed"):
            raise InputError(f"Score and gain are measured from {name}, so it cannot be skipped.")
        if name not in (known := dict.fromkeys([*RESERVED_POLICIES, *others, *given])):
            raise unknown("policy to skip", name, known)


def _episode_count(task: Task, episodes: int | None) -> int:
    if episodes is not None and episodes < 1:
        raise InputError(f"The number of episodes must be 1 or more, not {episodes}.")
    if not task.uncertain:
        return 1
    width = len(task.model.compartments) + len(task.levers) + len(Simulator(task).result_names)
    most = max(1, MAX_RECORDED_VALUES // (task.steps * width))
    if episodes is not None and episodes > most:
        raise InputError(
            f"The trajectories of {episodes:,} episodes would not fit in memory. The limit for "
            f"this task is {most:,}."
        )
    return episodes or min(DEFAULT_EPISODES, most)


def _check_reference(comparison: Comparison) -> None:
    """Say when a policy beats the reference, and better a plan that has been beaten."""
    task, reference, notes = comparison.task, comparison.reference, comparison.notes
    if reference is None:
        notes.append("There is no score or gain, because there is no optimum to measure against.")
        return
    rivals = [name for name, entry in comparison.entries.items() if entry.in_action_space]
    best = min(rivals, key=comparison.objective)
    if not task.uncertain and comparison.beats(best, reference):
        before = comparison.objective(reference)
        actions = _nearest_actions(task, comparison.entries[best].policy)
        try:
            comparison.plan = control.improved(task, actions)
        except SolverError as error:
            notes.append(f"The search for a better plan failed: {error}")
        else:
            comparison.add(reference, "plan", comparison.plan.policy())
            notes.append(
                f"{best} beat the solver's plan, by {before - comparison.objective(best):.3g}. "
                f"optimal is now the plan that local search reaches from its actions, which is "
                f"{before - comparison.objective(reference):.3g} better than the solver's."
            )
    for name, entry in comparison.entries.items():
        if comparison.beats(name, reference):
            why = ", by setting levels outside the action space" * (not entry.in_action_space)
            if task.uncertain:
                why += ": clairvoyant cannot foresee chance and its search is local"
            notes.append(f"{name} beats {reference}{why}.")


class _Nearest(Policy):
    """Keeps the actions that come nearest to what `policy` decides."""

    def __init__(self, task: Task, policy: Policy):
        self._task, self._policy = task, policy
        self.taken: list[np.ndarray] = []

    def start(self, simulator: Simulator) -> None:
        self._policy.start(simulator)

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        actions = self._policy.decide(observations, step, levels)
        if self._policy.sets_levels:
            actions = actions_toward(self._task, actions, levels)
        self.taken.append(actions[0])
        return actions


def _nearest_actions(task: Task, policy: Policy) -> np.ndarray:
    nearest = _Nearest(task, policy)
    play(task, nearest)
    return np.array(nearest.taken)


def _in_action_space(task: Task, policy: Policy) -> bool:
    if not policy.sets_levels:
        return True
    imitation = Replay(_nearest_actions(task, policy))
    wanted, reached = (recorded(play(task, p, record=True)).levels for p in (policy, imitation))
    spans = np.array([lever.high - lever.low for lever in task.levers])
    return bool((np.abs(wanted - reached) <= 1e-9 * spans).all())
