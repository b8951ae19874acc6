"""Whether a label stands for others beside it: by its words, or by arithmetic."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epi_envs.tables.accounts import Array, Mask, Rows
from epi_envs.tables.ages import age_ranges
from epi_envs.tables.cells import key

_WHOLE = re.compile(
    r"(grand|nat|national|country|state)?(total|totals|totale|totaal)|sum|overall|nation(al|wide)?"
    r"|(country|state)wide|whole(country)?|both(sexes|genders)?|persons|everyone|gesamt|insgesamt"
    r"|bundesgebiet|alle|tous|ensemble|todos|todas|tutti|nacional|all(ages?|agegroups)?"
    r"|all(regions|states|areas|provinces|districts|counties|sexes|genders|persons|groups|cases)"
)
# Chance must have less than exp(-this) to give a match, for it to be a proof or a question.
_PROOF, _DOUBT = 10.0, 7.0
_QUIET = 0.15  # A total's noise about the sum of its parts, as a share of a part's.
_MOST_MEMBERS = 600


class Match(NamedTuple):
    """A series is the sum of these `members`: beyond doubt, or too nearly to be added to them."""

    members: Mask
    proven: bool


def named_whole(label: str) -> bool:
    return bool(_WHOLE.fullmatch(key(label)))


def wider_ages(labels: Sequence[str]) -> tuple[dict[int, int], tuple[str, str] | None]:
    """For each band that lies within another, the widest such. Also any two that overlap."""
    bands = {n: band for n, band in enumerate(age_ranges(labels)) if band}
    wider, last = {}, None
    for n in sorted(bands, key=lambda n: (bands[n][0], -bands[n][1])):
        if last is not None and bands[n][1] <= bands[last][1]:
            wider[n] = last
        elif last is not None and bands[n][0] < bands[last][1]:  # 0-5 and 5-10 only touch.
            return wider, (labels[last], labels[n])
        else:
            last = n
    return wider, None


def sum_of(own: Array, others: Array, changes: bool, hinted: bool) -> Match | None:
    """Those of `others[label, cell]` whose sum is `own`, more closely than chance would have it.

    With `changes`, each value builds on the last, so only the differences are evidence. A label
    that is `hinted` to be a total needs no more proof than equality.
    """
    smaller = np.mean(others <= 1.1 * np.abs(own) + 2, axis=1) >= 0.9
    smaller &= (others.sum(axis=1) <= own.sum() * (1 + 1e-9)) & others.any(axis=1)
    if not smaller.any() or others[smaller].sum() < 0.75 * own.sum():
        return None
    flows = np.vstack([own, others])
    flows = np.diff(flows, prepend=0) if changes else flows
    everyone = np.ones(len(others), bool)
    found = _match(flows, everyone, 0, hinted) if others.any(axis=1).sum() > 1 else None
    if found and found.proven:  # Otherwise fewer of them may yet be exact.
        return found
    # Parts in fixed proportions, as a model writes them, are sums of each other in many ways.
    count = int(smaller.sum())
    if count > _MOST_MEMBERS or (len(others) > 1 and _dispersion(flows)[0] < 0.02):
        return found
    members, usual = smaller.copy(), np.arange(len(own))
    for _ in range(2):  # The second time without the worst cells, since one slip can sway the fit.
        members[smaller] = _nearest_subset(flows[0, usual], flows[1:][smaller][:, usual])
        misfit = np.abs(flows[0] - flows[1:][members].sum(axis=0)) / np.sqrt(np.abs(flows[0]) + 1)
        if not misfit.any():
            break
        usual = np.argsort(misfit)[: math.ceil(0.85 * len(own))]
    choices = math.log(count * math.comb(count, int(members.sum())))
    some = _match(flows, members, choices + 2, hinted) if members.any() else None
    return some if some and (some.proven or not found) else found


def counted_twice(flows: Array) -> tuple[Rows, Rows] | None:
    """Two sets of `flows[label, time]` with the same sum, as when ages and sexes share a column."""
    order = np.argsort(-np.abs(flows).sum(axis=1))[: flows.shape[1]]
    flows = flows[order]
    unexplained = np.abs(np.linalg.qr(flows.T).R.diagonal())
    for last in np.flatnonzero(unexplained < 1e-9 * unexplained[0])[:1]:
        signs = np.append(np.linalg.lstsq(flows[:last].T, flows[last])[0].round(), -1)
        sides = [np.flatnonzero(signs == sign) for sign in (1, -1)]
        first, second = (flows[side].sum(axis=0) for side in sides)
        unlikely = _surprise(first) - len(flows) * math.log(3) > _PROOF
        if unlikely and min(map(len, sides)) > 1 and np.allclose(first, second, rtol=1e-9):
            return order[sides[0]], order[sides[1]]
    return None


def _surprise(equal: Array) -> float:
    """Two independent counts near n are equal with a chance of about 1 / sqrt(4 pi n)."""
    return float(np.log1p(4 * np.pi * np.abs(equal)).sum() / 2)


def _nearest_subset(own: Array, parts: Array) -> Mask:
    weights = 1 / np.sqrt(np.abs(own) + 1)
    own, parts, count = own * weights, parts * weights, len(parts)
    if count <= 12:
        subsets = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
        misfit = ((subsets @ (parts @ parts.T)) * subsets).sum(axis=1) - 2 * subsets @ (parts @ own)
        return subsets[misfit.argmin()] > 0
    from scipy.optimize import nnls  # slow to import

    return nnls(parts.T, own, maxiter=100 * count)[0] > 0.5


def _match(flows: Array, members: Mask, choices: float, hinted: bool) -> Match | None:
    """`flows[0]` against the `members` of the rest, picked from exp(`choices`) possible sets."""
    own, rest = flows[0], flows[1:][members].sum(axis=0)
    moving, equal = (own != 0) | (rest != 0), np.isclose(own, rest, rtol=1e-9)
    surprise = _surprise(own[equal]) - choices
    if equal.all() and (hinted or surprise > (_PROOF if choices else _DOUBT)):
        return Match(members, True)
    if equal[moving].mean() >= 0.8 and surprise > (_DOUBT if choices else _DOUBT / 2):
        return Match(members, False)
    # Where small counts are withheld, a total equals the sum of the rest only at busy times.
    if surprise - math.log(math.comb(int(moving.sum()), int(equal[moving].sum()))) > _PROOF:
        return Match(members, False)
    # A total of everything may include people of no known part, so it can be well above the sum.
    if not 0.95 * rest.sum() <= own.sum() <= (1.05 if choices else 1.3) * rest.sum():
        return None
    noise, freedom = _dispersion(np.array([own, rest]))
    usual = _dispersion(flows[1:])[0] if len(flows) > 2 else 1.0
    if choices:  # Some parts are always more alike than most, but not to within a few per cent.
        usual = min(usual, 1 + 0.03**2 * np.abs(own).mean())
    elif (freedom < 7 or usual < 0.02) and np.abs(own - rest).sum() <= 0.02 * np.abs(own).sum():
        return Match(members, False)
    ratio = max(noise, 1e-9) / max(usual, 1e-9)
    surprise = -freedom / 2 * math.log(4 * ratio / (1 + ratio) ** 2)  # Chernoff's bound on F
    return Match(members, False) if ratio < _QUIET and surprise - choices > _DOUBT else None


def _dispersion(flows: Array) -> tuple[float, int]:
    """Pearson's measure of noise about fixed shares, 1 for Poisson counts, and its freedom."""
    counts = np.abs(flows[flows.any(axis=1)][:, flows.any(axis=0)])
    if min(counts.shape) < 2:
        return 1.0, 0
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    freedom = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    return float(((counts - expected) ** 2 / expected).sum() / freedom), freedom
