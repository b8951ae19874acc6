"""What is known today: as a table, and as a scenario that starts there."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epi_envs import __version__
from epi_envs.calibration.forward_model import Array
from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.joint_draws import DRAWS, rounded
from epi_envs.engine.problem.reports import Reported
from epi_envs.engine.problem.task import Task
from epi_envs.engine.problem.under_way import resumed
from epi_envs.engine.symbolic.expr import symbols_in
from epi_envs.estimation import checks
from epi_envs.estimation.nowcast import SAMPLE, Nowcast


class Today:
    """A `nowcast` of the data from `sources`. `base` is the user's task, in its uncertain form.

    `failures` say why the model cannot follow the data, if it cannot. Today's scenario has
    `horizon` steps, or else those that are left, or else all.
    """

    def __init__(self, nowcast: Nowcast, base: Task, sources: list[Any], horizon: int | None):
        self.nowcast, self.record, self._sources = nowcast, nowcast.record, sources
        self.base = replace(base, stochastic=True, randomize=True, surveillance=True)
        self.table, self.failures = _state_table(nowcast), checks.failures(nowcast)
        self.warnings = list(dict.fromkeys([*self.failures, *base.scenario.warnings]))
        self.notes = list(dict.fromkeys([*self.record.notes, *checks.doubted(nowcast)]))
        self._steps = horizon or self.steps_left or base.steps

    @property
    def steps_left(self) -> int | None:
        """Until the scenario's end, if the data say where in it today lies, and that is before."""
        scenario = self.base.scenario
        left = scenario.steps - round(self.record.today / scenario.step_length)
        placed = self.record.date is None or scenario.start_date or not self.nowcast.strays
        return left if placed and left > 0 else None

    @cached_property
    def scenario(self) -> dict[str, Any]:
        about = {"data": self._sources, "notes": self.notes, "warnings": self.warnings}
        return _scenario(self.nowcast, self._steps, about)

    @cached_property
    def task(self) -> Task:
        """The task from today on. It has the user's actions, reward and caps."""
        keywords: dict[str, Any] = self.base.keywords() | {"scenario": self.scenario, "world": None}
        return replace(Task.create(self.base.model, **keywords), scenario_name="from today")


def _state_table(nowcast: Nowcast) -> pd.DataFrame:
    """The median and the 95% interval of all that was estimated, which runs to whole people."""
    sample, model, targets = nowcast.sample, nowcast.task.model, nowcast.record.targets
    rows = _parameters(nowcast) | dict(zip(model.compartments, sample.state[0].T, strict=True))
    taken = {*rows, *model.groups}
    for i, target in enumerate(targets):
        shares = nowcast.shares[:, i]
        if not (target.measure.is_flow or target.delay or target.name in taken):
            rows[target.name] = sample.expected[0, :, i] / shares / (target.measure.per or 1)
        if np.ptp(shares) > 0:
            rows.setdefault(f"reporting_{target.name}" if len(targets) > 1 else "reporting", shares)
    rows.setdefault("effective_r", sample.effective_r[0])
    known = {name: x[np.isfinite(x)] for name, x in rows.items() if np.isfinite(x).any()}
    ends = [np.quantile(x, [0.5, 0.025, 0.975]) for x in known.values()]
    table = pd.DataFrame(ends, index=list(known), columns=["value", "low", "high"])
    people = table.index.isin(list(model.compartments))
    table.loc[people, "low"] = np.floor(table["low"])
    table.loc[people, "high"] = np.ceil(table["high"])
    return table


def _scenario(nowcast: Nowcast, steps: int, provenance: Mapping[str, Any]) -> dict[str, Any]:
    """The contents of a scenario of `steps`, with joint draws of the state and the parameters."""
    task, record = nowcast.task, nowcast.record
    base, model, equations = task.scenario, resumed(task.model), task.equations
    # Of the old starting counts, only those that a rate or a cost reads still matter.
    read = symbols_in(*equations.flows, *equations.cost_rates.values(), *equations.burdens.values())
    over = {x.value for x in equations.start if x not in read}
    columns = {name: x for name, x in _parameters(nowcast).items() if name not in over}
    for compartment, counts in zip(
        model.compartments.values(), nowcast.sample.state[0].T, strict=True
    ):
        columns[compartment.start] = counts
    # Neighbours in the sample are other members, so every member of a likely hypothesis is taken.
    rows = np.arange(DRAWS) * (stride := SAMPLE // DRAWS) + np.arange(DRAWS) // 12 % stride
    draws = {name: rounded(values[rows]) for name, values in columns.items()}

    contents = base.contents()
    contents.pop("reporting_prior", None)
    for name, values in draws.items():
        mean = float(np.mean(values)) if np.ptp(values) else values[0]
        contents["params"][name] = {"value": mean, "source": "fitted", "note": "estimated"}
    for name, level in zip(model.levers, record.levels[-1].tolist(), strict=True):
        contents["levers"][name]["start"] = level
    passed = round(record.today / base.step_length)
    for policy in contents["policies"].values():
        policy |= {lever: levels[passed:] or levels[-1:] for lever, levels in policy.items()}
    shares = {report.name: _share(nowcast, report) for report in task.reports}
    for name, share in shares.items():
        own = contents.setdefault("reports", {}) if model.reports else None
        (contents["surveillance"] if own is None else own.setdefault(name, {}))["reporting"] = share
    return contents | {
        "description": f"From the data up to {record.when(-1)}.",
        "steps": steps,
        "start_date": record.date and str(record.date),
        "start_time": base.start_time + record.today,
        "priors": {},
        "under_way": {
            x.name: _past(nowcast, i, shares[x.name]) for i, x in enumerate(task.reports)
        },
        "provenance": {"made_by": f"epi-envs {__version__} estimate", **provenance},
        "draws": {name: values for name, values in draws.items() if np.ptp(values)},
    }


def _parameters(nowcast: Nowcast) -> dict[str, Array]:
    """The sample of each uncertain parameter, and of the factor on transmission."""
    task, values = nowcast.task, nowcast.sample.values
    found = {name: values[name][0] for name in (*task.scenario.priors, *task.jointly_drawn)}
    name = str(resumed(task.model).infection_factor)
    return found | {name: np.ravel(values.get(name, 1) * (1 + values[f"{worlds.PREFIX}jump"]))}


def _share(nowcast: Nowcast, report: Reported) -> float:
    """How much of it is reported today, as its own series or that of all its strata says."""
    for name in (report.name, report.group):
        for i, target in enumerate(nowcast.record.targets):
            if name in (target.name, target.measure.report):
                return float(f"{np.clip(np.median(nowcast.shares[:, i]), 1e-9, 1):.4g}")
    return report.settings.reporting


def _past(nowcast: Nowcast, number: int, share: float) -> dict[str, Any]:
    """A report's counts so far: the user's own where they can be, and otherwise the estimate's."""
    record, report = nowcast.record, nowcast.task.reports[number]
    parts, delay = round(record.length / nowcast.task.scenario.step_length), report.settings.delay
    made = share * np.repeat(nowcast.true[:, number] / (parts if report.is_flow else 1), parts)
    made = np.append(np.zeros(delay), made)
    arrived, coming = made[: len(made) - delay], made[len(made) - delay :]
    for i, target in enumerate(record.targets):
        if target.measure.report == report.name and (parts, target.delay) == (1, delay):
            trusted = nowcast.doubt[:, i] <= 0.5
            arrived = np.where(trusted, record.counts[:, i] / record.parts[:, i], arrived)
    arrived, coming = np.rint(arrived[delay:]), np.rint(coming)
    newest = arrived[::-1][: report.settings.window]
    return {"arrived": newest.tolist(), "total": float(arrived.sum()), "coming": coming.tolist()}
