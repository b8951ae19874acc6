"""Finding a policy's settings by simulation, on episodes that no evaluation uses.

A candidate is a row of whole numbers, each the place of a setting among its choices. Searches run
side by side as groups, so arrays of candidates are [group, candidate, setting].
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.actions import actions_toward
from epi_envs.policies.policy import Policy
from epi_envs.policies.rollout import Episodes, best_first, rollout

TUNING_EPISODES = 128
# Candidates first race on this many fresh episodes, and one in so many goes on.
_HEATS = ((12, 4), (40, 4))
_FINALISTS = 4
_BATCH = 8192
# A change must gain this share of the objective, so that rounding cannot pass for progress.
_WORTHWHILE = 1e-10
# What a step costs, in steps of a small model without random transitions, and what it costs
# to step a batch at all.
_FLOWS_OF_A_SMALL_MODEL, _COST_OF_CHANCE, _OVERHEAD = 16, 4, 100
_LARGE = 2
_REMEMBERED = 128
# Beyond this many levers, random levels are all mediocre, and single changes add up too slowly.
_FEW_LEVERS = 8

T = TypeVar("T")
_found: dict[tuple[object, ...], Any] = {}

# Makes one policy of candidates [candidate, setting], each for so many populations in a row.
PolicyOf = Callable[[np.ndarray, int], Policy]
# Gives the candidates [group, candidate, setting] to try near each group's [group, setting].
Neighbours = Callable[[np.ndarray, np.random.Generator], np.ndarray]


class Switching(Policy):
    """Steers each population to one of `options` [option, lever], which `choose` picks."""

    def __init__(self, task: Task, options: np.ndarray):
        self.task, self.options = task, options
        steered = any(lever.moves for lever in task.levers)
        self._actions = None if steered else actions_toward(task, options, options)

    def choose(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        """Each population's option. By default each has its own, or all have the only one."""
        return np.arange(len(levels)) * len(self.options) // len(levels)

    def decide(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        chosen = self.choose(observations, step, levels)
        if self._actions is None:
            return actions_toward(self.task, self.options.take(chosen, axis=0), levels)
        return self._actions.take(chosen, axis=0)


class Tuner:
    """Ranks candidates by their excess over the model's limits, and then by their objective.

    Where parameters are drawn, a `rough` tuner leaves out the random transitions, which cost most
    and matter least. `work` counts the steps played, weighted by what they cost. Searches end by
    it and never by the clock, so that they give the same on any machine. For a large model, a
    `sparing` tuner plays half the episodes, and counts their work in full.
    """

    def __init__(self, task: Task, policy_of: PolicyOf, rough: bool = False, sparing: bool = False):
        lean = task.scenario.model_copy(update={"observe_past_actions": False})
        stochastic = task.stochastic and not (rough and task.randomize)
        self.task = replace(task, scenario=lean, stochastic=stochastic)
        size = max(1, len(task.model.flows) / _FLOWS_OF_A_SMALL_MODEL)
        fewer = 2 if sparing and task.uncertain and size > _LARGE else 1
        self.episodes = episodes_for(task) // fewer
        self._heats = [(episodes // fewer, cut) for episodes, cut in _HEATS]
        self.screening_episodes = min(self.episodes, self._heats[0][0])
        self.episode_work = fewer * task.steps * size * (_COST_OF_CHANCE if stochastic else 1)
        self.work = 0.0
        self.random = np.random.default_rng(seed_for(Purpose.TUNING))
        self._policy_of, self._heats_run = policy_of, 0
        # The finalists' changes are also tried together, so with many levers a round makes many.
        self._finalists = max(_FINALISTS, len(lever_groups(task)) // 3)

    def best(self, rows: np.ndarray) -> np.ndarray:
        """The best of `rows` [candidate, setting] on all episodes, the earliest if several tie."""
        return rows[best_first(*self.costs(rows))[0]]

    def costs(self, rows: np.ndarray, episodes: int = 0, seed: int = 0) -> np.ndarray:
        """The mean breach of limits and objective of `rows` [..., setting], as [2, ...]."""
        episodes = episodes or self.episodes
        distinct, places = _distinct(rows.reshape(-1, rows.shape[-1]))
        means = []
        for part in np.array_split(distinct, math.ceil(len(distinct) * episodes / _BATCH)):
            policy, tuning = self._policy_of(part, episodes), seed_for(Purpose.TUNING, seed)
            played = rollout(self.task, policy, episodes, tuning, copies=len(part))
            means.append(_costs(played).reshape(2, len(part), -1).mean(axis=2))
        self.work += len(distinct) * episodes * self.episode_work + _OVERHEAD * self.task.steps
        return np.concatenate(means, axis=1)[:, places].reshape(2, *rows.shape[:-1])

    def shortlist(self, rows: np.ndarray, count: int = _FINALISTS) -> np.ndarray:
        """The most promising `count` of each group, best first."""
        for episodes, cut in self._heats if self.episodes > 1 else ((1, rows.shape[1]),):
            if rows.shape[1] > count:
                self._heats_run += 1
                order = best_first(*self.costs(rows, episodes, self._heats_run))
                kept = order[:, : max(count, rows.shape[1] // cut)]
                rows = np.take_along_axis(rows, kept[..., None], axis=1)
        return rows[:, :count]

    def climb(
        self, rows: np.ndarray, neighbours: Neighbours, work: float, patience: int = 1
    ) -> np.ndarray:
        """Where each of `rows` [group, setting] gets to by moving to its best neighbour.

        A group ends after `patience` rounds without gain, and all end after this much `work`.
        """
        rows, costs, limit = rows.copy(), self.costs(rows), self.work + work
        idle = np.zeros(len(rows), int)
        while len(going := np.flatnonzero(idle < patience)) and self.work < limit:
            best = self.shortlist(neighbours(rows[going], self.random), self._finalists)
            tried = _with_blends(rows[going], best)
            found = self.costs(tried)
            top = (np.arange(len(going)), best_first(*found)[:, 0])
            gained = is_better(found[:, *top], costs[:, going])
            rows[going[gained]] = tried[top][gained]
            costs[:, going[gained]] = found[:, *top][:, gained]
            idle[going] = np.where(gained, 0, idle[going] + 1)
        return rows[best_first(*costs)]


def remembered(task: Task, what: object, find: Callable[[], T]) -> T:
    """What `find` gave for a recent task like this one, since searches build on one another."""
    key = task.model, task.fingerprint, what
    found = _found[key] = _found.pop(key) if key in _found else find()
    if len(_found) > _REMEMBERED:
        del _found[next(iter(_found))]
    return found


def episodes_for(task: Task) -> int:
    return TUNING_EPISODES if task.uncertain else 1


def judged(task: Task, policy: Policy) -> np.ndarray:
    """One policy's costs, as `Tuner.costs` gives them, on episodes that no search has met."""
    played = rollout(task, policy, 2 * episodes_for(task), seed_for(Purpose.TUNING, 2**64))
    return _costs(played).mean(axis=1)


def is_better(costs: np.ndarray, than: np.ndarray) -> np.ndarray:
    """Of costs as `Tuner.costs` gives them."""
    breach, objective = costs < than - _WORTHWHILE * np.abs(than)
    return breach | (objective & (costs[0] <= than[0]))


def lever_groups(task: Task) -> list[str]:
    """The name under which each lever was declared, if there are many, and else nothing."""
    levers = task.model.levers.values()
    return [lever.group or lever.name for lever in levers] if len(levers) > _FEW_LEVERS else []


class Grid:
    """The `choices` of each setting, rising.

    Many settings come in `groups`, as a lever does over its strata. Those of a group start at one
    level, and are moved together as well as alone.
    """

    def __init__(
        self, choices: Sequence[Sequence[float] | np.ndarray], groups: Sequence[Hashable] = ()
    ):
        names = list(dict.fromkeys(groups))
        # [group, setting]
        self.members = np.array([[own == name for own in groups] for name in names], int)
        self.sizes = np.array([len(each) for each in choices])
        self._table = np.array([np.pad(c, (0, self.sizes.max() - len(c)), "edge") for c in choices])

    def values(self, places: np.ndarray) -> np.ndarray:
        return self._table[np.arange(len(self.sizes)), places]

    def nearest(self, values: np.ndarray) -> np.ndarray:
        return np.abs(self._table - np.asarray(values)[..., None]).argmin(axis=-1)

    def every(self) -> np.ndarray:
        return np.indices(tuple(self.sizes)).reshape(len(self.sizes), -1).T

    def spread(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Every setting at the same share of its range, and then `count` random candidates."""
        shares = np.linspace(0, 1, 5)[:, None]
        even = np.rint(shares * (self.sizes - 1)).astype(int)
        if not len(self.members):
            return np.concatenate(
                [even, random.integers(self.sizes, size=(count, len(self.sizes)))]
            )
        sizes = (self.members * self.sizes).max(axis=1)
        if math.prod(sizes.tolist()) <= count:
            places = Grid([np.arange(size) for size in sizes]).every()
        else:
            places = random.integers(sizes, size=(count, len(sizes)))
        shares = places / np.maximum(sizes - 1, 1) @ self.members
        return np.concatenate([even, np.rint(shares * (self.sizes - 1)).astype(int)])

    def neighbours(self, rows: np.ndarray, random: np.random.Generator, pairs: int) -> np.ndarray:
        """Each setting moved alone, near and far, and at most so many `pairs` moved together."""
        moves = self._some_moves if len(self.members) else self._all_moves
        return np.clip(rows[:, None] + moves(random, pairs), 0, self.sizes - 1)

    def _some_moves(self, random: np.random.Generator, pairs: int) -> np.ndarray:
        """Each setting and each group, up and down, by one place and by a random stride."""
        units = np.concatenate([np.eye(len(self.sizes), dtype=int), self.members])
        reach = random.random((2, len(units), 1))
        far = units * np.ceil(np.maximum(self.sizes / 2, 2) ** reach).astype(int)
        moves = np.concatenate([units, -units, far[0], -far[1]])
        return np.concatenate([moves, moves[random.integers(len(moves), size=(2, pairs))].sum(0)])

    def _all_moves(self, random: np.random.Generator, pairs: int) -> np.ndarray:
        single = [
            (column, sign * stride)
            for column, size in enumerate(self.sizes)
            for stride in (1, 2, 3, *(2**k for k in range(2, 11)))
            for sign in (1, -1)
            if stride < size
        ]
        moves = np.zeros((len(single), len(self.sizes)), int)
        moves[np.arange(len(single)), [c for c, _ in single]] = [by for _, by in single]
        # Valleys run along no single setting, so two short moves are also made at once.
        short = moves[(np.abs(moves) <= np.maximum(self.sizes // 8, 1)).all(axis=1)]
        first, second = np.nonzero(np.triu(np.abs(short) @ np.abs(short).T == 0))
        chosen = random.permutation(len(first))[:pairs]
        return np.concatenate([moves, short[first[chosen]] + short[second[chosen]]])


def level_choices(task: Task, parts: int) -> list[np.ndarray]:
    """Each lever's levels. Continuous actions add round ones, at least `parts` to the range."""
    if not task.continuous:
        return [np.array(lever.levels) for lever in task.levers]
    choices = []
    for lever in task.levers:
        widest = (lever.high - lever.low) / parts
        digits = -math.floor(math.log10(widest))
        stride = max(s for s in (1, 2, 5) if s <= round(widest * 10**digits, 9)) / 10**digits
        places = np.arange(math.ceil(lever.low / stride), math.floor(lever.high / stride) + 1)
        between = np.clip(np.round(places * stride, digits), lever.low, lever.high)
        choices.append(np.union1d(between, lever.levels))
    return choices


def _costs(played: Episodes) -> np.ndarray:
    return np.array([played.breach, played.objective])


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that differ, and the place of each row among them."""
    rows = np.ascontiguousarray(rows)
    keys = rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize)))
    _, first, places = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    return rows[first], places


def _with_blends(rows: np.ndarray, changed: np.ndarray) -> np.ndarray:
    """`changed`, and then its first two changes made together, its first three, and so on."""
    blends = [changed[:, 0]]
    for other in np.moveaxis(changed, 1, 0)[1:]:
        blends.append(np.where(blends[-1] != rows, blends[-1], other))
    return np.concatenate([changed, np.stack(blends, axis=1)[:, 1:]], axis=1)
