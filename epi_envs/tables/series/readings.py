"""One series as it was read, and what can be said of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epi_envs.errors import InputError, option
from epi_envs.tables.series.variables import Variable
from epi_envs.tables.times.clocks import DAYS
from epi_envs.tables.times.periods import MONTHS_IN

Window = tuple[pd.Timestamp | None, pd.Timestamp | None]


@dataclass(frozen=True)
class Reading:
    """`values` are named by their column, and indexed by date or by so many `clock` units."""

    values: pd.Series
    variable: Variable
    file: str
    clock: str
    period: str | None = None  # If the file names one, each value is dated by its first day.
    running: bool = False
    timed_by: tuple[str, ...] = ()  # the titles of the columns that tell the time

    def within(self, window: Window) -> "Reading":
        if any(window) and self.clock != "date":
            raise InputError(
                f"{option('start')} and {option('end')} need dates, but the data are timed by "
                f"{self.clock}. Remove the rows that you do not want instead."
            )
        return replace(self, values=self.values.loc[slice(*window)])

    def period_ends(self) -> pd.DatetimeIndex:
        """The last day of each value's period."""
        if self.period in MONTHS_IN:
            return self.values.index + pd.DateOffset(months=MONTHS_IN[self.period], days=-1)
        return self.values.index + pd.Timedelta(days=6 if self.period == "week" else 0)

    def describe(self) -> dict[str, Any]:
        """As plain data."""
        values, events = self.values, self.variable.events
        record = {
            "file": self.file,
            "column": values.name,
            "timed_by": list(self.timed_by),
            "kind": "running total" if self.running else "new counts" if events else "levels",
            "period": self.period or self._spacing(),
            "values": len(values),
        }
        if values.empty:
            return record
        dated = self.clock == "date"
        first, last = (f"{t:%F}" if dated else f"{self.clock} {t:g}" for t in values.index[[0, -1]])
        total = float(values.iloc[-1] if self.running else values.sum()) if events else None
        extremes = {"lowest": float(values.min()), "highest": float(values.max())}
        return record | {"first": first, "last": last, **extremes, "total": total}

    def _spacing(self) -> str | None:
        if len(self.values) < 2:
            return None
        gap = np.median(np.diff(self.values.index))
        if self.clock != "date":
            return self.clock if gap == 1 else f"{gap:g} × {self.clock}"
        days = gap / np.timedelta64(1, "D")
        return next(
            (unit for unit, usual in DAYS.items() if abs(days / usual - 1) < 0.05), f"{days:g} days"
        )
