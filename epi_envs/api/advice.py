"""What `estimate(...).advise()` returns, and how a policy is asked about today."""

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from epi_envs.api.controller import Controller
from epi_envs.api.estimation import Situation, paragraphs
from epi_envs.api.progress import shown
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.errors import InputError, option
from epi_envs.estimation import forecasts, page
from epi_envs.estimation.options import Options
from epi_envs.policies.agent import Agent, all_shipped, open_agent
from epi_envs.policies.trained.cards import Algorithm
from epi_envs.report.tables import ReportTable

STEPS_SHOWN = 4


class Advice:
    """The levels for the next step, beside the other options. It prints as a table.

    - `levels`: each lever's, by name. None if the model cannot follow the data.
    - `warnings`, `notes`: as in the estimate, with those of the advice.
    """

    def __init__(self, situation: Situation, policy: Any):
        self._situation, self._task = situation, situation._today
        self.policy = policy if isinstance(policy, str) else "the given policy"
        self.warnings, self.notes = list(situation.warnings), list(situation.notes)
        self.levels: dict[str, float] | None = None
        if not situation.follows_data:
            return
        with shown(situation._progress) as tell:
            tell(f"Asking {self.policy}")
            (levels,) = levels_ahead(situation, policy, 1)
        self.levels = dict(zip(self._task.model.levers, levels.tolist(), strict=True))
        self.notes[:0] = page.cautions(self._task, situation._nowcast.record)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each option: `advised`, `present`, `nothing`, and one level `more` and `less`.

        It has the expected costs and health loss a head, each limit's peak load and the chance of
        passing it, `chance_best`, and the levels. It is empty if nothing is recommended.
        """
        with shown(self._situation._progress) as tell:
            tell("Comparing the options")
            return self._options.table if self._options else pd.DataFrame()

    @cached_property
    def what_if(self) -> pd.DataFrame:
        """By assumption: the `best` option, what it `saves`, and whether that `changes`."""
        with shown(self._situation._progress) as tell:
            tell("Trying other assumptions")
            return self._options.what_if if self._options else pd.DataFrame()

    def write_report(self, folder: str | os.PathLike[str]) -> Path:
        """Write a page to print, with its tables and today's scenario, and return its path."""
        from epi_envs.report.folder import check_folder

        check_folder(Path(folder), page.FILES)
        situation = self._situation
        tables = [situation.forecast(STEPS_SHOWN, skill=False)]
        if self.levels is not None:
            _ = self.table, self.what_if  # here, so that their progress shows
            tables.append(self._projection())
        charts = [(table, situation._chart(table)) for table in tables]
        skill = forecasts.verdicts(situation.skill(STEPS_SHOWN))
        contents = page.Contents(
            self._task, situation._nowcast.record, situation.table, self._options, self.policy,
            charts, skill, self.notes,
        )  # fmt: skip
        return page.write_page(contents, Path(folder))

    @cached_property
    def _options(self) -> Options | None:
        return (
            None if self.levels is None else Options(self._task, np.array([*self.levels.values()]))
        )

    def _projection(self) -> pd.DataFrame:
        table = self._situation.forecast(STEPS_SHOWN, self.levels, skill=False)
        table.attrs["label"] = "Projection if the advised levels are held, with no other reaction"
        return table

    def _sentences(self) -> list[str]:
        with shown(self._situation._progress) as tell:
            tell("Comparing the options")
            return page.answer(self._task, self._situation._nowcast.record, self._options)

    def _tables(self) -> dict[str, ReportTable]:
        if self._options is None:
            return {}
        return {
            "The options": page.options_table(self._task, self._options),
            "What would change the answer": page.what_if_table(self._task, self._options),
        }

    def __repr__(self) -> str:
        table = [] if self.table.empty else [self.table.to_string(float_format="{:,.5g}".format)]
        warned = (f"Warning: {text}" for text in self.warnings)
        return "\n".join([*warned, *self._sentences(), *table, page.NOTICE])

    def _repr_html_(self) -> str:
        table = "" if self.table.empty else self.table.to_html(float_format="{:,.5g}".format)
        above = paragraphs("Warning: ", self.warnings) + paragraphs("", self._sentences())
        return above + table + paragraphs("", [page.NOTICE])


def levels_ahead(situation: Situation, policy: Any, steps: int) -> np.ndarray:
    """[step, lever]: what `policy` sets from today on, if the epidemic takes its central course.

    The last levels hold beyond the scenario's end.
    """
    today = situation._today
    agent = _agent(situation, policy)
    if agent and agent.task().scenario.under_way is None:
        controller, reports = _caught_up(situation, agent)
    else:
        controller, reports = Controller(today, agent or policy), {}
    levels = [list(controller.decide(**reports).values())]
    if steps > 1:
        central = Simulator(replace(today, stochastic=False, randomize=False, robust=False))
        central.reset(0)
    while len(levels) < min(steps, today.steps) and controller.steps_taken < controller.horizon:
        central.step_levels([levels[-1]])
        counts = dict(zip(controller.series, central.reports[0], strict=True))
        levels.append(list(controller.decide(counts).values()))
    return np.pad(levels, [(0, steps - len(levels)), (0, 0)], "edge")


def _agent(situation: Situation, policy: Any) -> Agent | None:
    """The agent that `policy` stands for, if it does."""
    base = situation._base
    if isinstance(policy, str) and policy in {*get_args(Algorithm)} - {*base.scenario.policies}:
        shipped = [each for each in all_shipped(base.model.name) if each.algorithm == policy]
        own = _surveilled(base).fingerprint
        if shipped:
            return max(shipped, key=lambda each: each.task().fingerprint == own)
    if isinstance(policy, str | os.PathLike) and os.path.isdir(policy):  # noqa: PTH112
        return open_agent(policy)
    return policy if isinstance(policy, Agent) else None


def _surveilled(task: Task) -> Task:
    return replace(task, stochastic=True, randomize=True, surveillance=True)


def _caught_up(situation: Situation, agent: Agent) -> tuple[Controller, dict[str, Any]]:
    """An agent that has heard all reports but the last, and what to tell it of those."""
    nowcast, task = situation._nowcast, _surveilled(situation._base)
    record, names = nowcast.record, [report.name for report in task.reports]
    own = {x.measure.report: i for i, x in enumerate(record.targets)}
    delays = {report.name: report.settings.delay for report in task.reports}
    placed = record.date is None or task.scenario.start_date
    if agent.task().fingerprint != task.fingerprint:
        why = "was trained on another task than this one"
    elif len(record.counts) >= task.steps or nowcast.first_step or (nowcast.strays and not placed):
        why = "was trained on the dates of its scenario, from their start, and the data have others"
    elif record.length != task.scenario.step_length or any(
        name not in own or record.targets[own[name]].delay != delays[name] for name in names
    ):
        why = f"needs a report of {', '.join(names)} in each step, as late as its scenario says"
    else:
        controller, told = Controller(task, agent), dict[str, Any]()
        for counts, levels in zip(record.counts / record.parts, record.levels, strict=True):
            controller.decide(**told)
            applied = dict(zip(task.model.levers, levels.tolist(), strict=True))
            told = {"reports": {name: counts[own[name]] for name in names}, "applied": applied}
        return controller, told
    raise InputError(
        f"The agent {agent.algorithm} {why}, so it is not offered. Use {option('policy', 'mpc')}, "
        f"or train one on today's scenario."
    )
