"""`estimate`, and the forecasts from it."""

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epi_envs.api.advice import Advice
from epi_envs.api.asking import levels_ahead
from epi_envs.api.calibration import checked_request
from epi_envs.api.policies import GivenPolicy
from epi_envs.api.progress import Progress, shown
from epi_envs.api.tasks import Env, task_of
from epi_envs.calibration.series.fitting import REPORTING, by_stratum, fittable
from epi_envs.engine.problem import model_warnings
from epi_envs.engine.problem.scenario import scenario_yaml
from epi_envs.engine.problem.sections import MAX_STEPS, Prior
from epi_envs.engine.problem.task import KEYWORDS, Task
from epi_envs.errors import FitWarning, InputError, check_whole, option, unknown
from epi_envs.estimation import forecasts, hypotheses, page, wording
from epi_envs.estimation.charts import fan_chart
from epi_envs.estimation.nowcast import MAX_AHEAD, Nowcast
from epi_envs.estimation.record import read_record
from epi_envs.estimation.today import Today
from epi_envs.files import write_text
from epi_envs.tables.sources import Data, fingerprint

_ADDED_PRIOR = Prior(distribution="lognormal", spread=0.5, note="asked to be estimated")


class Situation:
    """What `estimate` makes of the data. A notebook shows its warnings, its table and its notes.

    - `table`: the median `value` and the 95% interval, `low` to `high`, of each uncertain parameter
      and each compartment today. Further rows have the factor by which transmission has drifted,
      the effective R, the shares that are reported, and each series of those present.
    - `date`: today, which is the day after the data's last, or None if they have no dates.
    - `notes`: what was assumed, left out or doubted. `warnings`: why not to trust the result.
    - `follows_data`: false where the model cannot. Then `advise` recommends nothing.
    """

    def __init__(self, today: Today, progress: bool | Progress):
        self._today, self._progress = today, progress
        self.table, self.date, self.follows_data = (
            today.table,
            today.record.date,
            not today.failures,
        )
        self.notes, self.warnings = today.notes, today.warnings

    @property
    def scenario(self) -> dict[str, Any]:
        """One that starts today and carries 256 joint draws, for `scenario=` anywhere."""
        return self._today.scenario

    def forecast(
        self, steps: int = 4, policy: "GivenPolicy | None" = None, *, skill: bool = True
    ) -> pd.DataFrame:
        """The 23 quantiles of each series in the next `steps`, in the hubverse's layout.

        Without a `policy` it is a forecast, in which people and governments react as they tend to.
        With one it is a projection under those levers, and nobody reacts. A policy is `"present"`
        or any that `advise` takes. `.attrs` has the `kind`, a `label`, `warnings`, `notes`, a
        projection's `levels` and, unless `skill` is false, the sentences of `skill`.
        """
        check_whole(option("steps"), steps, 1, MAX_AHEAD)
        nowcast = self._today.nowcast
        if policy is None:
            table = forecasts.forecast(nowcast, steps)
        else:
            name = f"the levels of {policy}" if isinstance(policy, str) else "the given levels"
            name = "the present levels" if name == "the levels of present" else name
            table = forecasts.projection(nowcast, self._levels(policy, steps), name)
        table.attrs["warnings"] = list(self.warnings)
        if skill:
            table.attrs["skill"] = forecasts.verdicts(nowcast, steps)
        return table

    def skill(self, steps: int = 4) -> pd.DataFrame:
        """By series, how forecasts of up to `steps` from each of the last eight did on the data.

        `relative_wis` is their weighted interval score over that of "no change": under 1 is better.
        """
        check_whole(option("steps"), steps, 1, MAX_AHEAD)
        return forecasts.skill(self._today.nowcast, steps)

    def plot(self, steps: int = 4, policy: "GivenPolicy | None" = None) -> Figure:
        """The fan chart of that `forecast`, as a matplotlib figure."""
        return fan_chart(self._today, self.forecast(steps, policy, skill=False))

    def write_forecast(self, forecast: pd.DataFrame, folder: str | os.PathLike[str]) -> list[Path]:
        """Write what `forecast` gave, its fan chart, `table` and `scenario`. Returns the files."""
        return page.write_forecast(self._today, forecast, Path(folder))

    def advise(self, policy: GivenPolicy = "mpc") -> Advice:
        """The levels that `policy` would set next, beside the other options.

        It is any that `simulate` takes, and plays from today. An agent must have been trained on
        today's scenario, or else on the very task and dates that were estimated.
        """
        return Advice(self._today, policy, self._progress)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write `scenario` as YAML. Only `force` replaces a file."""
        path = Path(path)
        if path.is_dir() or (path.exists() and not force):
            raise InputError(f"{path} exists. Choose another, or add {option('force', True)}.")
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, scenario_yaml(self.scenario))
        return path

    def _levels(self, policy: GivenPolicy, steps: int) -> np.ndarray:
        """[step, lever], where a step of the data may hold several of the scenario's."""
        record = self._today.record
        if isinstance(policy, str) and policy == "present":
            return np.tile(record.levels[-1], (steps, 1))
        parts = round(record.length / self._today.base.scenario.step_length)
        with shown(self._progress) as tell:
            tell("Asking the policy")
            levels = levels_ahead(self._today, policy, steps * parts)
        return levels.reshape(steps, parts, -1).mean(axis=1)

    def __repr__(self) -> str:
        return wording.as_text(self.warnings, [], self.table, [])

    def _repr_html_(self) -> str:
        return wording.as_html(self.warnings, [], self.table, [f"Note: {x}" for x in self.notes])


def estimate(
    env: Env,
    data: "Data | Sequence[Data]",
    *,
    fit: str | Sequence[str] = (),
    country: str | None = None,
    start: str | datetime.date | None = None,
    end: str | datetime.date | None = None,
    levers: Mapping[str, float] | None = None,
    reporting: float | None = None,
    delay: float | None = None,
    population: float | None = None,
    incomplete: float | None = None,
    reaction: float | None = None,
    horizon: int | None = None,
    progress: bool | Progress = True,
    **keywords: Any,
) -> Situation:
    """What surveillance data say of today's state and parameters, as transmission drifts.

    - `env`, `data`, `country`, `start`, `end`, `levers`, `delay`, `population`: as in `calibrate`.
    - `fit`: parameters to estimate beside those that have a prior. `"reporting"` may be among them.
    - `reporting`: the share of infections that is counted, if it is known. It is then held.
    - `incomplete`: how many of the last days to leave out. By default, those that seem incomplete.
    - `reaction`: the share of the way to 0.9 by which a forecast takes the effective R each week.
      By default 0.35, or 0 where an infection lasts over two months.
    - `horizon`: the steps of today's scenario. By default those left of the scenario, or else all.
    - `progress`: as in `evaluate`.
    - `**keywords`: those of `gym.make`, and those that say how to read a table in `calibrate`.
    """
    own = {name: keywords.pop(name) for name in (*KEYWORDS, "render_mode") if name in keywords}
    if population is not None:
        own["params"] = {**(own.get("params") or {}), "population": population}
    base = task_of(env, **own).assumed
    request = checked_request(
        data, keywords, "series", fit=fit, levers=levers, country=country, start=start, end=end,
        reporting=reporting, delay=delay,
    )  # fmt: skip
    if horizon is not None:
        check_whole(option("horizon"), horizon, 1, MAX_STEPS)
    if reaction is None:
        reaction = hypotheses.usual_reaction(base)
    elif not (isinstance(reaction, Real) and 0 <= float(reaction) <= 1):
        raise InputError(f"{option('reaction')} must be a share from 0 to 1, not {reaction!r}.")
    if incomplete is not None and not (isinstance(incomplete, Real) and float(incomplete) >= 0):
        raise InputError(f"{option('incomplete')} must be 0 days or more, not {incomplete!r}.")
    if base.population < 1.5:
        raise InputError(
            f"The starts of {base.model.name} are shares, but an estimate counts people. Give "
            f"{option('population')}."
        )
    free = REPORTING in request.fit and REPORTING not in base.values
    task = _with_priors(base, [name for name in request.fit if not (free and name == REPORTING)])
    with shown(progress) as tell:
        tell("Reading the data")
        record = read_record(request, task, incomplete)
        tell("Estimating")
        nowcast = Nowcast(task, record, reaction, reporting is not None and not free, free)
    today = Today(nowcast, base, [fingerprint(each) for each in request.data], horizon)
    model_warnings.warn([f"Warning: {text}" for text in today.failures], FitWarning)
    return Situation(today, progress)


def _with_priors(task: Task, names: Sequence[str]) -> Task:
    scenario, priors = task.scenario, dict(task.scenario.priors)
    for name in by_stratum(task, names):
        if name not in (known := fittable(task)):
            raise unknown("parameter to estimate", name, [*known, REPORTING])
        if not task.values[name]:
            raise InputError(
                f"{name} is 0 in this scenario, which gives its estimate no scale. Give a rough "
                f"guess with {option('params', {name: ...})}."
            )
        if name not in scenario.draws:
            priors.setdefault(name, _ADDED_PRIOR)
    return replace(task, scenario=scenario.model_copy(update={"priors": priors})) if names else task
