"""The best decision table with two rows, then with three, and so on.

Each size starts from imitations of the teachers and from the size before with a row added, and
is then changed at random for as long as simulation shows a gain.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epi_envs.engine.problem.seeds import Purpose, seed_for
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.errors import check_whole
from epi_envs.policies.baselines import best_fixed
from epi_envs.policies.interpretable.guideline import MOST_PARTS
from epi_envs.policies.interpretable.imitation import imitations
from epi_envs.policies.interpretable.ladder import climbed, lowered, nudged
from epi_envs.policies.interpretable.measures import Measures, visits
from epi_envs.policies.interpretable.rule import Criterion, Rule
from epi_envs.policies.interpretable.staged_search import best_staged
from epi_envs.policies.interpretable.tables import CUTS, LEVELS, SIGNED, Tables
from epi_envs.policies.policy import Policy
from epi_envs.policies.tuning import Tuner, episodes_for, is_better, judged

ROWS = 8
# For each number of rows, with and without uncertainty.
_WORK = {True: 5e6, False: 6e5}
_NEIGHBOURS = 96
_LEAST_GAIN = 0.003


def best_rule(task: Task, agents: Sequence[Policy] = (), rows: int = ROWS) -> Rule:
    """The best table found with at most so many `rows`.

    Its teachers are the best of `agents`, if there are any, and the best plan in stages.
    """
    check_whole("rules", rows, 1, MOST_PARTS)
    faultless = replace(task, robust=False)
    teachers: list[Policy] = [best_staged(faultless)]
    if agents:
        teachers.append(min(agents, key=lambda agent: tuple(judged(task, agent))))
    measures = Measures(task)
    lessons = [visits(measures, task, teacher, episodes_for(task)) for teacher in teachers]
    seen = np.concatenate([each.saw.reshape(len(each.saw), -1) for each in lessons], axis=1)
    space = Tables(measures, seen)
    search = _RuleSearch(space)
    copies = [imitations(space, lesson, rows) for lesson in lessons]
    table = np.zeros((1, space.width), int)
    table[0, LEVELS] = space.levels.nearest(best_fixed(faultless).targets)
    found = [space.rule(table)]
    for size in range(2, rows + 1):
        table = search.with_another_row(table, [each[size] for each in copies if size in each])
        found.append(_in_order(space.rule(search.tidied(table))))
    return climbed(task, found, _LEAST_GAIN)


def _in_order(rule: Rule) -> Rule:
    """A table that asks for nothing but the time is told by date, if that takes no more rows."""
    if any(each.measure != "time" for row in rule.rows for each in row):
        return rule
    simulator = Simulator(rule.task)
    seen, steps = simulator.reset(seed_for(Purpose.TUNING)), range(rule.task.steps)
    levels = rule.options[[rule.choose(seen, step, simulator.levels)[0] for step in steps]]
    ends = np.flatnonzero((levels[1:] != levels[:-1]).any(axis=1))
    if len(ends) >= rule.size:
        return rule
    rows = [[Criterion("time", "<", rule.measures.clock.time(end + 1))] for end in ends.tolist()]
    return Rule(rule.measures, [*rows, []], levels[[*ends, -1]])


class _RuleSearch:
    def __init__(self, space: Tables):
        self._space, self._task = space, space.measures.task
        self._tuner = Tuner(self._task, space.policy, rough=True, sparing=True)
        self._random = self._tuner.random
        interests = np.array([each.interest for each in space.measures.known.values()], float)
        self._interest = np.cumsum(interests / interests.sum())

    def with_another_row(self, table: np.ndarray, starts: list[np.ndarray]) -> np.ndarray:
        tuner, work = self._tuner, _WORK[self._task.uncertain]
        self._watch(table)
        grown = np.array([self._split(table).ravel() for _ in range(3 * _NEIGHBOURS)])
        best = tuner.shortlist(grown[None])[0, : 1 if self._task.uncertain else 2]
        rivals = np.array([*best, *(start.ravel() for start in starts)])
        # An imitation starts behind and may end ahead, so all get some way before one is chosen.
        leader = tuner.climb(rivals, self._neighbours, 0.4 * work, patience=2)[:1]
        self._watch(leader.reshape(-1, self._space.width))
        found = tuner.climb(leader, self._neighbours, 0.6 * work, patience=4)
        return found.reshape(-1, self._space.width)

    def tidied(self, table: np.ndarray) -> np.ndarray:
        """Without the rows, conditions and levels that gain nothing."""
        is_level = np.arange(table.size) % table.shape[1] >= LEVELS.start
        table = lowered(self._tuner, table.ravel(), is_level).reshape(table.shape)
        costs = self._tuner.costs(table.ravel()[None])[:, 0]
        while len(table) > 1:
            shorter = [np.delete(table, row, axis=0) for row in range(len(table))]
            shorter[-1][-1, : LEVELS.start] = 0
            looser = []
            for row in np.flatnonzero(table[:, SIGNED].all(axis=1)):
                for slot in range(2):
                    looser.append(table.copy())
                    looser[-1][row, [SIGNED.start + slot, CUTS.start + slot]] = 0
            for tried in filter(None, (shorter, looser)):
                found = self._tuner.costs(np.reshape(tried, (len(tried), -1)))
                if len(no_worse := np.flatnonzero(~is_better(costs[:, None], found))):
                    table, costs = tried[no_worse[0]], found[:, no_worse[0]]
                    break
            else:
                break
        return table

    def _watch(self, table: np.ndarray) -> None:
        """New conditions are proposed at the situations that this table meets."""
        space, tuner = self._space, self._tuner
        saw = visits(space.measures, tuner.task, space.rule(table), min(tuner.episodes, 32)).saw
        self._seen = saw.reshape(len(saw), -1)

    def _neighbours(self, rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
        tables = rows.reshape(len(rows), -1, self._space.width)
        changed = [[self._changed(table).ravel() for _ in range(_NEIGHBOURS)] for table in tables]
        return np.array(changed)

    def _changed(self, table: np.ndarray) -> np.ndarray:
        table, random = table.copy(), self._random
        kind, again, place = random.random(3)
        row = int(place * (len(table) - 1))
        if kind < 0.4:
            self._shift_threshold(table[row])
        elif kind < 0.65:
            self._change_levels(table[int(place * len(table))])
        elif kind < 0.8:
            self._set_condition(table[row], int(random.integers(2)), self._visit())
        elif kind < 0.84 and row:
            table[[row - 1, row]] = table[[row, row - 1]]
        else:
            table = np.delete(table, int(place * len(table)), axis=0)
            table[-1, : LEVELS.start] = 0
            table = self._split(table)
        return self._changed(table) if again < 0.25 else table

    def _split(self, table: np.ndarray) -> np.ndarray:
        """With a new row, which takes over some of the situations of an old one."""
        visit, random = self._visit(), self._random
        row = int(self._space.rows_at(table, visit[:, None])[0])
        new, kind = table[row].copy(), random.random()
        if kind < 0.4:
            row, new[: LEVELS.start] = int(random.integers(row + 1)), 0
        if kind < 0.15:
            self._set_condition(new, 1, visit)
        free = np.flatnonzero(new[SIGNED] == 0)
        self._set_condition(new, int(free[0] if len(free) else random.integers(2)), visit)
        table = np.insert(table, row, new, axis=0)
        self._change_levels(table[row + (kind > 0.85)])
        return table

    def _visit(self) -> np.ndarray:
        return self._seen[:, self._random.integers(self._seen.shape[1])]

    def _set_condition(self, row: np.ndarray, slot: int, visit: np.ndarray) -> None:
        which, side = self._random.random(2)
        measure = int(self._interest[:-1].searchsorted(which, side="right"))
        cuts = self._space.cuts[measure]
        row[SIGNED][slot] = (measure + 1) * (1 if side < 0.5 else -1)
        row[CUTS][slot] = min(cuts.searchsorted(visit[measure]), len(cuts) - 1)

    def _shift_threshold(self, row: np.ndarray) -> None:
        which, side, reach = self._random.random(3)
        used = np.flatnonzero(row[SIGNED])
        slot = used[int(which * len(used))]
        count = len(self._space.cuts[abs(row[SIGNED][slot]) - 1])
        stride = int((1 + count / 4) ** reach) * (1 if side < 0.5 else -1)
        row[CUTS][slot] = min(max(row[CUTS][slot] + stride, 0), count - 1)

    def _change_levels(self, row: np.ndarray) -> None:
        row[LEVELS] = nudged(row[None, LEVELS], self._space.levels, self._random)[0]
