"""Playing a policy through the real simulator. Every reported figure comes from here."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from epi_envs.engine.problem.division import a_head, people_shares
from epi_envs.engine.problem.seeds import Seed
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.policies.policy import Policy

# An excess of up to this share of a limit still keeps it, since plans ride on their limits.
LIMIT_TOLERANCE = 1e-3
_EXCESS = "excess_"
_NOT_SUMMED = ("time", "budget_left", "changes_left", "action_scale")


@dataclass(frozen=True)
class Trajectories:
    """`states` [step + 1, episode, compartment], `levels` [step, episode, lever] as applied, and
    the reward and each entry of `info` by name, [step, episode].

    `decisions` [step, episode, ...] are the policy's own: actions, or levels if it `sets_levels`.
    """

    states: np.ndarray
    levels: np.ndarray
    results: dict[str, np.ndarray]
    decisions: np.ndarray
    sets_levels: bool


@dataclass(frozen=True)
class Episodes:
    """`totals` sums the reward and each cost, loss and count of `info`, with one value an episode.

    `objective` is what policies make small: the net cost, or minus the return under a reward of
    the model's own. `excess` is each episode's peak over each limit, in that limit's unit, and
    `breach` is their sum as shares of the limits, which is 0 in an episode that keeps them all.
    `privileged` is whether the policy knew more than its observations.
    """

    totals: dict[str, np.ndarray]
    objective: np.ndarray
    seconds_per_decision: float
    trajectories: Trajectories | None
    excess: dict[str, np.ndarray]
    breach: np.ndarray
    privileged: bool = False

    def net_costs(self, task: Task, dimension: str) -> dict[str, np.ndarray]:
        """By label, each stratum's part of the net cost. They add up to it."""
        accounts = task.equations.accounts[dimension]
        return {label: self.totals[own.key] for label, own in accounts.items()}

    def own_net_costs(self, task: Task, dimension: str) -> dict[str, np.ndarray]:
        """By label, each stratum's net cost for a head of its own people."""
        shares, parts = people_shares(task, dimension), self.net_costs(task, dimension)
        return {label: a_head(part, shares[label]) for label, part in parts.items()}

    @property
    def keeps_limits(self) -> bool:
        """In every episode."""
        return not self.breach.any()

    @property
    def health_loss(self) -> np.ndarray:
        """With its future part."""
        return self.totals["health_loss"] + self.totals["future_health_loss"]

    @property
    def money(self) -> np.ndarray:
        """The costs of interventions and of illness, present and future."""
        names = ("intervention_cost", "illness_cost", "future_illness_cost")
        return np.sum([self.totals[name] for name in names], axis=0)


class Transition(NamedTuple):
    """What a policy saw and decided, in so many `seconds`, and the step's `results`."""

    observations: np.ndarray
    levels: np.ndarray
    decision: np.ndarray
    seconds: float
    results: np.ndarray


def transitions(
    simulator: Simulator, policy: Policy, observations: np.ndarray
) -> Iterator[Transition]:
    """Step through the episodes that begin with `observations`. Each step comes once taken."""
    step = simulator.step_levels if policy.sets_levels else simulator.step
    began = time.perf_counter()
    policy.start(simulator)
    while simulator.running:
        seen, levels = observations, simulator.levels
        decision = policy.decide(seen, simulator.steps_taken, levels)
        seconds = time.perf_counter() - began
        observations, results = step(decision)
        yield Transition(seen, levels, decision, seconds, results)
        began = time.perf_counter()


def best_first(breach: ArrayLike, objective: ArrayLike) -> np.ndarray:
    """The order along the last axis: limits first, then cost. Those that tie keep their order."""
    return np.lexsort([np.asarray(objective), np.asarray(breach)])


def recorded(played: Episodes) -> Trajectories:
    assert played.trajectories is not None, "roll out with record=True"
    return played.trajectories


def rollout(
    task: Task,
    policy: Policy,
    episodes: int = 1,
    seed: Seed = 0,
    *,
    params: Mapping[str, float | np.ndarray] | None = None,
    copies: int = 1,
    record: bool = False,
    on_step: Callable[[Simulator], None] = lambda simulator: None,
) -> Episodes:
    """Play `episodes` at once. Policies that get the same `seed` meet the same episodes.

    `params` may hold an array with a value for each episode. With `copies`, the batch is that
    many runs of the same episodes, one after another, for a policy that holds many candidates.
    `on_step` is shown the simulator at the start and after each step.
    """
    simulator = Simulator(task, episodes)
    if params:
        simulator.set_params(params)
    observations = simulator.reset(seed)
    if copies > 1:
        source, repeated = simulator, np.tile(np.arange(episodes), copies)
        simulator = Simulator(source.task, len(repeated))
        simulator.copy_episodes(source, repeated)
        observations = observations[repeated]

    names, thinking = simulator.result_names, 0.0
    sums = np.zeros((len(names), simulator.count))
    limits = [i for i, name in enumerate(names) if name.startswith(_EXCESS)]
    peaks = np.zeros((len(limits), simulator.count))
    states, levels, history, decisions = [simulator.state], [], [], []
    on_step(simulator)
    for step in transitions(simulator, policy, observations):
        thinking += step.seconds
        sums += step.results
        if limits:
            np.maximum(peaks, step.results[limits], out=peaks)
        if record:
            states.append(simulator.state)
            levels.append(simulator.levels)
            history.append(step.results)
            decisions.append(np.array(step.decision))
        on_step(simulator)

    totals = {name: row for name, row in zip(names, sums, strict=True) if name not in _NOT_SUMMED}
    excess = {names[i].removeprefix(_EXCESS): peak for i, peak in zip(limits, peaks, strict=True)}
    for i in limits:
        del totals[names[i]]
    trajectories = None
    if record:
        by_name = dict(zip(names, np.stack(history, axis=1), strict=True))
        trajectories = Trajectories(
            np.array(states), np.array(levels), by_name, np.array(decisions), policy.sets_levels
        )
    objective = -totals["reward"] if task.equations.own_reward else totals["net_cost"]
    seconds = (thinking - policy.idle_seconds) / (task.steps * simulator.count)
    breach = sum((_breach(task, *each) for each in excess.items()), np.zeros(simulator.count))
    return Episodes(totals, objective, seconds, trajectories, excess, breach, policy.privileged)


def _breach(task: Task, limit: str, excess: np.ndarray) -> np.ndarray:
    share = excess / (abs(task.caps[limit]) or 1.0)
    return np.where(share > LIMIT_TOLERANCE, share, 0.0)
