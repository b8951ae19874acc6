"""A task's steps as dates that people would write."""

import math

import numpy as np

from epi_envs.engine.problem.declaration import DAYS_IN, TIME
from epi_envs.engine.problem.task import Task
from epi_envs.engine.symbolic.expr import symbols_in

_ROUNDING = 1e-7


class StepCalendar:
    """Counts in `unit`, the largest in which a step is a round figure, `per_step`."""

    def __init__(self, task: Task):
        self._task = task
        days = task.scenario.step_length * DAYS_IN[task.model.time_unit]
        parts = {"year": 4, "month": 1, "week": 1, "day": 1}
        counts = {unit: days / DAYS_IN[unit] * count for unit, count in parts.items()}
        whole = (unit for unit, n in counts.items() if abs(n - round(n)) < _ROUNDING * n)
        self.unit = next(whole, task.model.time_unit)
        self.per_step = days / DAYS_IN[self.unit]
        self.steps_a_year = DAYS_IN["year"] / days

    @property
    def seasonal(self) -> bool:
        """Whether a rate follows the date, in a task long and fine enough to see it come round."""
        repeats = 3 <= self.steps_a_year < self._task.steps - 1
        equations = self._task.equations
        return repeats and TIME in symbols_in(*equations.flows, *equations.cost_rates.values())

    def dates(self, yearly: bool = False) -> np.ndarray:
        """The whole steps that have passed at each decision: in all, or since the year began."""
        steps = np.arange(self._task.steps)
        return ((steps + _ROUNDING) % self.steps_a_year).astype(int) if yearly else steps

    def time(self, steps: float) -> float:
        return float(f"{steps * self.per_step:.8g}")

    def converted(self, amount: float, unit: str) -> float:
        return amount * (DAYS_IN[unit] / DAYS_IN[self.unit])

    def words(self, time: float) -> str:
        return f"{time:.8g} {self.unit}{'s' * (not math.isclose(time, 1))}"
