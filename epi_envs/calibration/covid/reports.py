"""From cases as they were reported to counts over whole weeks.

Reports follow the calendar of the office that makes them: weekends are low, some offices report
once a week, and totals are revised. Counts over a week or more, from one report to another, are
free of most of that.
"""

import numpy as np
import pandas as pd

WEEK = pd.Timedelta(days=7)
# With this many cases in the week before, a week with none means that nobody reported.
_NEVER_ZERO_AFTER = 50


def weekly_counts(increments: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Pool rows of (`start`, `end`, `count`) into spans of a week or more, with notes."""
    notes = []
    moved = increments[increments["count"] != 0]
    if len(moved) > 2 and moved["end"].diff().median() >= WEEK > _spans(increments).median():
        # The first move holds cases from before the first row, so it only marks the start.
        increments = increments[increments["start"] >= moved["end"].iloc[0]]
        notes.append(f"Cases move once a week, so counting starts on {moved['end'].iloc[0]:%F}.")
    revised = increments[increments["count"] < 0]
    if len(revised):
        notes.append(f"Cases were revised down on {_dates(revised)}, which lowers those weeks.")

    pooled: list[tuple[pd.Timestamp, pd.Timestamp, float]] = []
    opened = closed = None
    count, lost = 0.0, pd.Timedelta(0)
    for start, end, new in increments.itertuples(index=False):
        if opened is None or start != closed:
            lost += pd.Timedelta(0) if opened is None else start - opened
            opened, count = start, 0.0
        count, closed = count + new, end
        busy = max(count, pooled[-1][2] if pooled else 0) >= _NEVER_ZERO_AFTER
        if end - opened >= WEEK and (new != 0 or not busy):
            pooled.append((opened, end, count))
            opened, count = end, 0.0
    if lost.days:
        notes.append(f"Left out {lost.days} day(s) in weeks with a gap in new cases.")
    if opened is not None and closed is not None and closed > opened:
        reason = "cases stand still" if closed - opened >= WEEK else "less than a week is left"
        notes.append(f"Left out the {(closed - opened).days} day(s) after {opened:%F}: {reason}.")

    weeks = pd.DataFrame(pooled, columns=["start", "end", "count"])
    if weeks.empty:
        return weeks, notes
    late = weeks[_spans(weeks) >= _spans(weeks).median() + WEEK]
    if len(late):
        notes.append(f"No reports came for a week or more before {_dates(late)}: weeks are pooled.")
    negative = weeks["count"] < 0
    if negative.any():
        notes.append(f"Dropped the week(s) to {_dates(weeks[negative])}: the total fell.")
    return weeks[~negative].reset_index(drop=True), notes


def increments_of_totals(totals: pd.Series) -> pd.DataFrame:
    """What a cumulative count gained from each known value to the next."""
    dates = totals.index
    return pd.DataFrame({"start": dates[:-1], "end": dates[1:], "count": np.diff(totals)})


def increments_of_new(new: pd.Series) -> pd.DataFrame:
    """Each value covers the days since the one before, unless a value between them is missing."""
    dates = new.index.to_series()
    gaps = dates.diff()
    usual = gaps.median() if len(new) > 1 else pd.Timedelta(days=1)
    start = dates - gaps.where(gaps < 1.5 * usual, usual)
    return pd.DataFrame({"start": start, "end": dates, "count": new}).reset_index(drop=True)


def _spans(rows: pd.DataFrame) -> pd.Series:
    return rows["end"] - rows["start"]


def _dates(rows: pd.DataFrame) -> str:
    more = f" and {len(rows) - 3} more dates" if len(rows) > 3 else ""
    return ", ".join(f"{end:%F}" for end in rows["end"].iloc[:3]) + more
