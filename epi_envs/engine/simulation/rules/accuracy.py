"""How long a substep may be: a first guess from the rates, and a verdict from its error."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from epi_envs.engine.problem.equations import Equations
from epi_envs.engine.simulation.rules.events import EMPTY
from epi_envs.engine.symbolic.expr import (
    Expr,
    Term,
    as_expr,
    floor,
    maximum,
    minimum,
    symbol,
    symbols_in,
    total,
    where,
)
from epi_envs.engine.symbolic.linear import combinations, combined, dependents
from epi_envs.engine.symbolic.runge_kutta import Stepped, fourth_difference

MAX_GROWTH = 0.4  # relative change in the infected, whose errors add up over an outbreak


class Care(NamedTuple):
    """What a substep may hold.

    The estimate is the error of a third-order method. Where the rates are smooth, that of the
    fifth-order result is thirty or more times smaller. Where a choice turns, it is as large.
    """

    exits: float  # per person from any compartment: keeps the method stable
    smooth: float  # the estimate, as a share of the count that it is held against
    sharp: float  # the same, where a choice turns
    crowd: float  # people added to that count, for errors that chance would drown


USUAL = Care(1.1, 1e-3, 3e-5, 0)
# Each jump in time sets off the fastest modes anew, and their errors add up.
DATED = Care(1.1, 1e-4, 3e-5, 0)
UNDER_CHANCE = Care(1.3, 1e-2, 3e-4, 20)


class Group(NamedTuple):
    """Slopes at the stages, whose errors together are held against `size`."""

    slopes: list[list[Expr]]
    size: Expr
    can_turn: bool


def fastest_exit(equations: Equations, rates: Sequence[Expr], varying: Iterable[Expr]) -> Expr:
    """The highest rate per person at which any compartment empties: the stiffness."""
    exits: dict[str, Expr] = {}
    for k, (flow, rate) in enumerate(zip(equations.model.flows, rates, strict=True)):
        if flow.source and k not in equations.totals:
            exits[flow.source] = rate + exits.get(flow.source, 0)
    moving = dependents(exits.values(), varying)
    fastest = equations.discount
    # The constant rates go first, so that a kernel can compare them once a step.
    for rate in sorted(exits.values(), key=moving.__contains__):
        fastest = maximum(rate, fastest)
    return fastest


def growth_pace(equations: Equations, slopes: Sequence[Expr], varying: Iterable[Expr]) -> Expr:
    """Substeps per unit of time for the relative change in the number of infected humans."""
    change = dict(zip(equations.model.compartments, slopes, strict=True))
    names = equations.model.names(role="infected", species="human")
    growth = total(map(combined, combinations([change[name] for name in names], varying)))
    return abs(growth) / maximum(MAX_GROWTH * equations.infected, EMPTY * equations.heads)


def parts_of(span: Term, pace: Expr) -> Expr:
    """Into how many substeps `span` is divided. As a whole number, it has no derivative."""
    return -floor(1e-9 - span * pace)


def compartment_groups(
    equations: Equations, stepped: Stepped, turning: Mapping[Expr, bool], crowd: float
) -> list[Group]:
    """Each outbreak is held against its own size, and everyone else against their species'."""
    model, after = equations.model, stepped.after
    groups = {
        tuple(names): total(after[symbol(name)] for name in names) + EMPTY * equations.heads
        for names in equations.outbreaks
    }
    fed = {flow.target for flow in model.flows if not flow.source}
    drained = {flow.source for flow in model.flows if not flow.target}
    used = {x.value for x in symbols_in(*equations.derivative)} | fed
    people = [c for c in model.compartments.values() if not c.is_counter]
    for species in dict.fromkeys(c.species for c in people):
        own = {c.name: c for c in people if c.species == species}
        # What only collects from others has no error but theirs. Nor has one of a closed whole.
        names = tuple(name for name, c in own.items() if c.role != "infected" and name in used)
        if used.issuperset(own) and (fed | drained).isdisjoint(own):
            names = names[1:]
        size = total(symbol(c.start) for c in own.values())
        groups[names] = size + total(symbol(name) for name in names if name in fed) + 1
    return [
        Group(
            [stepped.slopes[symbol(name)] for name in names],
            size + crowd,
            any(turning[symbol(name)] for name in names),
        )
        for names, size in groups.items()
        if names
    ]


def sum_group(slopes: list[Expr], so_far: Term, span: Expr, can_turn: bool) -> Group:
    """A cost or a counter, held against what it has and what it would gain over `span`."""
    size = so_far + span * (abs(slopes[0]) + abs(slopes[3]) + abs(slopes[-1])) + EMPTY
    return Group([slopes], size, can_turn)


def strain(groups: Sequence[Group], length: Expr, smooth: Term, sharp: Term) -> Expr:
    """The square of the largest error as a share of its tolerance: `sharp` if it can turn."""
    shares = []
    for group in groups:
        differences = map(fourth_difference, group.slopes)
        allowed = group.size * (90 / 8 * (sharp if group.can_turn else smooth))
        shares.append(total(x * x for x in differences) / (allowed * allowed))
    return reduce(maximum, shares) * (length * length)


def turned(samples: Iterable[Sequence[Expr]]) -> Expr:
    """Above 0 if one of these whole numbers differs between the start, the middle and the end."""
    steps = (x - values[0] for values in samples for x in (values[3], values[-1]))
    return total(step * step for step in steps)


def overdrawn(equations: Equations, after: Mapping[Expr, Expr], otherwise: Expr) -> Expr:
    """A strain that rejects the substep if it takes a count below 0."""
    lowest = reduce(minimum, [after[x] for x in equations.state])
    return where(lowest < -EMPTY * equations.heads, maximum(otherwise, 2), otherwise)


def parts_after(parts: Expr, strained: Expr) -> Expr:
    """The least number of substeps for what is left, after one of `parts` with this strain."""
    more = where(strained > 25, 2, as_expr(1.25)) * parts + 1
    fewer = where(strained < 0.01, 0.7, as_expr(1)) * (parts - 1) + 0.9
    return floor(where(strained > 1, more, fewer))
