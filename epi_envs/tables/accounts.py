"""What became of a table's rows: each is used, or left out for a reason that can be checked."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]


class LeftOut(NamedTuple):
    """So many `rows`. `total` is what they count together, if their values were read."""

    reason: str
    rows: int
    total: float | None = None


@dataclass(frozen=True)
class Account:
    """The `rows` that a series still uses, out of those with `values`, and all the others."""

    values: Array
    rows: Rows
    left_out: tuple[LeftOut, ...] = ()

    def without(self, gone: Mask, reason: str) -> "Account":
        """The only way to lose a row. `gone` has an entry for each row of the table."""
        lost = gone[self.rows]
        if not lost.any():
            return self
        entry = LeftOut(reason, int(lost.sum()), float(np.nansum(self.values[self.rows[lost]])))
        return replace(self, rows=self.rows[~lost], left_out=(*self.left_out, entry))

    def only(self, rows: Rows, reason: str) -> "Account":
        return self.without(~np.isin(np.arange(len(self.values)), rows), reason)
