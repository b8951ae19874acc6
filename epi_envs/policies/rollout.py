"""Playing a policy through the real simulator. Every reported figure comes from here."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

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
    """

    totals: dict[str, np.ndarray]
    objective: np.ndarray
    seconds_per_decision: float
    trajectories: Trajectories | None
    excess: dict[str, np.ndarray]
    breach: np.ndarray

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


def rollout(
    task: Task,
    policy: Policy,
    episodes: int = 1,
    seed: int = 0,
    *,
    params: Mapping[str, Any] | None = None,
    copies: int = 1,
    record: bool = False,
    on_step: Callable[[int], None] | None = None,
) -> Episodes:
    """Play `episodes` at once. Policies that get the same `seed` meet the same episodes.

    `params` may hold an array with a value for each episode. With `copies`, the batch is that
    many runs of the same episodes, one after another, for a policy that holds many candidates.
    `on_step` hears how many steps have been taken.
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

    began = time.perf_counter()
    policy.start(simulator)
    thinking = time.perf_counter() - began
    step = simulator.step_levels if policy.sets_levels else simulator.step
    names = simulator.result_names
    sums = np.zeros((len(names), simulator.count))
    limits = [i for i, name in enumerate(names) if name.startswith(_EXCESS)]
    peaks = np.zeros((len(limits), simulator.count))
    states, levels, history, decisions = [simulator.state], [simulator.levels], [], []
    now = levels[0]
    while simulator.running:
        began = time.perf_counter()
        decision = policy.decide(observations, simulator.steps_taken, now)
        thinking += time.perf_counter() - began
        observations, results = step(decision)
        sums += results
        if limits:
            np.maximum(peaks, results[limits], out=peaks)
        now = simulator.levels
        if record:
            states.append(simulator.state)
            levels.append(now)
            history.append(results)
            decisions.append(np.array(decision))
        if on_step:
            on_step(simulator.steps_taken)

    totals = {name: row for name, row in zip(names, sums, strict=True) if name not in _NOT_SUMMED}
    excess = {names[i].removeprefix(_EXCESS): peak for i, peak in zip(limits, peaks, strict=True)}
    for i in limits:
        del totals[names[i]]
    trajectories = None
    if record:
        by_name = dict(zip(names, np.stack(history, axis=1), strict=True))
        trajectories = Trajectories(
            np.array(states), np.array(levels[1:]), by_name, np.array(decisions), policy.sets_levels
        )
    objective = -totals["reward"] if task.equations.own_reward else totals["net_cost"]
    seconds = (thinking - policy.idle_seconds) / (task.steps * simulator.count)
    breach = sum((_breach(task, *each) for each in excess.items()), np.zeros(simulator.count))
    return Episodes(totals, objective, seconds, trajectories, excess, breach)


def _breach(task: Task, limit: str, excess: np.ndarray) -> np.ndarray:
    (size,) = task.evaluate(task.equations.bind([task.model.limits[limit].at_most]))
    share = excess / (abs(float(size)) or 1.0)
    return np.where(share > LIMIT_TOLERANCE, share, 0.0)
