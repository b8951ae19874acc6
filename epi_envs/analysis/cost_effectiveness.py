"""Which strategies are worth their cost: dominance, ICERs and net monetary benefit."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Literal, NamedTuple

from epi_envs.errors import InputError

Status = Literal["frontier", "dominated", "extendedly-dominated"]


@dataclass(frozen=True)
class Ranked:
    """The increments and `icer` are against the frontier strategy before, `compared_with`.

    They are None off the frontier, and for the cheapest strategy on it.
    """

    strategy: str
    cost: float
    effect: float
    status: Status
    icer: float | None = None
    incremental_cost: float | None = None
    incremental_effect: float | None = None
    compared_with: str | None = None

    def net_monetary_benefit(self, wtp: float) -> float:
        return wtp * self.effect - self.cost


class _Point(NamedTuple):
    cost: Fraction
    effect: Fraction

    def ratio_to(self, dearer: "_Point") -> Fraction:
        return (dearer.cost - self.cost) / (dearer.effect - self.effect)


def rank(names: Iterable[str], costs: Iterable[float], effects: Iterable[float]) -> list[Ranked]:
    """Every strategy's standing, cheapest first. More effect is better.

    Identical strategies share a status, and one on the line between two others is on the frontier.
    """
    points = [
        (_point(name, cost, effect), name)
        for name, cost, effect in zip(names, costs, effects, strict=True)
    ]
    points.sort(key=lambda entry: (entry[0].cost, -entry[0].effect))
    undominated: dict[_Point, str] = {}
    for point, name in points:
        if not undominated or point.effect > next(reversed(undominated)).effect:
            undominated[point] = name
    frontier = _lower_hull(undominated)
    before = {dearer: cheaper for cheaper, dearer in pairwise(frontier)}

    ranked = []
    for point, name in points:
        cost, effect = map(float, point)
        if last := before.get(point):
            steps = last.ratio_to(point), point.cost - last.cost, point.effect - last.effect
            try:
                icer, more_cost, more_effect = map(float, steps)
            except OverflowError:
                raise InputError(
                    f"The ICER of {name!r} is too large for a number. Check its cost and effect."
                ) from None
            increments = icer, more_cost, more_effect, undominated[last]
            ranked.append(Ranked(name, cost, effect, "frontier", *increments))
        elif point == frontier[0]:
            ranked.append(Ranked(name, cost, effect, "frontier"))
        elif point in undominated:
            ranked.append(Ranked(name, cost, effect, "extendedly-dominated"))
        else:
            ranked.append(Ranked(name, cost, effect, "dominated"))
    return ranked


def preferred(ranked: Sequence[Ranked], wtp: float) -> Ranked:
    """The strategy of most net monetary benefit: the last whose ICER is within `wtp`."""
    affordable = [r for r in ranked if r.status == "frontier" and (r.icer or 0) <= wtp]
    return max(affordable, key=lambda each: each.effect)


def _point(name: str, cost: float, effect: float) -> _Point:
    if not (math.isfinite(cost) and math.isfinite(effect)):
        raise InputError(f"The cost and effect of {name!r} must be finite numbers. Correct them.")
    # As the decimals that a person wrote, so that 0.1, 0.2 and 0.3 lie on one line.
    return _Point(Fraction(repr(float(cost))), Fraction(repr(float(effect))))


def _lower_hull(rising: Iterable[_Point]) -> list[_Point]:
    hull: list[_Point] = []
    for point in rising:
        while len(hull) > 1 and hull[-2].ratio_to(hull[-1]) > hull[-1].ratio_to(point):
            hull.pop()
        hull.append(point)
    return hull
