"""A plan in stages: from each of a few dates on, the levers hold one set of levels."""

import numpy as np

from epi_envs.engine.problem.task import Task
from epi_envs.policies.interpretable.clock import StepCalendar
from epi_envs.policies.interpretable.guideline import Guideline, periods


class Staged(Guideline):
    """Holds `levels` [stage, lever] from each of the rising `starts`, which count steps.

    Those of a `yearly` plan count from the beginning of each year, and its last stage runs on
    until the next year's first.
    """

    part = "stage"

    def __init__(self, task: Task, starts: np.ndarray, levels: np.ndarray, yearly: bool = False):
        super().__init__(task, levels)
        self.starts, self.yearly, self._clock = starts, yearly, StepCalendar(task)
        self._stages = stage_at(self._clock.dates(yearly), starts)

    def choose(self, observations: np.ndarray, step: int, levels: np.ndarray) -> np.ndarray:
        return np.full(len(levels), self._stages[step])

    def occasions(self) -> list[str]:
        dates = self._dates()
        if not self.yearly or self.size == 1:
            return periods(dates[1:])
        return [
            f"from {date} into each year" if start else "from the start of each year"
            for start, date in zip(self.starts, dates, strict=True)
        ]

    def _contents(self) -> tuple[list[str], list[str], list[str]]:
        remark = "A plan in stages. Each holds from its date until the next one begins."
        since = "the beginning of each year, the first of which opens with" * self.yearly
        dates = f"Dates count from {since or ''} the first step, in days, weeks, months or years."
        opening = [*["repeats: yearly"] * self.yearly, "stages:"]
        return [remark, " ".join(dates.split())], opening, [f"from: {d}" for d in self._dates()]

    def _dates(self) -> list[str]:
        return [self._clock.words(self._clock.time(start)) for start in self.starts]


def stage_at(dates: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """[..., date]: the stage in force, of rising `starts` [..., stage]. The last wraps round."""
    begun = (starts[..., None] <= dates).sum(axis=-2)
    return (begun - 1) % starts.shape[-1]
