"""The rows that belong to one of a model's strata, such as an age band."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from epi_envs.errors import InputError
from epi_envs.tables.ages import age_range
from epi_envs.tables.cells import key, label, listed
from epi_envs.tables.series.dimensions import Dimension
from epi_envs.tables.series.totals import widest_ages
from epi_envs.tables.table import Table


def rows_of_part(
    table: Table, dimensions: list[Dimension], part: Mapping[str, str]
) -> NDArray[np.bool_]:
    """No rows, if the table is not divided as `part` is. Narrower ages are merged into a band."""
    wanted = np.ones(len(table.rows), bool)
    for name, value in part.items():
        band = age_range(value) if "age" in key(name) else None
        alike = [d for d in dimensions if key(d.title) == key(name) or (band and d.kind == "age")]
        alike += [d for d in dimensions if not band and label(value) in map(label, d.labels)]
        if not alike:
            return ~np.ones_like(wanted)
        labels = alike[0].labels
        inside = (
            _ages_in(table, labels, band, value)
            if band
            else [label(value) == label(t) for t in labels]
        )
        wanted &= np.array(inside)[alike[0].codes]
    return wanted


def _ages_in(table: Table, labels: list[str], band: tuple[float, float], name: str) -> list[bool]:
    ranges = [age_range(text) for text in labels]
    inside = [bool(own and band[0] <= own[0] and own[1] <= band[1]) for own in ranges]
    within = [text for text, keep in zip(labels, inside, strict=True) if keep]
    covered = [own for n in widest_ages(within)[0] if (own := age_range(within[n]))]
    for text, own, keep in zip(labels, ranges, inside, strict=True):
        if own is None or keep or own == (0, np.inf) or own[1] < band[0] or own[0] > band[1]:
            continue
        # A wider band does no harm where narrower ones cover the ages that it shares with ours.
        low, high = max(own[0], band[0]), min(own[1], band[1], 100)
        if not all(
            any(a <= age <= b for a, b in covered) for age in range(int(low), int(high) + 1)
        ):
            raise InputError(
                f"{table.name}: the ages {text!r} cross the edge of the model's band {name}, so "
                f"its bands ({listed(labels, 8)}) cannot be merged into the model's. Fit all ages "
                "together with --column infections=TITLE."
            )
    return inside
