"""The rows that belong to one of a model's strata, such as an age band."""

from collections.abc import Mapping

import numpy as np

from epi_envs.errors import InputError, option
from epi_envs.tables.accounts import Mask
from epi_envs.tables.ages import age_range, age_ranges
from epi_envs.tables.cells import is_missing, key, label, listed
from epi_envs.tables.series.dimensions import Dimension
from epi_envs.tables.series.totals import named_whole
from epi_envs.tables.table import Table

_OLDEST = 84  # Tables may stop short of the very old.


class CrossingAgesError(InputError):
    """A table's bands of age cannot be merged into a model's."""


def rows_of_part(
    table: Table, dimensions: list[Dimension], part: Mapping[str, str]
) -> tuple[Mask, Mask, Mask]:
    """The rows in `part`, those in any stratum, and those whose stratum is not known.

    None is in it if the table is not divided as `part` is. Narrower ages are merged into a band.
    """
    wanted, placed, totals = np.array([[True], [True], [False]]).repeat(len(table.rows), axis=1)
    for name, value in part.items():
        band = age_range(value) if "age" in key(name) else None
        alike = [d for d in dimensions if key(d.title) == key(name) or (band and d.kind == "age")]
        alike += [d for d in dimensions if not band and label(value) in map(label, d.labels)]
        if not alike:
            return np.zeros_like(wanted), placed, totals
        labels, codes = alike[0].labels, alike[0].codes
        same = [label(value) == label(text) for text in labels]
        wanted &= np.array(_ages_in(table, labels, band, value) if band else same)[codes]
        totals |= np.array([named_whole(t) or age_range(t) == (0, np.inf) for t in labels])[codes]
        known = map(bool, age_ranges(labels)) if band else (not is_missing(t) for t in labels)
        placed &= np.array(list(known))[codes]
    return wanted, placed & ~totals, ~placed & ~totals


def _ages_in(table: Table, labels: list[str], band: tuple[float, float], name: str) -> list[bool]:
    ranges = age_ranges(labels)
    inside = [bool(own and band[0] <= own[0] and own[1] <= band[1]) for own in ranges]
    within = [text for text, keep in zip(labels, inside, strict=True) if keep]
    covered = [own for text in within if (own := age_range(text))]
    ages = range(int(band[0]), int(min(band[1], max(band[0], _OLDEST))) + 1)
    missing = [age for age in ages if not any(low <= age <= high for low, high in covered)]
    for text, own in zip(labels, ranges, strict=True):
        # A wider band does no harm where narrower ones cover the ages that it shares with ours.
        if own and own != (0, np.inf) and any(own[0] <= age <= own[1] for age in missing):
            raise CrossingAgesError(
                f"{table.name}: the ages {text!r} cross the edge of the model's band {name}."
            )
    if within and missing:
        raise InputError(
            f"{table.name} has no rows for age {missing[0]}, so its {listed(within)} are only a "
            f"part of the model's band {name}. Add the others, or leave these out with "
            f"{option('where')}."
        )
    return inside
