"""A decision table: at each step, the first row whose conditions all hold sets the levers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epi_envs.engine.simulation.jit import jit
from epi_envs.policies.interpretable.guideline import Guideline, figure, periods
from epi_envs.policies.interpretable.measures import Measures

COMPARISONS = {">=": "at least", ">": "over", "<": "under", "<=": "at most"}
# Observations have seven digits, and a count that meets a threshold exactly must count as equal.
_EQUAL = 2e-6


@dataclass(frozen=True)
class Criterion:
    measure: str
    comparison: str
    threshold: float

    @property
    def sign(self) -> int:
        return 1 if self.comparison[0] == ">" else -1

    @property
    def bound(self) -> float:
        """The condition holds where `sign` times the measure is above this."""
        margin = _EQUAL * abs(self.threshold) + 1e-30
        return self.sign * self.threshold + (-margin if "=" in self.comparison else margin)


class Tests:
    """The conditions of several tables, [table, row, condition], made quick to try on a batch.

    Each of `signed` is 0 for no condition, and else the place from 1 of a measure, times its sign.
    """

    def __init__(self, signed: np.ndarray, bounds: np.ndarray):
        self._signed = np.ascontiguousarray(signed, np.intp)
        self._bounds = np.ascontiguousarray(bounds, np.float32)

    def first_rows(self, values: np.ndarray) -> np.ndarray:
        """[table, population]: the row that applies. The tables share `values` in order."""
        first = np.empty((len(self._signed), values.shape[1] // len(self._signed)), np.intp)
        _find_rows(self._signed, self._bounds, np.ascontiguousarray(values), first)
        return first


@jit
def _find_rows(
    signed: np.ndarray, bounds: np.ndarray, values: np.ndarray, first: np.ndarray
) -> None:
    """From the last row up, without a branch on the values, so that the inner loops vectorise."""
    tables, rows, conditions = signed.shape
    count = first.shape[1]
    holds = np.empty(count, np.bool_)
    for table in range(tables):
        found = first[table]
        found[:] = rows - 1
        for row in range(rows - 2, -1, -1):
            holds[:] = True
            for slot in range(conditions):
                measure = signed[table, row, slot]
                if measure != 0:
                    seen = values[abs(measure) - 1, table * count : (table + 1) * count]
                    sign, bound = np.float32(np.sign(measure)), bounds[table, row, slot]
                    for i in range(count):
                        holds[i] &= sign * seen[i] > bound
            for i in range(count):
                found[i] = row if holds[i] else found[i]


class Rule(Guideline):
    """`rows` holds each row's conditions, of which the last has none, and `levels` its levels."""

    part = "row"

    def __init__(self, measures: Measures, rows: Sequence[Sequence[Criterion]], levels: np.ndarray):
        super().__init__(measures.task, levels)
        self.measures, self.rows = measures, rows
        table = np.zeros((2, 1, len(rows), max(map(len, rows))))
        for i, row in enumerate(rows):
            for j, each in enumerate(row):
                place = 1 + list(measures.known).index(each.measure)
                table[:, 0, i, j] = each.sign * place, each.bound
        self._tests = Tests(table[0].astype(int), table[1])

    def choose(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        return self._tests.first_rows(self.measures.read(observations, step, levels))[0]

    @property
    def dates(self) -> list[float] | None:
        """Where each row but the last only holds until a date, as a plan's stages do."""
        asked = [[(each.measure, each.comparison) for each in row] for row in self.rows[:-1]]
        if any(row != [("time", "<")] for row in asked):
            return None
        return [row[0].threshold for row in self.rows[:-1]]

    def occasions(self) -> list[str]:
        if self.dates is not None:
            return periods([self.measures.clock.words(date) for date in self.dates])
        asked = [" and ".join(map(self._in_words, row)) for row in self.rows[:-1]]
        openings = [f"{'otherwise, if' if i else 'if'} {text}" for i, text in enumerate(asked)]
        return [*openings, "otherwise"]

    def _contents(self) -> tuple[list[str], list[str], list[str]]:
        remarks = [
            "A decision table. At each step the first row that applies sets the levers. Conditions "
            "compare with <, <=, > or >=, and are joined by `and`. One on reported cases does not "
            "hold until there are reports. Times are in days, weeks, months or years.",
        ]
        used = {each.measure for row in self.rows for each in row}
        remarks += [
            f"{name}: {m.words.rstrip(',')}" + f" ({m.unit.strip()})" * bool(m.unit)
            for name, m in self.measures.known.items()
            if name in used or (m.interest and m.kind != "lever")
        ]
        whens = [" and ".join(map(self._in_file, row)) or "otherwise" for row in self.rows]
        return remarks, ["rule:"], [f"when: {when}" for when in whens]

    def _in_file(self, condition: Criterion) -> str:
        timed = self.measures.known[condition.measure].kind == "time"
        amount = (self.measures.clock.words if timed else figure)(condition.threshold)
        return f"{condition.measure} {condition.comparison} {amount}"

    def _in_words(self, condition: Criterion) -> str:
        measure, threshold = self.measures.known[condition.measure], condition.threshold
        amount = f"{threshold:,.0f}" if abs(threshold) >= 1000 else figure(threshold)
        if measure.kind == "time":
            since = "from the start" if condition.measure == "time" else "into the year"
            amount = f"{self.measures.clock.words(threshold)} {since}"
            return f"it is {COMPARISONS[condition.comparison]} {amount}"
        return f"{measure.words} is {COMPARISONS[condition.comparison]} {amount}{measure.unit}"
