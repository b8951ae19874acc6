"""The update of an ensemble square-root filter (Whitaker and Hamill 2002), robust to outliers.

Counts are taken in one at a time. Nothing is drawn, so few members go further than they would with
perturbed observations.
"""

from typing import NamedTuple

import numpy as np

from epi_envs.engine.simulation.jit import jit

# A miss that repeats the last one moves the members as would one of this many standard deviations.
_FURTHEST = 4.0


class Measurements(NamedTuple):
    """Each is [group, series]. `seen` is NaN where nothing was, and errs by `variance`.

    `faulty` is the prior chance that it says nothing. For a zero, `chance` is that of a true one,
    which a normal law would get wrong, and else it is NaN. `side` is the sign of the series' last
    miss if that was doubted, and else 0.
    """

    seen: np.ndarray
    variance: np.ndarray
    faulty: np.ndarray
    chance: np.ndarray
    side: np.ndarray


class Verdict(NamedTuple):
    """Each is [group, series]: the logarithm of the density of what was seen, the chance that it
    was faulty, and by how many standard deviations it missed."""

    log_density: np.ndarray
    doubt: np.ndarray
    miss: np.ndarray


def assimilate(members: np.ndarray, evidence: Measurements) -> Verdict:
    """Update `members` [group, member, column], whose last columns predict `evidence.seen`."""
    verdict = np.zeros((3, *evidence.seen.shape))
    _assimilate(members, np.array(evidence, float), verdict)
    return Verdict(*verdict)


@jit
def _assimilate(members: np.ndarray, evidence: np.ndarray, verdict: np.ndarray) -> None:
    groups, count, width = members.shape
    first = width - evidence.shape[2]
    away, slopes = np.empty(count), np.empty(width)
    for g in range(groups):
        for s in range(width - first):
            seen, variance, faulty = evidence[0, g, s], evidence[1, g, s], evidence[2, g, s]
            chance, side = evidence[3, g, s], evidence[4, g, s]
            if np.isnan(seen):
                continue
            mean = spread = 0.0
            for m in range(count):
                mean += members[g, m, first + s] / count
            for m in range(count):
                away[m] = members[g, m, first + s] - mean
                spread += away[m] ** 2 / max(count - 1, 1)
            total, miss = spread + variance, seen - mean
            if np.isnan(chance):
                usual = np.exp(-(miss**2) / (2 * total)) / np.sqrt(2 * np.pi * total)
                scale = max(1.0, 2 * np.sqrt(total))
                wild = faulty * scale / (np.pi * (scale**2 + miss**2))
            else:
                usual, wild = chance, faulty
            density = (1 - faulty) * usual + wild + 1e-300
            belief = 1 - wild / density
            verdict[0, g, s], verdict[1, g, s] = np.log(density), 1 - belief
            verdict[2, g, s] = miss / np.sqrt(total)

            shift = belief * miss
            # Two misses on one side are more likely the filter's fault than the counts'.
            if np.isnan(chance) and side * miss > 0:
                shift = np.sign(miss) * max(abs(shift), min(abs(miss), _FURTHEST * np.sqrt(total)))
            shrink = belief / (1 + np.sqrt(1 - belief * spread / total))
            slopes[:] = 0
            for m in range(count):
                weight = away[m] / (max(count - 1, 1) * total)
                for j in range(width):
                    slopes[j] += weight * members[g, m, j]
            for m in range(count):
                move = shift - shrink * away[m]
                for j in range(width):
                    members[g, m, j] += move * slopes[j]
