"""Which of the labels in a column stand for the whole, by their words or by their values."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epi_envs.tables.ages import age_range
from epi_envs.tables.cells import key
from epi_envs.tables.titles import words

Matrix = NDArray[np.float64]  # [label, time], NaN where there is no row

_WHOLE = re.compile(
    r"(grand|nat|national|country|state)?(total|totals|totale|totaal)|sum|overall|nation(al|wide)?"
    r"|(country|state)wide|whole(country)?|both(sexes|genders)?|persons|everyone|gesamt|insgesamt"
    r"|bundesgebiet|alle|tous|ensemble|todos|todas|tutti|nacional|all(ages?|agegroups)?"
    r"|all(regions|states|areas|provinces|districts|counties|sexes|genders|persons|groups|cases)"
)
_SUBTOTAL = {"total", "subtotal", "totals", "totale", "gesamt"}
_SEXES = {"m", "f", "w", "male", "female", "males", "females", "men", "women"}
_FEWEST_TIMES, _FEWEST_PEOPLE = 3, 20
_FEWEST_CHANGES = 8  # Chance does not make a sum come out right this often.


def named_whole(label: str) -> bool:
    return bool(_WHOLE.fullmatch(key(label)))


def named_subtotal(label: str) -> bool:
    return bool(_SUBTOTAL.intersection(words(label)))


def may_be_whole(label: str, of_ages: bool) -> bool:
    """Women are about as many as everyone else, and so may an age band be."""
    return key(label) not in _SEXES and not (of_ages and age_range(label))


def beside_the_rest(matrix: Matrix, row: int) -> tuple[Matrix, Matrix]:
    """A row's values and the sum of the others', at the times that both have."""
    others = np.delete(matrix, row, axis=0)
    shared = ~np.isnan(matrix[row]) & ~np.isnan(others).all(axis=0)
    return matrix[row, shared], np.nansum(others[:, shared], axis=0)


def share_of_the_rest(matrix: Matrix, row: int) -> float:
    own, rest = beside_the_rest(matrix, row)
    return float(own.sum() / rest.sum()) if rest.sum() else np.inf


def sums_the_rest(matrix: Matrix, row: int) -> bool | None:
    """Whether a row is the sum of the others. None if it is too near that to add it, but not equal.

    A total may include cases of no known part, so it can be well above the sum but hardly below.
    """
    own, rest = beside_the_rest(matrix, row)
    moving = (own != 0) | (rest != 0)
    own, rest = own[moving], rest[moving]
    if len(matrix) < 3 or not len(own):
        return False
    # Beside both regions and their districts, the whole is half of the rest.
    for layers in (1, 2) if len(matrix) > 6 else (1,):
        if np.mean(np.abs(layers * own - rest) <= np.maximum(0.001 * own, 0.5)) >= 0.8:
            return (len(own) >= _FEWEST_TIMES and own.sum() >= _FEWEST_PEOPLE) or None
    close = np.abs(own - rest).sum() <= 0.02 * own.sum()
    above = np.mean(own >= rest) >= 0.9 and own.sum() <= 1.25 * rest.sum()
    return None if close or (above and len(own) >= _FEWEST_TIMES) else False


def subtotals(matrix: Matrix) -> list[int]:
    """The rows that are exactly the sum of some others, as England is among the UK's regions."""
    counts = np.nan_to_num(matrix)
    parts: list[int] = []
    found = []
    basis = np.empty((0, counts.shape[1]))  # orthonormal, spanning the parts
    for row in np.argsort(counts.sum(axis=1), kind="stable").tolist():
        own = counts[row]
        rest = own - (basis @ own) @ basis
        rest -= (basis @ rest) @ basis
        if (size := np.linalg.norm(rest)) > 1e-9 * np.linalg.norm(own):
            parts.append(row)
            basis = np.vstack([basis, rest / size])
        elif np.count_nonzero(np.diff(own)) >= _FEWEST_CHANGES and len(parts) < len(own):
            chosen = np.linalg.solve(basis @ counts[parts].T, basis @ own) > 0.5
            if chosen.sum() > 1 and np.allclose(counts[parts][chosen].sum(axis=0), own, 1e-9):
                found.append(row)
    return found


def widest_ages(labels: Sequence[str]) -> tuple[list[int], tuple[str, str] | None]:
    """The labels whose ages lie within no other's, and any two of them that overlap."""
    bands = {n: band for n, text in enumerate(labels) if (band := age_range(text))}
    kept: list[int] = []
    for n in sorted(bands, key=lambda n: (bands[n][0], -bands[n][1])):
        if not kept or bands[n][1] > bands[kept[-1]][1]:
            if kept and bands[n][0] < bands[kept[-1]][1]:  # 0-5 and 5-10 only share a boundary.
                return kept, (labels[kept[-1]], labels[n])
            kept.append(n)
    everyone = any(bands[n] == (0, np.inf) for n in kept)
    return kept + [n for n in range(len(labels)) if n not in bands and not everyone], None
