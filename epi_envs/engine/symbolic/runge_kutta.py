"""Explicit Runge-Kutta steps, written out as expressions."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from epi_envs.engine.symbolic.expr import TIME, Expr, as_expr, substitute, total
from epi_envs.engine.symbolic.linear import combinations, combined


class ButcherTableau(NamedTuple):
    """A Butcher tableau: how far each stage goes along the slopes before it, and its share."""

    stages: tuple[tuple[float, ...], ...]
    shares: tuple[float, ...]


FOURTH_ORDER = ButcherTableau(((), (1 / 2,), (0, 1 / 2), (0, 0, 1)), (1 / 6, 1 / 3, 1 / 3, 1 / 6))
# Butcher (1964). For the same error it takes less than half as many steps.
FIFTH_ORDER = ButcherTableau(
    (
        (),
        (1 / 4,),
        (1 / 8, 1 / 8),
        (0, -1 / 2, 1),
        (3 / 16, 0, 0, 9 / 16),
        (-3 / 7, 2 / 7, 12 / 7, -12 / 7, 8 / 7),
    ),
    (7 / 90, 0, 32 / 90, 12 / 90, 32 / 90, 7 / 90),
)


class Stepped(NamedTuple):
    after: dict[Expr, Expr]
    integrals: list[Expr]
    # At each stage: the slope of each symbol, and the value of each expression asked for.
    slopes: dict[Expr, list[Expr]]
    samples: dict[Expr, list[Expr]]


def fourth_difference(slopes: Sequence[Expr]) -> Expr:
    """Of the stages of `FIFTH_ORDER`, from which Simpson's rule differs by 8/90 of this."""
    first, _, quarter, half, three_quarters, last = slopes
    return (first + last) - 4 * (quarter + three_quarters) + 6 * half


def runge_kutta(
    method: ButcherTableau,
    slopes: Mapping[Expr, Expr],
    length: Expr,
    weight: Expr,
    weighted: Sequence[Expr],
    plain: Sequence[Expr],
    known: Callable[[float], Mapping[Expr, Expr]] = lambda share: {},
    sampled: Sequence[Expr] = (),
) -> Stepped:
    """Advance each symbol in `slopes` by `length`, from its own value and `TIME`.

    Also returns the integrals of `weighted` times the symbol `weight`, and then of `plain`.
    `known` gives the symbols that need no integrating, at a share of the step.
    """
    count = len(slopes)
    parts = combinations([*slopes.values(), *weighted, *plain], [*slopes, *known(0), TIME])
    terms = list(dict.fromkeys(term for part in parts[count:] for term in part))
    first = [*map(combined, parts[:count]), weight, *terms, *sampled]
    stages: list[list[Expr]] = []

    def moved(reaches: Sequence[float]) -> dict[Expr, Expr]:
        return {x: _along(x, reaches, length, [k[i] for k in stages]) for i, x in enumerate(slopes)}

    for reaches in method.stages:
        share = round(sum(reaches), 12)
        at_stage = {**moved(reaches), TIME: TIME + share * length, **known(share)}
        stages.append(substitute(first, at_stage))

    shares = [share * length * k[count] for share, k in zip(method.shares, stages, strict=True)]
    column = {term: count + 1 + i for i, term in enumerate(terms)}

    def integral(term: Expr, discounted: bool) -> Expr:
        values = [k[column[term]] for k in stages]
        if discounted:
            return total(share * value for share, value in zip(shares, values, strict=True))
        return _along(as_expr(0), method.shares, length, values)

    integrals = [
        total(coefficient * integral(term, i < len(weighted)) for term, coefficient in part.items())
        for i, part in enumerate(parts[count:])
    ]
    columns = [list(values) for values in zip(*stages, strict=True)]
    return Stepped(
        {**moved(method.shares), **known(1)},
        integrals,
        dict(zip(slopes, columns, strict=False)),
        dict(zip(sampled, columns[len(first) - len(sampled) :], strict=True)),
    )


def _along(start: Expr, reaches: Sequence[float], length: Expr, slopes: Sequence[Expr]) -> Expr:
    """`start` moved along `slopes`. Those that go equally far are added first, which is cheaper."""
    sums: dict[float, Expr] = {}
    for reach, slope in zip(reaches, slopes, strict=True):
        if -reach in sums:
            sums[-reach] -= slope
        elif reach:
            # The last slope to arrive should be the last to be waited for.
            sums[reach] = sums.pop(reach, 0) + slope
    return sum((reach * length * slope for reach, slope in sums.items()), start)
