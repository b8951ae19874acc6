"""The simple policies that an agent has to beat. Those that are tuned see only tuning seeds."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement, product
from math import comb, prod

import numpy as np

from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import MAX_ACTIONS, Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.policies.policy import Policy, Schedule, Steer
from epi_envs.policies.priorities import Priority
from epi_envs.policies.rollout import best_first, transitions
from epi_envs.policies.tuning import (
    Grid,
    Switching,
    Tuner,
    episodes_for,
    level_choices,
    lever_groups,
    remembered,
)

# Searches start from every eighth of the thresholds.
_THRESHOLDS, _COARSE = 121, 8
# Up to this many fixed levels, or this much work on threshold rules, every candidate is tried.
_FEW_LEVELS, _LITTLE_WORK = 256, 1e6
_SEARCH_WORK = 1e7
# With many levers, only so many searches run side by side that each gets about this many rounds.
_ROUNDS = 8
# Under continuous actions, the parts into which a lever's range is cut.
_FIXED_PARTS, _THRESHOLD_PARTS = 400, 20


class Threshold(Switching):
    """Steers to the levels `above` while the signal is over `threshold`, and else to `below`.

    The signal is the model's own, or prevalence, or under surveillance the latest reported count,
    each as it is observed. Every setting may have a row for each of several rules, which then
    share the populations in order.
    """

    def __init__(self, task: Task, threshold: np.ndarray, below: np.ndarray, above: np.ndarray):
        super().__init__(task, np.stack([below, above], axis=-2).reshape(-1, len(task.levers)))
        self.threshold, self.below, self.above = threshold, below, above

    def start(self, simulator: Simulator) -> None:
        self._columns = [list(simulator.bounds).index(name) for name in signal_names(self.task)]

    def signal(self, observations: np.ndarray) -> np.ndarray:
        return observations[:, self._columns].sum(axis=1)

    def choose(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        thresholds = np.reshape(self.threshold, (-1, 1))
        over = self.signal(observations).reshape(len(thresholds), -1) > thresholds
        return (2 * np.arange(len(thresholds))[:, None] + over).ravel()


def signal_names(task: Task) -> list[str]:
    """The entries of the observation whose sum the threshold rule watches."""
    if task.surveillance:
        return ["log_reported_0"]
    model = task.model
    return [model.signal] if model.signal else model.names(role="infected", species="human")


def do_nothing(task: Task) -> Steer:
    return Steer(task, task.lowest)


def scenario_policies(task: Task, fixed: Callable[[], Steer] | None = None) -> dict[str, Policy]:
    """Current practice, the paper's own policies, and any others that the scenario names.

    `fixed` gives the best fixed levels, where there is a quicker way to them than the search.
    """
    from epi_envs.policies.interpretable.files import (
        scenario_rule,  # its searches import this module
    )

    scenario = task.scenario
    named: dict[str, Policy] = {
        name: Schedule.from_levers(task, levers) for name, levers in scenario.policies.items()
    }
    for name, tiers in scenario.priorities.items():
        named[name] = Priority(task, tiers, fixed or partial(best_fixed, task))
    return named | {name: scenario_rule(task, name) for name in scenario.rules}


def best_fixed(task: Task) -> Steer:
    """The best levels to hold throughout: the scenario's, or under continuous actions any."""
    return Steer(task, remembered(task, "fixed", partial(_best_levels, task)))


def _best_levels(task: Task) -> np.ndarray:
    grid = Grid([lever.levels for lever in task.levers], lever_groups(task))
    if prod(grid.sizes.tolist()) <= _FEW_LEVELS:
        found = grid.values(_holding(task, grid).best(grid.every()))[None]
    else:
        tuner = _holding(task, grid, rough=True)
        found = grid.values(_search(tuner, grid, _spread(tuner, grid)))
    if task.continuous:
        grid = Grid(level_choices(task, _FIXED_PARTS), lever_groups(task))
        tuner = _holding(task, grid, rough=True)
        between = _search(tuner, grid, _spread(tuner, grid), grid.nearest(found[:2]))
        found = np.concatenate([found[:1], grid.values(between)])
    if len(found) > 1:
        found = grid.values(_holding(task, grid).best(grid.nearest(found)))[None]
    return found[0]


def best_threshold(task: Task, fixed: Steer) -> Threshold:
    """The best threshold rule found. The best `fixed` levels are among the candidates."""
    count, lowest = len(task.levers), task.lowest
    listed = Grid([lever.levels for lever in task.levers])
    thresholds = _likely_signals(task, [lowest, listed.values(listed.nearest(fixed.targets))])
    choices = map(np.union1d, level_choices(task, _THRESHOLD_PARTS), fixed.targets)
    groups = list(product(("below", "above"), lever_groups(task)))
    grid = Grid(
        [np.unique(thresholds), *list(choices) * 2], ["threshold", *groups] if groups else ()
    )

    def rule(rows: np.ndarray, episodes: int = 1) -> Threshold:
        found = grid.values(rows)
        return Threshold(task, found[..., 0], found[..., 1 : 1 + count], found[..., 1 + count :])

    def candidates(sides: Sequence[Sequence[float]], tried: np.ndarray) -> np.ndarray:
        return grid.nearest(np.array([[[t, *row] for t in tried] for row in sides]))

    tuner, coarse = Tuner(task, rule, rough=True), thresholds[::_COARSE]
    held, highest = fixed.targets, task.highest
    sides = [[*held, *held], [*lowest, *held], [*held, *highest], [*lowest, *highest]]
    # The pairs of sides lie in different basins, so the best threshold for each is followed up.
    starts = candidates(sides, coarse if task.uncertain else thresholds)
    leads = tuner.shortlist(starts, 1)[:, 0]
    if task.continuous:  # the search among all levels is thinner, and can miss a whole basin
        discrete = replace(task, continuous=False, multi_discrete=prod(task.choices) > MAX_ACTIONS)
        rough = best_threshold(discrete, best_fixed(discrete))
        row = np.hstack([np.ravel(part) for part in (rough.threshold, rough.below, rough.above)])
        leads = np.concatenate([leads, grid.nearest(row[None])])
    rising = len(coarse) * prod(comb(len(lever.levels) + 1, 2) for lever in task.levers)
    if rising <= _LITTLE_WORK / tuner.episodes / tuner.episode_work:
        pairs = [list(combinations_with_replacement(lever.levels, 2)) for lever in task.levers]
        others = candidates([list(np.transpose(each).flat) for each in product(*pairs)], coarse)
    else:
        others = np.concatenate([starts.reshape(-1, len(grid.sizes)), _spread(tuner, grid)])
    found = _search(tuner, grid, others.reshape(-1, len(grid.sizes)), leads)
    return rule(Tuner(task, rule).best(np.concatenate([starts[0, :1], found])))


def _holding(task: Task, grid: Grid, rough: bool = False) -> Tuner:
    return Tuner(task, lambda rows, episodes: Switching(task, grid.values(rows)), rough)


def _spread(tuner: Tuner, grid: Grid) -> np.ndarray:
    return grid.spread(128 if tuner.task.uncertain else 512, tuner.random)


def _search(tuner: Tuner, grid: Grid, starts: np.ndarray, *leads: np.ndarray) -> np.ndarray:
    """Where the most promising `starts` and all `leads` get to, best first."""
    groups, pairs = (2, 32) if tuner.task.uncertain else (12, 128)
    rows = np.concatenate([*leads, tuner.shortlist(starts[None], groups)[0]])
    if len(grid.members):
        each = _ROUNDS * 3 * len(grid.sizes) * tuner.screening_episodes * tuner.episode_work
        rows = rows[best_first(*tuner.costs(rows))[: max(1, int(_SEARCH_WORK / each))]]
    return tuner.climb(rows, partial(grid.neighbours, pairs=pairs), _SEARCH_WORK)


def _likely_signals(task: Task, targets: list[np.ndarray]) -> np.ndarray:
    """Thresholds spread over the signals that these fixed levels lead to."""
    simulator = Simulator(task, episodes_for(task))
    signals = []
    for levels in targets:
        rule = Threshold(task, np.zeros(1), levels, levels)
        steps = transitions(simulator, rule, simulator.reset(seed_for(Purpose.TUNING)))
        signals += [rule.signal(step.observations) for step in steps]
    return np.quantile(signals, np.linspace(0.02, 0.98, _THRESHOLDS))
