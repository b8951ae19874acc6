"""`calibrate` and `icer`."""

import datetime
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from epi_envs.analysis.cost_effectiveness import preferred, rank
from epi_envs.api.progress import shown
from epi_envs.engine.problem.scenario import ScenarioSource
from epi_envs.errors import InputError, option, unknown
from epi_envs.files import atomic_write, write_text
from epi_envs.tables import TableOptions, read_strategies
from epi_envs.tables.sources import Data

if TYPE_CHECKING:  # `icer` needs none of these, and they are slow to import.
    from matplotlib.figure import Figure

    from epi_envs.api.tasks import Env
    from epi_envs.calibration.request import Request
    from epi_envs.calibration.results import Calibration
    from epi_envs.engine.problem.task import Task

MAX_DELAY_DAYS = 3650


class Fit:
    """What `calibrate` found. A notebook shows its table and its warnings.

    - `params`: all that was fitted, by name, and `intervals`: the 95% interval of each.
    - `table`: both as a DataFrame, with the columns `value`, `low` and `high`.
    - `scenario`: the fitted scenario, to pass as `scenario=` to `gym.make` or any function here.
    - `notes`: what was assumed, filled or dropped. `warnings`: why not to trust the fit.
    - `summary`: the plain data that `calibrate --json` prints.
    """

    def __init__(self, calibration: "Calibration", scenario: dict[str, Any]):
        from epi_envs.calibration.scenarios import summary

        self._calibration, self.scenario = calibration, scenario
        self.summary = summary(calibration)
        self.params: dict[str, float] = self.summary["params"]
        self.intervals: dict[str, tuple[float, float]] = dict(calibration.intervals)
        self.notes: list[str] = self.summary["notes"]
        self.warnings: list[str] = self.summary["warnings"]
        rows = {n: (v, *self.intervals.get(n, (math.nan,) * 2)) for n, v in self.params.items()}
        self.table = pd.DataFrame.from_dict(rows, "index", columns=["value", "low", "high"])

    def plot(self) -> "Figure":
        """The fit against its data, as a matplotlib figure."""
        from epi_envs.calibration.plot import fit_figure

        return fit_figure(self._calibration)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the scenario as YAML, and the plot beside it. Only `force` replaces a file."""
        from epi_envs.engine.problem.scenario import scenario_yaml
        from epi_envs.report.figures import png

        path, picture = check_destination(Path(path), force), png(self.plot())
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, scenario_yaml(self.scenario))
        with atomic_write(path.with_suffix(".png")) as file:
            file.write(picture)
        return path

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(), *(f"Warning: {w}" for w in self.warnings)])

    def _repr_html_(self) -> str:
        from html import escape

        said = {"Warning": self.warnings, "Note": self.notes}
        lines = (f"<p>{kind}: {escape(text)}</p>" for kind, texts in said.items() for text in texts)
        return self.table.to_html(float_format="{:.5g}".format, na_rep="") + "".join(lines)


def calibrate(
    env: "Env",
    data: "Data | Sequence[Data]",
    *,
    fit: str | Sequence[str] = (),
    method: str | None = None,
    country: str | None = None,
    start: str | datetime.date | None = None,
    end: str | datetime.date | None = None,
    levers: Mapping[str, float] | None = None,
    reporting: float | None = None,
    delay: float | None = None,
    covariates: str | Sequence[str] = (),
    gdp: "Data | None" = None,
    scenario: ScenarioSource | None = None,
    params: Mapping[str, Any] | None = None,
    population: float | None = None,
    progress: bool | Callable[[str], None] = True,
    **reading: Any,
) -> Fit:
    """Fit a scenario to data, as `epi-envs calibrate` does. Nothing is written until `save`.

    - `env`: a name, an id, `module:Id` or a declared model.
    - `data`: a path or a DataFrame, or a list of them, which join on country and date.
    - `fit`: the parameters to fit to time series, of any model. `"reporting"` may be among them.
    - `method`: `incidence`, `paper`, `joint`, `serosurvey` or `series`. By default the model's own,
      or `series` with `fit`.
    - `country`, `start`, `end`: the place and the dates to fit.
    - `levers`: the levels that held, where the data have no column for them.
    - `reporting`, `delay`: the share of infections that is counted, and how many days later.
    - `covariates`: columns of a serosurvey. `gdp`: a table of GDP, for `sir-stringency`.
    - `scenario`, `params`, `population`: what to build on, as in `gym.make`.
    - `progress`: as in `evaluate`.
    - `**reading`: what a table leaves open, named like the flags: `columns={name: title}`,
      `where={title: value or values}`, `scale={title: factor}`, `period`, `counts`, `date_order`,
      `decimal`, `encoding` and `sheet`.
    """
    from epi_envs.calibration import methods

    request, base = prepare(
        env, data, reading, scenario=scenario, params=params, population=population, method=method,
        country=country, start=start, end=end, gdp=gdp, reporting=reporting, delay=delay,
        covariates=covariates, fit=fit, levers=levers,
    )  # fmt: skip
    with shown(progress) as tell:
        tell("Reading and fitting")
        return Fit(*methods.fit(request, base))


def icer(table: Data, wtp: float | None = None, **reading: Any) -> pd.DataFrame:
    """Rank strategies by cost-effectiveness, as `epi-envs icer` does: a row each, cheapest first.

    The columns are `cost`, `effect`, `status`, `icer`, `incremental_cost`, `incremental_effect` and
    `compared_with`. `.attrs["notes"]` says what was assumed in reading the table.

    - `table`: a path or a DataFrame with a strategy, a cost and an effect in each row.
    - `wtp`: the willingness to pay for a unit of effect. It adds the column
      `net_monetary_benefit`, and names the strategy that has most in `.attrs["preferred"]`.
    - `**reading`: as in `calibrate`.
    """
    rows, notes = read_strategies(table, _table_options(reading))
    ranked = rank(*zip(*rows, strict=True))
    result = pd.DataFrame(map(asdict, ranked)).set_index("strategy")
    result = result.astype(dict.fromkeys(("icer", "incremental_cost", "incremental_effect"), float))
    if wtp is not None:
        benefits = [each.net_monetary_benefit(wtp) for each in ranked if isinstance(wtp, Real)]
        if not (benefits and wtp >= 0 and all(map(math.isfinite, benefits))):
            raise InputError(
                f"{option('wtp')} must be 0 or more and give a finite benefit, but is {wtp!r}."
            )
        result["net_monetary_benefit"] = benefits
        result.attrs["preferred"] = preferred(ranked, wtp).strategy
    result.attrs["notes"] = notes
    return result


def prepare(
    env: "Env",
    data: "Data | Sequence[Data]",
    reading: Mapping[str, Any],
    *,
    scenario: ScenarioSource | None,
    params: Mapping[str, Any] | None,
    population: float | None,
    method: str | None,
    fit: str | Sequence[str],
    covariates: str | Sequence[str],
    levers: Mapping[str, float] | None,
    **given: Any,
) -> "tuple[Request, Task]":
    """The arguments of `calibrate`, checked, and the task to build on."""
    from epi_envs.api.tasks import task_of
    from epi_envs.calibration.methods import choose_method

    params = {**(params or {}), **({} if population is None else {"population": population})}
    keywords = {"scenario": scenario or ("paper" if method == "paper" else None), "params": params}
    base = task_of(env, **{name: value for name, value in keywords.items() if value})
    keywords["params"] = {n: v for n, v in params.items() if not str(n).startswith("initial_")}
    usual = task_of(env, **{name: value for name, value in keywords.items() if value}).values
    request = checked_request(
        data, reading, "", fit=fit, levers=levers, param=params, covariate=_listed(covariates),
        usual=usual, **given,
    )  # fmt: skip
    return replace(request, method=choose_method(base.model.name, method, bool(request.fit))), base


def checked_request(
    data: "Data | Sequence[Data]",
    reading: Mapping[str, Any],
    method: str,
    *,
    fit: str | Sequence[str],
    levers: Mapping[str, float] | None,
    **given: Any,
) -> "Request":
    """What `calibrate` and `estimate` are asked. `given` are further fields of the request."""
    from epi_envs.calibration.request import Request

    tables: Any = list(data) if isinstance(data, list | tuple) else [data]
    if not tables:
        raise InputError("There are no data. Give a path or a DataFrame.")
    reporting, delay = given["reporting"], given["delay"]
    if reporting is not None and not (isinstance(reporting, Real) and 0 < float(reporting) <= 1):
        raise InputError(f"{option('reporting')} must be a share above 0 and up to 1.")
    if delay is not None and not (isinstance(delay, Real) and 0 <= float(delay) <= MAX_DELAY_DAYS):
        raise InputError(f"{option('delay')} must be from 0 to {MAX_DELAY_DAYS:,} days.")
    names = [name for text in _listed(fit) for name in re.split(r"[,\s]+", text) if name]
    options = _table_options(reading)
    return Request(tables, method, fit=names, lever=levers or {}, options=options, **given)


def check_destination(path: Path, force: bool) -> Path:
    """`path`, if a scenario and its plot may be written there."""
    if path.is_dir() or path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{option('out')} must name a file that ends in .yaml, not {path}.")
    for each in (path, path.with_suffix(".png")):
        if each.exists() and not force:
            raise InputError(
                f"{each} exists. Choose another {option('out')}, or add {option('force', True)}."
            )
    return path


def _listed(given: Any) -> list[str]:
    several = isinstance(given, list | tuple | set | range)
    return [str(each) for each in (given if several else [given])]


def _table_options(reading: Mapping[str, Any]) -> TableOptions:
    known = list(vars(TableOptions()))
    for name, value in reading.items():
        if name not in known:
            raise unknown("keyword", name, known)
        if name in ("columns", "where", "scale") and not isinstance(value or {}, Mapping):
            raise InputError(f"{name} must be a dict, but is {value!r}.")
    given = {name: value for name, value in reading.items() if value is not None}
    given["columns"] = {name: str(title) for name, title in given.get("columns", {}).items()}
    given["where"] = {title: _listed(kept) for title, kept in given.get("where", {}).items()}
    return TableOptions(**given)
