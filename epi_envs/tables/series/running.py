"""Running totals and new counts, told apart by their values and checked against their titles."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from epi_envs.errors import InputError, option
from epi_envs.tables.table import Table
from epi_envs.tables.titles import words

Claim = Literal["total", "new", "usually total"] | None

_TOTAL = re.compile(r"\b(cum|accum|acum|kumul|running|to date|ytd)")
_NEW = re.compile(r"\b(new|daily|weekly|monthly|today|incidence|incident|neu|nuovi)\b")


def claim_of(title: str, chosen: bool = False) -> Claim:
    """What a title says. In one that the user has `chosen`, `total` may be a sum over parts."""
    text = " ".join(words(title))
    if _TOTAL.search(text):
        return "total"
    if _NEW.search(text):
        return "new"
    if "total" in text.split():
        return "usually total" if chosen else "total"
    return "usually total" if "confirmed" in text else "new" if text == "infections" else None


def falls_often(moves: np.ndarray) -> bool:
    """More often than revisions, or a count that starts again each year, would explain."""
    falls, moved = np.sum(moves < 0), np.count_nonzero(moves)
    return bool((falls >= 3 and falls >= 0.15 * moved) or (falls >= 2 and falls >= 0.25 * moved))


def is_running(table: Table, series: pd.Series, claim: Claim) -> bool:
    """Whether `series` is a running total. Where its values leave that open, the user must say."""
    if table.options.counts:
        return table.options.counts == "total"
    values, title = series.to_numpy(), f"{series.name!r}"
    moves = np.diff(values)
    falls = f"it falls on {np.sum(moves < 0)} of {len(values)} dates"
    if falls_often(moves):
        if claim == "total":
            raise InputError(
                f"{table.name}: {title} is not a running total, though its name says so: {falls}. "
                f"If it holds new counts, add {option('counts', 'new')}. To take it as it is, add "
                f"{option('counts', 'total')}."
            )
        if claim == "usually total":
            table.note(f"{title} is not a running total, since {falls}. It was read as new counts.")
        return False
    if claim in ("total", "usually total"):
        return True
    rising = np.sum(moves < 0) <= 0.05 * np.count_nonzero(moves) and values[-1] > values[0]
    if claim == "new" and rising and _accumulates(values):
        raise InputError(
            f"{table.name}: {title} looks like a running total, though its name says new counts: "
            f"it climbs from {values[0]:,.0f} to {values[-1]:,.0f}, and {falls}. Add "
            f"{option('counts', 'total')}, or {option('counts', 'new')} if it is right as it "
            "stands."
        )
    fallen = -moves[moves < 0].sum() > 0.1 * values.max()
    if claim == "new" or (not rising and (fallen or values[-1] <= values[0])):
        return False
    if rising and (_accumulates(values) or _climbs_unevenly(values)):
        table.note(
            f"{title} keeps climbing, so it was read as a running total. {option('counts')} "
            "overrides this."
        )
        return True
    raise InputError(
        f"{table.name}: {title} may be new counts or a running total, since {falls}. Add "
        f"{option('counts', 'new')} or {option('counts', 'total')}."
    )


def _accumulates(values: np.ndarray) -> bool:
    """New counts climb without a fall only while they grow faster and faster, or briefly."""
    if len(values) < 10 or values[-1] < 3 * values[0] or np.count_nonzero(np.diff(values)) < 8:
        return False
    tail = max(2, len(values) // 10)
    lately = (values[-1] - values[-1 - tail]) / tail
    slowed = lately * (len(values) - 1) < 1.5 * (values[-1] - values[0])
    return bool(slowed or (len(values) >= 60 and _climbs_unevenly(values)))


def _climbs_unevenly(values: np.ndarray) -> bool:
    """New counts as noisy as this would have fallen now and then."""
    moves = np.diff(values)
    uneven = np.abs(np.diff(moves)).sum() > 0.3 * moves.sum()
    return bool(np.count_nonzero(moves) > 20 and uneven and np.abs(np.diff(moves)).mean() > 2)
