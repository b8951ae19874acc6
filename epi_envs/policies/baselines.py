"""The simple policies that an agent has to beat. Those that are tuned see only tuning seeds."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations_with_replacement, product
from math import prod

import numpy as np

from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.actions import actions_toward
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.policies.policy import Policy, Schedule, Steer
from epi_envs.policies.rollout import play

TUNING_EPISODES = 128
_THRESHOLDS = 16
# Up to this many steps, every candidate is tried. Past it, one setting is changed at a time.
_EXHAUSTIVE_STEPS = 5_000_000
_BATCH = 32_768


class Threshold(Policy):
    """Steers to the levels `above` while the signal is over `threshold`, and else to `below`.

    The signal is the model's own, or prevalence, or under surveillance the latest reported count,
    each as it is observed. Every setting may have a row for each population.
    """

    def __init__(self, task: Task, threshold: np.ndarray, below: np.ndarray, above: np.ndarray):
        self.task, self.threshold, self.below, self.above = task, threshold, below, above

    def start(self, simulator: Simulator) -> None:
        self._columns = [list(simulator.bounds).index(name) for name in signal_names(self.task)]

    def signal(self, observations: np.ndarray) -> np.ndarray:
        return observations[:, self._columns].sum(axis=1)

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        over = self.signal(observations) > self.threshold
        return actions_toward(self.task, np.where(over[:, None], self.above, self.below), levels)


def signal_names(task: Task) -> list[str]:
    """The entries of the observation whose sum the threshold rule watches."""
    if task.surveillance:
        return ["log_reported_0"]
    model = task.model
    return [model.signal] if model.signal else model.names(role="infected", species="human")


def do_nothing(task: Task) -> Steer:
    return Steer(task, [lever.low for lever in task.levers])


def scenario_policies(task: Task) -> dict[str, Schedule]:
    """Current practice, the paper's own policies, and any others that the scenario names."""
    policies = task.scenario.policies
    return {name: Schedule.from_levers(task, levers) for name, levers in policies.items()}


def best_fixed(task: Task) -> Steer:
    """The best of the scenario's levels to hold throughout."""
    choices = [lever.levels for lever in task.levers]
    tuner = _Tuner(task, lambda rows: Steer(task, rows))
    if tuner.can_try(prod(map(len, choices))):
        return Steer(task, tuner.best(np.array(list(product(*choices)))))
    uniform = [[c[round(x * (len(c) - 1))] for c in choices] for x in np.linspace(0, 1, 5)]
    return Steer(task, tuner.descend(tuner.best(np.array(uniform)), choices))


def best_threshold(task: Task, fixed: Steer) -> Threshold:
    """The best threshold rule found. The best `fixed` levels are among the candidates."""
    count = len(task.levers)

    def rule(rows: np.ndarray) -> Threshold:
        return Threshold(task, rows[..., 0], rows[..., 1 : 1 + count], rows[..., 1 + count :])

    tuner = _Tuner(task, rule)
    lowest = do_nothing(task).targets
    thresholds = _likely_signals(task, [lowest, fixed.targets])
    pairs = [np.array(list(combinations_with_replacement(x.levels, 2))) for x in task.levers]
    if tuner.can_try(len(thresholds) * prod(map(len, pairs))):
        settings = [np.transpose(chosen).ravel() for chosen in product(*pairs)]
        return rule(tuner.best(np.array([[t, *row] for t in thresholds for row in settings])))

    highest = [lever.high for lever in task.levers]
    starts = [[*fixed.targets, *fixed.targets], [*lowest, *fixed.targets]]
    starts += [[*fixed.targets, *highest], [*lowest, *highest]]
    first = tuner.best(np.array([[t, *row] for row in starts for t in thresholds]))
    return rule(tuner.descend(first, [tuple(thresholds), *(x.levels for x in task.levers * 2)]))


def _likely_signals(task: Task, targets: list[np.ndarray]) -> np.ndarray:
    """Thresholds spread over the signals that these fixed levels lead to."""
    simulator = Simulator(task, TUNING_EPISODES if task.uncertain else 1)
    signals = []
    for levels in targets:
        rule = Threshold(task, np.zeros(1), levels, levels)
        rule.start(simulator)
        observations = simulator.reset(seed_for(Purpose.TUNING))
        while simulator.running:
            signals.append(rule.signal(observations))
            observations, _ = simulator.step(rule.decide(observations, 0, simulator.levels))
    return np.unique(np.quantile(signals, np.linspace(0.02, 0.98, _THRESHOLDS)))


class _Tuner:
    """Compares rows of settings on the same tuning episodes."""

    def __init__(self, task: Task, policy_of: Callable[[np.ndarray], Policy]):
        lean = task.scenario.model_copy(update={"observe_past_actions": False})
        self._task, self._policy_of = replace(task, scenario=lean), policy_of
        self._episodes = TUNING_EPISODES if task.uncertain else 1

    def can_try(self, candidates: int) -> bool:
        size = max(1, len(self._task.model.flows) // 32)
        return candidates * self._episodes * self._task.steps * size <= _EXHAUSTIVE_STEPS

    def best(self, rows: np.ndarray) -> np.ndarray:
        """The row with the lowest mean objective, and the earliest of those that tie."""
        means, at_once = [], _BATCH // self._episodes
        for first in range(0, len(rows), at_once):
            part = rows[first : first + at_once]
            policy = self._policy_of(np.repeat(part, self._episodes, axis=0))
            seed = seed_for(Purpose.TUNING)
            played = play(self._task, policy, self._episodes, seed, copies=len(part))
            means.append(played.objective.reshape(len(part), -1).mean(axis=1))
        return rows[np.argmin(np.concatenate(means))]

    def descend(self, row: np.ndarray, choices: list[tuple[float, ...]]) -> np.ndarray:
        """Give each column in turn the best of its `choices`, until none changes."""
        settled = column = 0
        while settled < len(choices):
            rows = np.tile(row, (1 + len(choices[column]), 1))
            rows[1:, column] = choices[column]
            better = self.best(rows)
            settled = settled + 1 if np.array_equal(better, row) else 1
            row, column = better, (column + 1) % len(choices)
        return row
