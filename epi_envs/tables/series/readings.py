"""One series as it was read, and what can be said of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epi_envs.errors import InputError, option
from epi_envs.tables.accounts import LeftOut
from epi_envs.tables.series.variables import Variable
from epi_envs.tables.times.columns import DAYS
from epi_envs.tables.times.periods import MONTHS_IN

Window = tuple[pd.Timestamp | None, pd.Timestamp | None]


@dataclass(frozen=True)
class Reading:
    """`values` are named by their column, and indexed by date or by so many `clock` units."""

    values: pd.Series
    variable: Variable
    file: str
    clock: str
    used: pd.Series  # how many of the file's rows make each value
    left_out: tuple[LeftOut, ...]  # all its other rows
    period: str | None = None  # If the file names one, each value is dated by its first day.
    running: bool = False
    timed_by: tuple[str, ...] = ()  # the titles of the columns that tell the time

    def within(self, window: Window) -> "Reading":
        if any(window) and self.clock != "date":
            raise InputError(
                f"{option('start')} and {option('end')} need dates, but the data are timed by "
                f"{self.clock}. Remove the rows that you do not want instead."
            )
        values, used = self.values.loc[slice(*window)], self.used.loc[slice(*window)]
        lost = int(self.used.sum() - used.sum()), float(self.values.sum() - values.sum())
        outside = [LeftOut(f"outside {option('start')} and {option('end')}", *lost)] * bool(lost[0])
        cut = replace(self, values=values, used=used, left_out=(*self.left_out, *outside))
        if self.variable.events and not self.running and self.clock == "date":
            cut._check_spacing()
        return cut

    def joined(self, later: "Reading") -> "Reading":
        """With the times that only `later` has."""
        shared = later.used.index.intersection(self.used.index)
        again = LeftOut(f"in both {self.file} and {later.file}", int(later.used[shared].sum()))
        return replace(
            self,
            values=self.values.combine_first(later.values).rename(self.values.name),
            used=self.used.combine_first(later.used),
            left_out=(*self.left_out, *later.left_out, *[again] * bool(again.rows)),
        )

    def _check_spacing(self) -> None:
        """Rows that are further apart, and larger to match, are longer periods and not gaps."""
        dates, values = self.values.index.strftime("%Y-%m-%d"), self.values.to_numpy()
        gaps = np.diff(self.values.index) / np.timedelta64(1, "D")
        for n in range(2, len(gaps) - 1):
            before, after = gaps[n - 2 : n], gaps[n : n + 2]
            ratio = after[0] / before[0]
            if 1 / 3 < ratio < 3 or any(np.ptp(own) > 0.11 * own[0] for own in (before, after)):
                continue
            growth = (values[n + 1 : n + 3].mean() + 5) / (values[n - 2 : n].mean() + 5)
            if growth > 0 and np.log(growth) / np.log(ratio) > 0.5:
                raise InputError(
                    f"{self.file}: the rows are {before[1]:g} day(s) apart until {dates[n]}, and "
                    f"then {after[0]:g}, so their periods differ in length. Keep one kind, with "
                    f"{option('start', dates[n + 1])} or {option('end', dates[n - 1])}."
                )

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
            "rows_used": int(self.used.sum()),
            "left_out": [
                (each if events and not self.running else each._replace(total=None))._asdict()
                for each in self.left_out
            ],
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
