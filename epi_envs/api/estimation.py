"""`estimate`, and the forecasts from it."""

import datetime
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from html import escape
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epi_envs.api.calibration import checked_request
from epi_envs.api.progress import shown
from epi_envs.api.tasks import Env, task_of
from epi_envs.calibration.request import Request
from epi_envs.calibration.series.fitting import REPORTING, by_stratum, fittable
from epi_envs.engine.problem import model_warnings
from epi_envs.engine.problem.scenario import scenario_yaml
from epi_envs.engine.problem.sections import MAX_STEPS, Prior
from epi_envs.engine.problem.task import KEYWORDS, Task
from epi_envs.errors import InputError, option, unknown
from epi_envs.estimation import doubts, forecasts, hypotheses, today
from epi_envs.estimation.nowcast import MAX_AHEAD, Nowcast
from epi_envs.estimation.record import NO_LEVELS, read_record
from epi_envs.files import write_text
from epi_envs.tables.sources import Data, fingerprint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epi_envs.api.advice import Advice

_ADDED_PRIOR = Prior(distribution="lognormal", spread=0.5, note="asked to be estimated")
_UNCERTAIN = {"stochastic": True, "randomize": True, "surveillance": True}


class Situation:
    """What `estimate` makes of the data. A notebook shows its warnings, its table and its notes.

    - `table`: the median `value` and the 95% interval, `low` to `high`, of each uncertain parameter
      and each compartment today. Further rows have the factor by which transmission has drifted,
      the effective R, the shares that are reported, and each series of those present.
    - `date`: today, which is the day after the data's last, or None if they have no dates.
    - `notes`: what was assumed, left out or doubted. `warnings`: why not to trust the result.
    - `follows_data`: false where the model cannot. Then `advise` recommends nothing.
    """

    def __init__(
        self, nowcast: Nowcast, request: Request, horizon: int | None, progress: Any, base: Task
    ):
        self._nowcast, self._progress, self._base = nowcast, progress, base
        self._sources = [fingerprint(each) for each in request.data]
        record, task = nowcast.record, nowcast.task
        self.table, self.date = today.state_table(nowcast), record.date
        failures = doubts.failures(nowcast)
        self.follows_data, self.warnings = not failures, [*failures, *task.scenario.warnings]
        self.notes = list(dict.fromkeys([*record.notes, *doubts.doubted(nowcast)]))
        self._steps = horizon or today.steps_left(nowcast) or task.steps
        self._skill: dict[int, pd.DataFrame] = {}
        model_warnings.warn(f"Warning: {text}" for text in failures)

    @cached_property
    def scenario(self) -> dict[str, Any]:
        """One that starts today and carries 256 joint draws, for `scenario=` anywhere."""
        about = {"data": self._sources, "notes": self.notes, "warnings": self.warnings}
        return today.scenario_from_today(self._nowcast, self._steps, about)

    def forecast(self, steps: int = 4, policy: Any = None, *, skill: bool = True) -> pd.DataFrame:
        """The 23 quantiles of each series in the next `steps`, in the hubverse's layout.

        Without a `policy` it is a forecast, in which people and governments react as they tend to.
        With one it is a projection under those levers, and nobody reacts. A policy is `"present"`
        or any that `advise` takes. `.attrs` has the `kind`, a `label`, `warnings`, `notes`, a
        projection's `levels` and, unless `skill` is false, the sentences of `skill`.
        """
        levels, kind, label = self._course(steps, policy)
        found = forecasts.quantiles(self._nowcast, levels, policy is None)
        table = forecasts.hub_table(self._nowcast.record, found)
        table.attrs = {"kind": kind, "label": label, "warnings": list(self.warnings)}
        known = policy is None or self._nowcast.record.known_levels
        table.attrs["notes"] = [] if known else [NO_LEVELS]
        if policy is not None:
            table.attrs["levels"] = dict(
                zip(self._base.model.levers, levels.T.tolist(), strict=True)
            )
        if skill:
            table.attrs["skill"] = forecasts.verdicts(self.skill(steps))
        return table

    def skill(self, steps: int = 4) -> pd.DataFrame:
        """By series, how forecasts of up to `steps` from each of the last eight did on the data.

        `relative_wis` is their weighted interval score over that of "no change": under 1 is better.
        """
        _check_count("steps", steps, MAX_AHEAD)
        if steps not in self._skill:
            self._skill[steps] = forecasts.skill(self._nowcast, steps)
        return self._skill[steps]

    def plot(self, steps: int = 4, policy: Any = None) -> "Figure":
        """The fan chart of that `forecast`, as a matplotlib figure."""
        return self._chart(self.forecast(steps, policy, skill=False))

    def advise(self, policy: Any = "mpc") -> "Advice":
        """The levels that `policy` would set next, beside the other options.

        It is any that `simulate` takes, and plays from today. An agent must have been trained on
        today's scenario, or else on the very task and dates that were estimated.
        """
        from epi_envs.api.advice import Advice

        return Advice(self, policy)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write `scenario` as YAML. Only `force` replaces a file."""
        path = Path(path)
        if path.is_dir() or (path.exists() and not force):
            raise InputError(f"{path} exists. Choose another, or add {option('force', True)}.")
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, scenario_yaml(self.scenario))
        return path

    @cached_property
    def _today(self) -> Task:
        """The uncertain task from today on. It has the user's actions, reward and caps."""
        keywords = self._base.keywords() | _UNCERTAIN | {"scenario": self.scenario, "world": None}
        return replace(Task.create(self._base.model, **keywords), scenario_name="from today")

    def _course(self, steps: int, policy: Any) -> tuple[np.ndarray, str, str]:
        """The levels [step, lever] of a forecast or a projection, its kind and its label."""
        _check_count("steps", steps, MAX_AHEAD)
        record = self._nowcast.record
        levels = np.tile(record.levels[-1], (steps, 1))
        if policy is None:
            how = "react as they tend to" if self._nowcast.reaction else "do not react"
            return levels, "forecast", f"Forecast, in which people and governments {how}"
        if not (isinstance(policy, str) and policy == "present"):
            from epi_envs.api.advice import levels_ahead

            parts = round(record.length / self._base.scenario.step_length)
            with shown(self._progress) as tell:
                tell("Asking the policy")
                fine = levels_ahead(self, policy, steps * parts)
            levels = fine.reshape(steps, parts, -1).mean(axis=1)
        name = policy if isinstance(policy, str) else "the given"
        return levels, "projection", f"Projection under {name} levels, with no other reaction"

    def _chart(self, forecast: pd.DataFrame) -> "Figure":
        from epi_envs.estimation.charts import fan_chart

        width, by_target = len(forecasts.QUANTILES), forecast.groupby("target", sort=False)
        found = {name: rows["value"].to_numpy().reshape(-1, width) for name, rows in by_target}
        doubt = "" if self.follows_data else "\nThe model cannot follow these data"
        return fan_chart(self._nowcast, found, forecast.attrs["label"] + doubt)

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:,.5g}".format)
        return "\n".join([*(f"Warning: {text}" for text in self.warnings), table])

    def _repr_html_(self) -> str:
        table = self.table.to_html(float_format="{:,.5g}".format)
        return paragraphs("Warning: ", self.warnings) + table + paragraphs("Note: ", self.notes)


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
    reaction: float = hypotheses.REACTION,
    horizon: int | None = None,
    progress: bool | Callable[[str], None] = True,
    **keywords: Any,
) -> Situation:
    """What surveillance data say of today's state and parameters, as transmission drifts.

    - `env`, `data`, `country`, `start`, `end`, `levers`, `delay`, `population`: as in `calibrate`.
    - `fit`: parameters to estimate beside those that have a prior. `"reporting"` may be among them.
    - `reporting`: the share of infections that is counted, if it is known. It is then held.
    - `incomplete`: how many of the last days to leave out. By default, those that seem incomplete.
    - `reaction`: the share of the way to 0.92 by which a forecast takes the effective R each week.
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
        _check_count("horizon", horizon, MAX_STEPS)
    if not (isinstance(reaction, Real) and 0 <= float(reaction) <= 1):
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
    return Situation(nowcast, request, horizon, progress, base)


def paragraphs(prefix: str, texts: Sequence[str]) -> str:
    return "".join(f"<p>{prefix}{escape(text)}</p>" for text in texts)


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


def _check_count(name: str, count: object, most: int) -> None:
    if isinstance(count, bool) or not (isinstance(count, Integral) and 1 <= int(count) <= most):
        raise InputError(
            f"{option(name)} must be a whole number from 1 to {most:,}, not {count!r}."
        )
