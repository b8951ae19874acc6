"""One series out of rows for regions, ages and other parts, with nobody counted twice."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from epi_envs.errors import InputError, option
from epi_envs.tables.cells import is_missing, listed
from epi_envs.tables.countries import Country, country_of_regions, identify
from epi_envs.tables.series import totals
from epi_envs.tables.series.dimensions import Dimension, Rows
from epi_envs.tables.series.running import falls_often
from epi_envs.tables.series.totals import Matrix
from epi_envs.tables.series.variables import Variable
from epi_envs.tables.table import Table

Array = NDArray[np.float64]

_MINOR = 0.01  # A part with a smaller share of the sum may lack a value without spoiling it.
_FEW = 3  # Tables leave out rows of 0, so a missing count among counts this small is one.


@dataclass
class Adder:
    """Adds up the `values` of a table's rows. `times` numbers each row's time, up to `length`."""

    table: Table
    name: str
    variable: Variable
    values: Array
    times: Rows
    length: int
    country: Country | None
    wholes: set[tuple[int, str]]  # the columns and labels found to be totals, in any series
    _groups: Counter[int] = field(default_factory=Counter)
    _suspects: Counter[tuple[int, str]] = field(default_factory=Counter)
    _left_out: dict[str, set[str]] = field(default_factory=dict)
    _added: dict[str, set[str]] = field(default_factory=dict)
    _late: set[str] = field(default_factory=set)

    def total(self, rows: Rows, dimensions: list[Dimension]) -> Array:
        """The value at each time, or NaN."""
        for dimension in dimensions[1:] if self.variable.counts and not self.variable.size else ():
            self._find_overall_total(rows, dimension)
        known = -1
        while known < len(self.wholes):  # A total found in one region is one in all of them.
            known = len(self.wholes)
            for record in (self._groups, self._suspects, self._left_out, self._added, self._late):
                record.clear()
            result = self._within(rows, dimensions)
        for (column, text), count in self._suspects.items():
            if 2 * count > self._groups[column]:
                dimension = next(each for each in dimensions if each.column == column)
                raise InputError(
                    f"{self.table.name}: {text!r} may be the sum of the other rows of "
                    f"{dimension.title!r}. If it is their total, add {dimension.where(text)}. If "
                    f"it is one more part, add {option('columns', {'part': dimension.title})}."
                )
        self._report(len(np.unique(self.times[rows])) - int(np.sum(~np.isnan(result))))
        return result

    def _find_overall_total(self, rows: Rows, dimension: Dimension) -> None:
        """Small groups, or rounding within them, can hide a total that shows over all of them."""
        codes, labels = np.unique(dimension.codes[rows], return_inverse=True)
        cells, size = labels * self.length + self.times[rows], len(codes) * self.length
        sums = np.bincount(cells, self.values[rows], size)
        matrix = np.where(np.bincount(cells, minlength=size), sums, np.nan).reshape(len(codes), -1)
        top = int(np.nansum(matrix, axis=1).argmax())
        text = dimension.labels[codes[top]]
        open_to_it = dimension.kind != "added" and totals.may_be_whole(
            text, dimension.kind == "age"
        )
        if open_to_it and totals.sums_the_rest(matrix, top):
            self.wholes.add((dimension.column, text))

    def _within(self, rows: Rows, dimensions: list[Dimension]) -> Array:
        times = self.times[rows]
        if not dimensions or len(np.unique(times)) == len(times):
            sums = np.bincount(times, self.values[rows], self.length)
            return np.where(np.bincount(times, minlength=self.length), sums, np.nan)
        dimension, *inner = dimensions
        rows = rows[np.argsort(dimension.codes[rows], kind="stable")]
        codes, starts = np.unique(dimension.codes[rows], return_index=True)
        matrix = np.array([self._within(group, inner) for group in np.split(rows, starts[1:])])
        labels = [dimension.labels[code] for code in codes]
        if len(labels) == 1:
            return matrix[0]
        kept = self._widest(dimension, labels, matrix)
        left_out = {text for n, text in enumerate(labels) if n not in kept}
        self._left_out.setdefault(dimension.title, set()).update(left_out)
        if len(kept) == 1:
            self._check_country(labels[kept[0]], labels)
            return self._completed(matrix, kept[0])
        return self._sum(dimension, [labels[n] for n in kept], matrix[kept])

    def _completed(self, matrix: Matrix, row: int) -> Array:
        """A total, with the sum of its parts at the times that it lacks."""
        total, gaps = matrix[row], np.isnan(matrix[row])
        own, rest = totals.beside_the_rest(matrix, row)
        if not (self.variable.counts and gaps.any() and len(own) and np.allclose(own, rest, 1e-3)):
            return total
        return np.where(gaps, np.delete(matrix, row, axis=0).sum(axis=0), total)

    def _widest(self, dimension: Dimension, labels: list[str], matrix: Matrix) -> list[int]:
        """The labels to add up: one total, or else parts that do not overlap."""
        sums = np.nansum(matrix, axis=1)
        by_size = np.argsort(-sums, kind="stable").tolist()
        if dimension.kind == "level":
            return [self._level(labels, sums)]
        for n in by_size:
            if self._is_named_whole(dimension, labels[n], matrix, n):
                return [n]
        kept = list(range(len(labels)))
        if not self.variable.counts:
            return kept
        if dimension.kind == "added":
            return self._without_subtotals(kept, matrix)
        if subtotals := [n for n in kept if totals.named_subtotal(labels[n])]:
            others = [n for n in kept if n not in subtotals]
            kept = subtotals if sums[subtotals].sum() >= 0.95 * sums[others].sum() else others
        if dimension.kind == "age":
            widest, overlap = totals.widest_ages([labels[n] for n in kept])
            if overlap:
                raise InputError(
                    f"{self.table.name}: the ages {overlap[0]!r} and {overlap[1]!r} overlap. Keep "
                    f"bands that do not, with {dimension.where(overlap[0])} and so on for each."
                )
            kept = [kept[n] for n in widest]
        top = next(n for n in by_size if n in kept)
        self._groups[dimension.column] += 1
        if self.variable.size:
            return kept
        verdict = self._is_whole(dimension, labels, matrix, top, kept)
        if not verdict and (parts := self._without_subtotals(kept, matrix)) != kept:
            kept, top = parts, next(n for n in by_size if n in parts)
            verdict = self._is_whole(dimension, labels, matrix, top, kept)
        if verdict:
            self.wholes.add((dimension.column, labels[top]))
            return [top]
        if verdict is None:
            self._suspects[dimension.column, labels[top]] += 1
        return kept

    def _is_whole(
        self, dimension: Dimension, labels: list[str], matrix: Matrix, top: int, kept: list[int]
    ) -> bool | None:
        """Whether the largest of the `kept` is their total. None if that is a question."""
        if not totals.may_be_whole(labels[top], dimension.kind == "age"):
            return False
        verdict = totals.sums_the_rest(matrix[kept], kept.index(top))
        if verdict or len(kept) == 1 or not self._names_a_country(labels[top], labels):
            return verdict
        share = totals.share_of_the_rest(matrix[kept], kept.index(top))
        around = country_of_regions([text for text in labels if text != labels[top]])
        return True if 0.9 <= share <= 1.25 or around == identify(labels[top]) else None

    def _without_subtotals(self, kept: list[int], matrix: Matrix) -> list[int]:
        sums = [] if self.variable.size else totals.subtotals(matrix[kept])
        return [row for n, row in enumerate(kept) if n not in sums]

    def _is_named_whole(self, dimension: Dimension, text: str, matrix: Matrix, row: int) -> bool:
        if totals.named_whole(text) or (dimension.column, text) in self.wholes:
            return True
        # An empty label may also mean unknown, and a region may bear its country's name.
        own_country = self.country is not None and identify(text).code == self.country.code
        if dimension.kind == "added" or not (own_country or not text or text.upper() == "NA"):
            return False
        if self.variable.counts and totals.share_of_the_rest(matrix, row) < 0.9:
            return False
        return dimension.kind != "other" or own_country or not text

    def _level(self, labels: list[str], sums: Array) -> int:
        """Nations and their regions are the same people, so one level is used: the fullest."""
        full = [n for n in range(len(labels)) if sums[n] >= 0.98 * sums.max()]
        choices = full if self.variable.counts and full else list(range(len(labels)))
        widest = ("overview", "national", "country", "nation")
        return max(choices, key=lambda n: (labels[n].lower() in widest, sums[n]))

    def _names_a_country(self, text: str, labels: list[str]) -> bool:
        """Not so Georgia, among the states of the USA."""
        if not (identify(text).is_listed and (len(text) > 2 or text in ("US", "UK"))):
            return False
        around = self.country or country_of_regions([other for other in labels if other != text])
        return around is None or not around.contains(text)

    def _check_country(self, text: str, labels: list[str]) -> None:
        wanted = self.country
        if wanted and self._names_a_country(text, labels) and identify(text).code != wanted.code:
            raise InputError(
                f"{self.table.name} has the total of {text}, not of {wanted.name}. Correct "
                f"{option('country')}, or give another file."
            )

    def _sum(self, dimension: Dimension, labels: list[str], matrix: Matrix) -> Array:
        held = ~np.isnan(matrix).all(axis=0)
        alike = (np.nanmax(matrix[:, held], axis=0) == np.nanmin(matrix[:, held], axis=0)).all()
        if alike and (self.variable.size or not self.variable.counts):
            return np.fmax.reduce(matrix, axis=0)
        if not self.variable.counts or dimension.kind == "other":
            added = option("columns", {"part": dimension.title})
            raise InputError(
                f"{self.table.name} gives {self.name} for several values of {dimension.title!r}: "
                f"{listed(labels, 5)}. Pick one, as with {dimension.where(labels[0])}"
                + (f", or add them up with {added}." if self.variable.counts else ".")
            )
        self._added.setdefault(dimension.title, set()).update(
            t for t in labels if not is_missing(t)
        )
        result = np.full(self.length, np.nan)
        result[held] = self._filled(labels, matrix[:, held]).sum(axis=0)
        return result

    def _filled(self, labels: list[str], matrix: Matrix) -> Matrix:
        """With the values that are missing but safe to assume. A part is 0 until its first row."""
        if not np.isnan(matrix).any():
            return matrix
        known = [~np.isnan(row) for row in matrix]
        at = np.arange(matrix.shape[1])
        lines = np.array(
            [
                np.interp(at, at[k], row[k]) if k.any() else 0 * at
                for row, k in zip(matrix, known, strict=True)
            ]
        )
        largest = int(np.nansum(matrix, axis=1).argmax())
        running = self.variable.events and not falls_often(matrix[largest][known[largest]])
        persists = running or not self.variable.events
        filled, doubtful = matrix.copy(), np.zeros(matrix.shape, bool)
        for n, has in enumerate(known):
            if not has.any():
                filled[n] = 0
                continue
            before = matrix[n, np.maximum.accumulate(np.where(has, at, has.argmax()))]
            filled[n, ~has] = before[~has] if persists else 0
            early = at < has.argmax()
            if early.any() and not self.variable.size:
                filled[n, early] = 0
                self._late.add(labels[n])
            matters = lines[n] > np.maximum(_MINOR * lines.sum(axis=0), _FEW)
            after = at > at[has][-1]
            moved = (lines[n] != before) | after if running else not self.variable.size
            doubtful[n] = ~has & ~early & matters & moved
        # Parts that report on different days leave no date whole, and are not missing anything.
        inside = np.array([at < at[has][-1] if has.any() else has for has in known])
        if (doubtful & inside).any(axis=0).mean() > 0.5:
            doubtful &= ~inside
        return np.where(doubtful, np.nan, filled)

    def _report(self, dropped: int) -> None:
        note = self.table.note
        for title, labels in self._left_out.items():
            if labels:
                left_out = listed(sorted(labels), 5)
                note(f"left out {left_out} of {title!r}, whose people are in other rows too.")
        for title, labels in self._added.items():
            if title.casefold().startswith(tuple(self.variable.part)):
                note(f"{self.name} is the sum of {listed(sorted(labels), 5)}.")
                continue
            note(
                f"{self.name} is the sum over {title!r}, of {len(labels)} parts: "
                f"{listed(sorted(labels), 5)}. Check that they cover the population."
            )
        if self._late:
            note(f"{listed(sorted(self._late), 5)} count(s) as 0 before its first row.")
        if dropped:
            note(f"dropped {dropped:,} date(s) on which a total or large part has no {self.name}.")
