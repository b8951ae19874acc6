"""Decision tables that come near what another policy does, in the sense of least squares."""

import numpy as np

from epi_envs.policies.interpretable.measures import Visits
from epi_envs.policies.interpretable.tables import CUTS, LEVELS, SIGNED, Tables


def imitations(space: Tables, teacher: Visits, rows: int) -> dict[int, np.ndarray]:
    """A table for each number of rows, grown like a regression tree by splitting one row in two."""
    seen = teacher.saw.reshape(len(teacher.saw), -1)
    chose = teacher.chose.reshape(seen.shape[1], -1)
    shares = chose / [lever.high - lever.low for lever in space.measures.task.levers]
    table, found = np.zeros((1, space.width), int), {}
    while True:
        applying = space.rows_at(table, seen)
        groups = [applying == row for row in range(len(table))]
        for entries, group in zip(table, groups, strict=True):
            if group.any():
                entries[LEVELS] = space.levels.nearest(chose[group].mean(axis=0))
        found[len(table)] = table
        splits = [
            (*_best_split(space, seen[:, group], shares[group]), row)
            for row, group in enumerate(groups)
            if not table[row, SIGNED].all()
        ]
        gain, signed, cut, row = max(splits)
        if len(table) == rows or gain <= 1e-9:
            return found
        new = table[row].copy()
        free = int(new[SIGNED][0] != 0)
        new[SIGNED][free], new[CUTS][free] = signed, cut
        table = np.insert(table, row, new, axis=0)


def _best_split(space: Tables, seen: np.ndarray, shares: np.ndarray) -> tuple[float, int, int]:
    """The fall in squared error, and the condition that brings it."""
    best = (0.0, 0, 0)
    if len(shares) < 2:
        return best
    centred = shares - shares.mean(axis=0)
    columns = [np.ones(len(shares)), (centred**2).sum(axis=1), *centred.T]
    for index, measure in enumerate(space.measures.known.values()):
        # A teacher's present level foretells its next, but a rule that copied it would never move.
        if not measure.interest or measure.kind == "lever":
            continue
        cuts, known = space.cuts[index], np.isfinite(seen[index])
        bins = np.searchsorted(cuts.astype(np.float32), seen[index, known], side="right")
        sums = np.array([np.bincount(bins, each[known], len(cuts) + 1) for each in columns])
        under = sums.cumsum(axis=1)[:, :-1]
        for sign, side in ((-1, under), (1, sums.sum(axis=1)[:, None] - under)):
            count, squares, length = side[0], side[1], (side[2:] ** 2).sum(axis=0)
            pairs = count * (len(shares) - count)
            gains = np.where(pairs > 0, length * len(shares) / np.maximum(pairs, 1), 0)
            # The new row has less room for conditions, so it takes the side that needs fewer.
            gains -= 1e-6 * (squares - length / np.maximum(count, 1))
            best = max(best, (float(gains.max()), sign * (index + 1), int(gains.argmax())))
    return best
