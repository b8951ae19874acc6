"""One series out of rows for regions, ages and other parts, with everyone counted once.

The parts are added up one column of labels at a time, from the innermost. A label is left out
only as a sum that arithmetic confirms, or within a total that it does not exceed.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epi_envs.errors import InputError, option
from epi_envs.tables.accounts import Account, Array, Mask, Rows
from epi_envs.tables.ages import age_range
from epi_envs.tables.cells import key, listed
from epi_envs.tables.countries import Country, country_of_regions, identify
from epi_envs.tables.series.dimensions import Dimension
from epi_envs.tables.series.running import falls_often
from epi_envs.tables.series.totals import counted_twice, named_whole, sum_of, wider_ages
from epi_envs.tables.series.variables import Variable
from epi_envs.tables.table import Table

MAX_COUNTS = 50_000_000  # parts × times
_WORK = 100_000_000  # Beyond this many counts × labels, only the largest labels are examined.
_SUBTOTAL = re.compile(r"\b(sub)?total[se]?\b|\bgesamt\b", re.IGNORECASE)
_SEXES = {"m", "f", "w", "male", "female", "males", "females", "men", "women"}
_WIDEST = ("overview", "national", "country", "nation")
# The labels that arithmetic has shown to be sums, by column, and whether of all the others.
Totals = Mapping[tuple[int, str], bool]


@dataclass(frozen=True)
class Addition:
    """What to add up. `times` numbers each row's time. `persists` is None if the values must say.

    A count that persists, as a running total does, keeps its last value where a part has no row.
    """

    table: Table
    name: str
    variable: Variable
    times: Rows
    country: Country | None = None
    persists: bool | None = None
    totals: Totals | None = None


class Added(NamedTuple):
    values: Array  # at each time, or NaN
    account: Account
    persists: bool
    totals: Totals


def add_up(job: Addition, account: Account, dimensions: list[Dimension]) -> Added:
    """The sum of the account's rows, which `dimensions` tell apart, the outermost first."""
    rows, times, length = account.rows, job.times, job.times.max() + 1
    nodes = [np.zeros(len(times), np.intp)]  # at each depth, the node that holds each row
    for each in dimensions:
        nodes.append(np.zeros_like(nodes[0]))
        nodes[-1][rows] = pd.factorize(nodes[-2][rows] * len(each.labels) + each.codes[rows])[0]
    if (nodes[-1].max() + 1) * length > MAX_COUNTS:
        raise InputError(
            f"{job.table.name} has over {MAX_COUNTS:,} parts times dates, the limit. Pick fewer "
            f"rows with {option('where', {'TITLE': ...})}."
        )
    values = np.full((nodes[-1].max() + 1, length), np.nan)
    empty = np.zeros(values.shape, bool)
    values[nodes[-1][rows], times[rows]] = account.values[rows]
    empty[nodes[-1][rows], times[rows]] = np.isnan(account.values[rows])
    account = account.without(np.isnan(account.values), "no value")
    persists = _persists(values) if job.persists is None else job.persists
    job, totals = replace(job, persists=persists), dict(job.totals or {})
    for depth in reversed(range(len(dimensions))):
        first = rows[np.unique(nodes[depth + 1][rows], return_index=True)[1]]
        dimension = dimensions[depth]
        level = _Level(job, dimension, nodes[depth][first], dimension.codes[first], values)
        values, empty, skipped = level.added(empty)
        for reason, gone in level.left_out.items():
            account = account.without(gone[nodes[depth + 1], times], reason)
        account = account.without(skipped[times], "at a time when another part has no value")
        totals |= level.totals
    held = np.bincount(times[account.rows], minlength=length) > 0
    return Added(np.where(held, values[0], np.nan), account, persists, totals)


def _persists(values: Array) -> bool:
    """Whether `values[part, time]` may be running totals.

    Scattered single cases have no chance to fall, and would climb only by being carried forward.
    """
    held, written = pd.DataFrame(values).ffill(axis=1).to_numpy(), np.sum(~np.isnan(values))
    moves = np.nan_to_num(np.diff(held))
    scattered = np.sum(~np.isnan(held)) > 2 * written and np.sum(moves > 0) < written / 4
    return not (scattered or falls_often(moves))


class _Level:
    """Nodes with `values[node, time]`. Each has a parent, and a label's code in the `dimension`."""

    def __init__(
        self, job: Addition, dimension: Dimension, parents: Rows, codes: Rows, values: Array
    ) -> None:
        self.job, self.dimension, self.parents, self.codes = job, dimension, parents, codes
        self.written = ~np.isnan(values)
        if job.persists:
            held = pd.DataFrame(values).ffill(axis=1)
            values = (held.bfill(axis=1) if job.variable.size else held).to_numpy()
        self.values, self.counts = values, np.nan_to_num(values)
        self.used = np.ones(values.shape, bool)
        sizes = pd.Series(self.counts.sum(axis=1)).groupby(codes).mean()
        self.sizes = sizes[::-1].sort_values(kind="stable")  # Of two alike, the later is the sum.
        self.left_out: dict[str, Mask] = {}
        self.totals: dict[tuple[int, str], bool] = {}

    def added(self, empty: Mask) -> tuple[Array, Mask, Mask]:
        """The parents' values, where they have only `empty` cells, and the times to skip."""
        variable, title = self.job.variable, self.dimension.title
        wholes = [code for code in self.sizes.index[::-1] if self._is_whole(code)]
        if variable.counts and self.dimension.kind == "age":
            self._within_wider_ages()
        if variable.counts and self.dimension.kind != "level":
            self._without_sums(wholes)
        for code in wholes:
            self._within(code, self.codes != code)
        adding = self.used & ~np.isnan(self.values)
        if variable.events and self.dimension.kind != "added":
            self._check_counted_once(adding)
        sums, terms = self._by_parent(self.counts * adding), self._by_parent(adding)
        labels = self._labels(np.any(adding & (terms > 1)[self.parents], axis=1))
        repeated = np.isclose(self.counts * terms[self.parents], sums[self.parents])[adding].all()
        if repeated and (variable.size or not variable.counts):
            sums = sums / np.maximum(terms, 1)
        elif labels:
            proven = any(self.totals.values())
            if not variable.counts or (self.dimension.kind == "other" and not proven):
                added = f", or add them up with {option('columns', {'part': title})}"
                raise InputError(
                    f"{self.job.table.name} gives {self.job.name} for several values of {title!r}: "
                    f"{listed(labels, 5)}. Pick one, as with {self.dimension.where(labels[0])}"
                    f"{added * variable.counts}."
                )
            self.job.table.note(f"{self.job.name} is the sum over {title!r}: {listed(labels, 5)}.")
        skipped = self._gaps(empty & self.used & (terms > 0)[self.parents], sums)
        return np.where(terms, sums, np.nan), (self._by_parent(empty) > 0) & (terms == 0), skipped

    def _by_parent(self, values: Array | Mask) -> Array:
        return pd.DataFrame(values, dtype=float).groupby(self.parents).sum().to_numpy()

    def _labels(self, nodes: Mask) -> list[str]:
        return [self.dimension.labels[code] for code in np.unique(self.codes[nodes])]

    def _leave_out(self, cells: Mask, reason: str) -> None:
        self.left_out[reason] = cells & self.used
        self.used = self.used & ~cells

    def _beside(self, code: int, others: Mask) -> tuple[Array, Array]:
        """A label's counts and the sum of the `others` that are used, where both have some."""
        own, cells = self.codes == code, self.used & others[:, None] & ~np.isnan(self.values)
        rest, terms = (self._by_parent(x)[self.parents[own]] for x in (self.counts * cells, cells))
        both = self.written[own] & (terms > 0)
        return self.counts[own][both], rest[both]

    def _is_whole(self, code: int) -> bool:
        """Whether the label says that it stands for all the others."""
        dimension, country, labels = self.dimension, self.job.country, self.dimension.labels
        text = labels[code]
        if dimension.kind == "level":  # Nations and their regions are the same people.
            full = self.sizes[self.sizes >= 0.98 * self.sizes.max() * self.job.variable.counts]
            return code == max(full.index, key=lambda n: (labels[n].lower() in _WIDEST, full[n]))
        if named_whole(text) or (self.job.totals or {}).get((dimension.column, text)):
            return True
        if dimension.kind == "age":
            return age_range(text) == (0, np.inf)
        own_country = country is not None and identify(text).code == country.code
        if not (own_country or (not text and dimension.kind in ("place", "other", "code"))):
            return dimension.kind != "added" and self._is_their_country(code)
        # No label may also mean an unknown one, and a region may bear its country's name.
        own, rest = self._beside(code, self.codes != code)
        return not self.job.variable.counts or int(np.sum(own >= 0.9 * rest)) >= 0.9 * len(own) > 0

    def _is_their_country(self, code: int) -> bool:
        """Not so Georgia, among the states of the USA."""
        text, wanted = self.dimension.labels[code], self.job.country
        if code != self.sizes.index[-1] or (len(text) < 3 and text not in ("US", "UK")):
            return False
        if not (named := identify(text)).is_listed or key(text) in _SEXES:
            return False
        around = country_of_regions(self._labels(self.codes != code))
        if (country := wanted or around) and country.contains(text):
            return False
        own, rest = self._beside(code, self.codes != code)
        if not (around == named or 0.9 * rest.sum() <= own.sum() <= 1.25 * rest.sum()):
            raise self._question([text], whole=True)
        if wanted and named.code != wanted.code:
            raise InputError(
                f"{self.job.table.name} has the total of {text}, not of {wanted.name}. Correct "
                f"{option('country')}, or give another file."
            )
        return True

    def _within_wider_ages(self) -> None:
        codes = np.unique(self.codes)
        wider, overlap = wider_ages([self.dimension.labels[code] for code in codes])
        if overlap:
            raise InputError(
                f"{self.job.table.name}: the ages {overlap[0]!r} and {overlap[1]!r} overlap. Keep "
                f"bands that do not, with {self.dimension.where(overlap[0])} and so on for each."
            )
        for band in set(wider.values()):
            inside = [codes[n] for n in wider if wider[n] == band]
            self._within(codes[band], np.isin(self.codes, inside), check=False)

    def _within(self, code: int, others: Mask, check: bool = True) -> None:
        """Leave out the `others` wherever their total has a value. Elsewhere they stand for it."""
        dimension, text = self.dimension, self.dimension.labels[code]
        total = self.used & (self.codes == code)[:, None] & ~np.isnan(self.values)
        covered = (self._by_parent(total) > 0)[self.parents]
        own, rest = self._beside(code, others) if total.any() else np.ones((2, 1))
        reason = f"within the {dimension.title} {text!r}"
        if self.job.variable.counts and not self.job.variable.size and own.sum():
            share = rest.sum() / own.sum()
            reason += f", of which they are {share:.1%}"
            # Beside both regions and their districts, the whole is half of the rest.
            above = check and share > 1.05 and abs(share - round(share)) > 0.02
            alone = (covered.any(axis=1) & others)[:, None] & ~covered & self.used
            if above or (share < 0.9 and self.counts[alone].any()):
                raise InputError(
                    f"{self.job.table.name}: {text!r} looks like a total of {dimension.title!r}, "
                    f"but its parts add up to {share:.0%} of it"
                    f"{'' if above else ', and it lacks some of their times'}. Keep it alone, with "
                    f"{dimension.where(text)}, or else name each part in that way."
                )
        self._leave_out(covered & others[:, None], reason)

    def _without_sums(self, wholes: list[int]) -> None:
        """Leave out each label that is the sum of others, the smallest first."""
        job, dimension = self.job, self.dimension
        parts = ~np.isin(self.codes, wholes) & (self.used & self.written).any(axis=1)
        decided = np.isin(self.parents, self.parents[np.isin(self.codes, wholes)])
        said = [_SUBTOTAL.search(text.replace("_", " ")) is not None for text in dimension.labels]
        named = np.array(said)[self.codes] & ~np.array(said)[self.codes[parts]].all()
        doubts, copies, of_all, grouped = [], [], False, np.zeros_like(parts)
        for code in self.sizes.index[-max(5, _WORK // self.counts.size) :]:
            text, own = dimension.labels[code], parts & (self.codes == code)
            others = parts & ~own & ~named & np.isin(self.parents, self.parents[own])
            band = age_range(text) if dimension.kind == "age" else None
            # Women are about as many as everyone else, and so may a band of ages be.
            if not others.any() or key(text) in _SEXES or (band and band[0] < band[1]):
                continue
            if dimension.kind == "part" and len(set(self.codes[parts])) == 2:
                continue  # Equal halves prove nothing.
            hinted = (dimension.column, text) in (job.totals or {}) or bool(named[own].any())
            members, proven = (
                (others, hinted) if job.variable.size else self._sum(own, others, hinted)
            )
            # With fewer times than labels, a sum may show only among those in no other subtotal.
            if not members.any() and grouped.any():
                members, proven = self._sum(own, others & ~grouped, hinted)
            of_one = members.any() and self._by_parent(self.written & members[:, None]).max() == 1
            of_one = bool(of_one and not (hinted or decided[own].all()))
            if proven and not (of_one and dimension.kind == "added"):
                everyone = len(set(self.codes[parts & ~own & ~members])) == 0
                self.totals[dimension.column, text] = everyone and not of_one
                names = listed(self._labels(members), 5)
                self._leave_out(own[:, None] & self.used, f"{text!r} is the sum of {names}")
                copies += [text] * of_one
            elif dimension.kind != "added" and not job.variable.size and (hinted or members.any()):
                doubts += [text] * (not decided[own].all())
                of_all = not (parts & ~own & ~members).any()
            else:
                continue
            parts, grouped = parts & ~own, grouped | members
        # Two equal labels are a part and its subtotal only in a column that has other totals.
        if doubts or (copies and len(copies) == len(self.totals)):
            raise self._question(doubts or copies, of_all)

    def _sum(self, own: Mask, others: Mask, hinted: bool) -> tuple[Mask, bool]:
        """Those of the `others` that a label adds up, and whether that is proven."""
        # Among small counts a missing row is a 0. Among large ones, a total may lack some times.
        cells = self.written | (self.counts[own].sum() < 5 * self.written[own].sum())
        cells = (self._by_parent(cells & own[:, None]) > 0)[self.parents] & self.used
        nodes = np.concatenate([np.flatnonzero(own), np.flatnonzero(others)])
        labels, codes = pd.factorize(self.codes[nodes])
        changes = self.job.persists or not self.job.variable.events
        # Several parents are more evidence, but rounding within each can hide what their sum shows.
        for groups in dict.fromkeys((min(8, own.sum()), 1)):
            group = pd.factorize(self.parents[nodes])[0] % groups
            counts = np.zeros((len(codes), groups, cells.shape[1]))
            np.add.at(counts, (labels, group), self.counts[nodes] * cells[nodes])
            counts = counts[:, counts.any(axis=0)]
            if counts.size and (found := sum_of(counts[0], counts[1:], changes, hinted)):
                return others & np.isin(self.codes, codes[1:][found.members]), found.proven
        return np.zeros_like(others), False

    def _check_counted_once(self, adding: Mask) -> None:
        by_label = pd.DataFrame(self.counts * adding).groupby(self.codes).sum()
        flows = np.diff(by_label, prepend=0) if self.job.persists else by_label.to_numpy()
        if sides := counted_twice(flows):
            dimension = self.dimension
            one, other = ([dimension.labels[n] for n in by_label.index[x]] for x in sides)
            kept = dimension.where(*(text for text in dimension.labels if text not in other))
            raise InputError(
                f"{self.job.table.name}: in {dimension.title!r}, {listed(one, 5)} add up to the "
                f"same as {listed(other, 5)}. To count those people once, add {kept}. If they are "
                f"other people, add {option('columns', {'part': dimension.title})}."
            )

    def _question(self, texts: list[str], whole: bool) -> InputError:
        dimension = self.dimension
        kept = texts[-1:] if whole else [text for text in dimension.labels if text not in texts]
        return InputError(
            f"{self.job.table.name}: {texts[-1]!r} may be the sum of other rows of "
            f"{dimension.title!r}. If it is their total, add {dimension.where(*kept)}. If it is "
            f"one more part, add {option('columns', {'part': dimension.title})}."
        )

    def _gaps(self, empty: Mask, sums: Array) -> Mask:
        """The times to skip. No row is a count of 0, but an empty cell may be any count."""
        job, usual = self.job, self.counts.sum(axis=1) / np.maximum(self.written.sum(axis=1), 1)
        large = usual > np.maximum(3, 0.01 * sums.mean(axis=1)[self.parents])
        # A part may start late, but one empty cell at the start is no sign of that.
        begun = np.maximum.accumulate(self.written, axis=1)
        begun |= self.written[:, :2].any(axis=1, keepdims=True)
        doubtful = empty & large[:, None] & begun
        doubtful &= job.variable.counts and not job.persists
        if doubtful.any() and not job.table.options.missing:
            raise InputError(
                f"{job.table.name}: {listed(self._labels(doubtful.any(axis=1)), 5)} has no value "
                f"for {job.name} at {doubtful.any(axis=0).sum():,} time(s) when others have. Add "
                f"{option('missing', 'zero')}, or {option('missing', 'skip')} to skip those times."
            )
        return doubtful.any(axis=0) & (job.table.options.missing == "skip")
