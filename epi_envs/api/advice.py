"""What `estimate(...).advise()` returns."""

import os
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from epi_envs.api.asking import levels_ahead
from epi_envs.api.policies import GivenPolicy
from epi_envs.api.progress import Progress, shown
from epi_envs.estimation import page, wording
from epi_envs.estimation.options import Options
from epi_envs.estimation.today import Today
from epi_envs.report.folder import check_folder
from epi_envs.report.tables import ReportTable


class Advice:
    """The levels for the next step, beside the other options. It prints as a table.

    - `levels`: each lever's, by name. None if the model cannot follow the data.
    - `warnings`, `notes`: as in the estimate, with those of the advice.
    """

    def __init__(self, today: Today, policy: GivenPolicy, progress: bool | Progress):
        self._today, self._progress = today, progress
        self._name = policy if isinstance(policy, str) else "the given policy"
        self.warnings, self.notes = list(today.warnings), list(today.notes)
        self.levels: dict[str, float] | None = None
        if today.failures:
            return
        with shown(progress) as tell:
            tell(f"Asking {self._name}")
            (levels,) = levels_ahead(today, policy, 1)
        self.levels = dict(zip(today.task.model.levers, levels.tolist(), strict=True))
        self.notes[:0] = wording.cautions(today)

    @property
    def answer(self) -> list[str]:
        """The sentences with which the page opens."""
        return wording.answer(self._today, self._options)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each option: `advised`, `present`, `nothing`, and one level `more` and `less`.

        It has the expected costs and health loss a head, each limit's peak load and the chance of
        passing it, `chance_best`, and the levels. It is empty if nothing is recommended.
        """
        return self._options.table if self._options else pd.DataFrame()

    @property
    def what_if(self) -> pd.DataFrame:
        """By assumption: the `best` option, what it `saves`, and whether that `changes`."""
        with shown(self._progress) as tell:
            tell("Trying other assumptions")
            return self._options.what_if if self._options else pd.DataFrame()

    def write_report(self, folder: str | os.PathLike[str]) -> Path:
        """Write a page to print, with its tables and today's scenario, and return its path."""
        check_folder(Path(folder), page.FILES)
        options = self._options
        with shown(self._progress) as tell:
            tell("Writing the page")
            return page.write_advice(self._today, options, self._name, self.notes, Path(folder))

    def tables_in_words(self) -> dict[str, ReportTable]:
        if self._options is None:
            return {}
        return {
            "The options": wording.options_table(self._today.task, self._options),
            "What would change the answer": wording.what_if_table(self._today.task, self._options),
        }

    @cached_property
    def _options(self) -> Options | None:
        if self.levels is None:
            return None
        with shown(self._progress) as tell:
            tell("Comparing the options")
            return Options(self._today.task, np.array([*self.levels.values()]))

    def __repr__(self) -> str:
        return wording.as_text(self.warnings, self.answer, self.table, [wording.NOTICE])

    def _repr_html_(self) -> str:
        return wording.as_html(self.warnings, self.answer, self.table, [wording.NOTICE])
