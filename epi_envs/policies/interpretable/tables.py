"""Decision tables as whole numbers, which a search can change and play by the hundred.

A table is [row, entry]. A row holds two conditions and then the places of its levels. A condition
is a signed measure, as `Tests` takes it, and the place of a threshold: the measure is at least
that if the sign is positive, and else under it.
"""

import numpy as np

from epi_envs.policies.interpretable.measures import Measures
from epi_envs.policies.interpretable.rule import Criterion, Rule, Tests
from epi_envs.policies.tuning import Grid, Switching, level_choices, lever_groups

SIGNED, CUTS, LEVELS = slice(0, 2), slice(2, 4), slice(4, None)
_PARTS, _QUANTILES, _MOST_DATES = 20, 48, 160


class Tables:
    """The tables whose thresholds are round figures spread over `seen` [measure, visit]."""

    def __init__(self, measures: Measures, seen: np.ndarray):
        self.measures, self._names = measures, list(measures.known)
        self.levels = Grid(level_choices(measures.task, _PARTS), lever_groups(measures.task))
        self.width = LEVELS.start + len(self.levels.sizes)
        self.cuts = [self._thresholds(*pair) for pair in zip(self._names, seen, strict=True)]
        self._bounds = np.zeros((2 * len(self.cuts) + 1, max(map(len, self.cuts))))
        for measure, cuts in enumerate(self.cuts, 1):
            for signed in (measure, -measure):
                bounds = [self._condition(signed, cut).bound for cut in range(len(cuts))]
                self._bounds[signed, : len(cuts)] = bounds

    def tests(self, tables: np.ndarray) -> Tests:
        signed = tables[..., SIGNED]
        return Tests(signed, self._bounds[signed, tables[..., CUTS]])

    def rows_at(self, table: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """The row that applies at each visit."""
        return self.tests(table[None]).first_rows(seen)[0]

    def policy(self, candidates: np.ndarray, episodes: int) -> Switching:
        return _Batch(self, candidates.reshape(len(candidates), -1, self.width))

    def rule(self, table: np.ndarray) -> Rule:
        rows = [
            [self._condition(*pair) for pair in zip(row[SIGNED], row[CUTS], strict=True) if pair[0]]
            for row in table[:-1]
        ]
        for row in rows:
            row.sort(key=lambda each: (self._names.index(each.measure), -each.sign))
        return Rule(self.measures, [*rows, []], self.levels.values(table[:, LEVELS]))

    def _condition(self, signed: int, cut: int) -> Criterion:
        measure = abs(signed) - 1
        threshold = float(self.cuts[measure][cut])
        return Criterion(self._names[measure], ">=" if signed > 0 else "<", threshold)

    def _thresholds(self, name: str, seen: np.ndarray) -> np.ndarray:
        clock, values = self.measures.clock, seen[np.isfinite(seen)]
        if self.measures.known[name].kind == "time":
            # The odd step at the end of some years is no season.
            steps = self.measures.task.steps
            last = (steps if name == "time" else min(steps, int(clock.steps_a_year + 1e-7))) - 1
            dates = range(1, max(2, last + 1), 1 + last // _MOST_DATES)
            return np.array([clock.time(date) for date in dates])
        if not len(values):
            return np.zeros(1)
        spread = np.quantile(values, np.linspace(0.01, 1, _QUANTILES), method="nearest")
        # Levels are thresholds as they stand, since rounding could put two on the same side.
        digits = 6 if self.measures.known[name].kind == "lever" else 2
        return np.unique([float(f"{value:.{digits}g}") for value in spread])


class _Batch(Switching):
    def __init__(self, space: Tables, tables: np.ndarray):
        levels = space.levels.values(tables[..., LEVELS])
        super().__init__(space.measures.task, levels.reshape(-1, levels.shape[-1]))
        self._measures, self._tests = space.measures, space.tests(tables)
        self._firsts = tables.shape[1] * np.arange(len(tables))[:, None]

    def choose(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        values = self._measures.read(observations, step, levels)
        return (self._firsts + self._tests.first_rows(values)).ravel()
