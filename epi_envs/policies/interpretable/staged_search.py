"""The best plan with one stage, then with two, and so on, each grown from the one before."""

from itertools import combinations, product
from math import comb, prod

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.errors import check_whole
from epi_envs.policies.baselines import best_fixed
from epi_envs.policies.interpretable.clock import StepCalendar
from epi_envs.policies.interpretable.guideline import MOST_PARTS
from epi_envs.policies.interpretable.ladder import climbed, lowered, nudged
from epi_envs.policies.interpretable.staged import Staged, stage_at
from epi_envs.policies.tuning import Grid, Switching, Tuner, level_choices, lever_groups, remembered

STAGES = 4
# For each number of stages, with and without uncertainty. Where it is enough to play every plan,
# they all are.
_WORK = {True: 1.5e6, False: 3e6}
_PARTS = 40


def best_staged(task: Task, stages: int = STAGES) -> Staged:
    """The best plan found with at most so many `stages`, and no stage that gains nothing."""
    check_whole("stages", stages, 1, MOST_PARTS)
    calendars = (False, True) if StepCalendar(task).seasonal else (False,)
    searches = [_StagedSearch(task, yearly) for yearly in calendars]
    plans = [search.plan(row) for search in searches for row in search.by_size(stages)]
    return climbed(task, plans)


class _Plans(Switching):
    def __init__(self, task: Task, stages: np.ndarray, levels: np.ndarray, episodes: int):
        """`stages` is [plan, step], and `levels` [plan, stage, lever]."""
        super().__init__(task, levels.reshape(-1, levels.shape[-1]))
        self._options = stages.T + levels.shape[1] * np.arange(len(levels))
        self._episodes = episodes

    def choose(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        return np.repeat(self._options[step], self._episodes)


class _StagedSearch:
    """A candidate lists each stage's start and then its levels, with the stages in any order."""

    def __init__(self, task: Task, yearly: bool):
        self._task, self._yearly, self._dates = task, yearly, StepCalendar(task).dates(yearly)
        self._levels = Grid(level_choices(task, _PARTS), lever_groups(task))
        self._sizes = np.array([self._dates.max() + 1, *self._levels.sizes])
        self._tuner = Tuner(task, self._policy, rough=True, sparing=True)

    def by_size(self, stages: int) -> list[np.ndarray]:
        task = self._task
        found: list[np.ndarray] = remembered(task, ("stages", self._yearly), list)
        if not found:
            found.append(np.array([0, *self._levels.nearest(best_fixed(task).targets)]))
        while len(found) < min(stages, self._sizes[0]):
            # Afresh for each size, so that what is remembered makes no difference.
            self._tuner = Tuner(task, self._policy, rough=True, sparing=True)
            found.append(self._with_another_stage(found[-1], len(found) + 1))
        return found[:stages]

    def plan(self, row: np.ndarray) -> Staged:
        row = lowered(self._tuner, row, np.arange(len(row)) % len(self._sizes) > 0)
        (starts,), (levels,) = self._decoded(row[None])
        lasting = np.append(np.diff(starts) > 0, True)
        starts, levels = starts[lasting], levels[lasting]
        changing = (levels != np.roll(levels, 1, axis=0)).any(axis=1)
        if not (yearly := self._yearly and bool(changing.any())):
            changing[0], starts[0] = True, 0
        return Staged(self._task, starts[changing], levels[changing], yearly)

    def _with_another_stage(self, row: np.ndarray, stages: int) -> np.ndarray:
        tuner, free = self._tuner, stages - (not self._yearly)
        work = _WORK[self._task.uncertain]
        plans = comb(self._sizes[0] - stages + free, free)
        plans *= prod(self._levels.sizes.tolist()) ** stages
        if plans <= work / tuner.episodes / tuner.episode_work:
            return tuner.best(self._every_plan(stages))
        names = lever_groups(self._task)
        alike = list(product(range(stages), [None, *names])) if names else []
        grid = Grid([np.arange(size) for size in self._sizes] * stages, alike)
        tried = max(64, int(work / 8 / tuner.episode_work / tuner.screening_episodes))
        starts = [self._split(np.tile(row, (min(tried, 2000), 1)), tuner.random)]
        if self._task.uncertain:
            groups, pairs = 1, 24
            if not self._yearly:
                starts.append(_StagedSearch(self._task.nominal, False).by_size(stages)[-1][None])
        else:
            groups, pairs = 6, 96
            starts.append(grid.spread(min(tried, 2000), tuner.random))

        def neighbours(rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
            # A stage may be of more use elsewhere, to which no series of small gains leads.
            fewer = np.repeat(rows, pairs, axis=0).reshape(-1, stages, len(self._sizes))
            kept = random.random(fewer.shape[:2]).argsort(axis=1)[:, 1:, None]
            moved = self._split(np.take_along_axis(fewer, kept, axis=1), random)
            near = grid.neighbours(rows, random, pairs)
            return np.concatenate([near, moved.reshape(len(rows), pairs, -1)], axis=1)

        # The best of each kind of start go on, as the most promising often share one basin.
        best = [tuner.shortlist(kind[None], groups)[0] for kind in starts]
        return tuner.climb(np.concatenate(best), neighbours, work, patience=2)[0]

    def _split(self, rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Each plan with a stage cut in two at a random date, and one part's levels changed."""
        stages = self._sorted(rows)
        each, dates = np.arange(len(rows)), random.integers(self._sizes[0], size=len(rows))
        cut = (stages[..., 0] <= dates[:, None]).sum(axis=1) - 1
        new = stages[each, cut]
        new[:, 0] = dates
        grown = np.concatenate([stages, new[:, None]], axis=1)
        part = np.where(random.random(len(rows)) < 0.5, cut % stages.shape[1], -1)
        grown[each, part, 1:] = nudged(grown[each, part, 1:], self._levels, random)
        return grown.reshape(len(rows), -1)

    def _every_plan(self, stages: int) -> np.ndarray:
        dates = np.array(list(combinations(range(self._sizes[0]), stages)))
        dates = dates if self._yearly else dates[dates[:, 0] == 0]
        levels = Grid([np.arange(size) for size in self._levels.sizes] * stages).every()
        plans = np.empty((len(dates), len(levels), stages, len(self._sizes)), int)
        plans[..., 0], plans[..., 1:] = dates[:, None], levels.reshape(len(levels), stages, -1)
        return plans.reshape(len(dates) * len(levels), -1)

    def _sorted(self, rows: np.ndarray) -> np.ndarray:
        stages = rows.reshape(len(rows), -1, len(self._sizes))
        stages = np.take_along_axis(stages, stages[..., :1].argsort(axis=1, kind="stable"), axis=1)
        if not self._yearly:
            stages[:, 0, 0] = 0
        return stages

    def _decoded(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stages = self._sorted(rows)
        return stages[..., 0], self._levels.values(stages[..., 1:])

    def _policy(self, rows: np.ndarray, episodes: int) -> _Plans:
        starts, levels = self._decoded(rows)
        return _Plans(self._task, stage_at(self._dates, starts), levels, episodes)
