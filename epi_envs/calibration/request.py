"""What a user asks to have fitted, and what a method must offer to do it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from epi_envs.calibration.results import Calibration
from epi_envs.engine.problem.task import Task
from epi_envs.errors import InputError, option
from epi_envs.tables.options import TableOptions
from epi_envs.tables.sources import Data
from epi_envs.tables.times.dates import Date, parse_dates

Window = tuple[pd.Timestamp | None, pd.Timestamp | None]


@dataclass(frozen=True)
class Request:
    """Each field is the flag of `epi-envs calibrate` with its name, but for `usual`.

    That has the scenario's values as they were before `param` set any starting count.
    """

    data: Sequence[Data]
    method: str
    param: Mapping[str, float] = field(default_factory=dict)
    country: str | None = None
    start: str | Date | None = None
    end: str | Date | None = None
    gdp: "Data | None" = None
    reporting: float | None = None
    delay: float | None = None
    covariate: Sequence[str] = ()
    fit: Sequence[str] = ()
    lever: Mapping[str, float] = field(default_factory=dict)
    options: TableOptions = field(default_factory=TableOptions)
    usual: Mapping[str, float] = field(default_factory=dict)

    @property
    def window(self) -> Window:
        return parse_window(self.start, self.end, self.options)


@dataclass(frozen=True)
class Method:
    """`fit` gives the result and what to record of its data. `show` only reads them."""

    fit: Callable[[Request, Task], tuple[Calibration, dict[str, Any]]]
    show: Callable[[Request, Task], dict[str, Any]]
    uses: tuple[str, ...]  # fields of the request, beside those that every method uses


def parse_window(
    start: str | Date | None, end: str | Date | None, options: TableOptions | None
) -> Window:
    """The two ends of a window, in any spelling that a file's dates may have."""
    given = {name: str(day) for name, day in (("start", start), ("end", end)) if day}
    order = options.date_order if options else None
    dates, _ = parse_dates(list(given.values()), order, lambda index: option(list(given)[index]))
    days = dict(zip(given, map(pd.Timestamp, dates), strict=True))
    if len(days) == 2 and days["start"] >= days["end"]:
        raise InputError(
            f"{option('start', str(start))} is not before {option('end', str(end))}. "
            "Swap or correct them."
        )
    return days.get("start"), days.get("end")
