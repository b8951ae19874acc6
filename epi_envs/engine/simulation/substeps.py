"""One substep of a population: Runge-Kutta for the ODE, or a leap of random transitions."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from epi_envs.engine.problem.declaration import TIME
from epi_envs.engine.problem.equations import Equations
from epi_envs.engine.simulation import draws
from epi_envs.engine.symbolic.expr import (
    Expr,
    as_expr,
    floor,
    maximum,
    polynomial,
    sin,
    substitute,
    symbol,
    walk,
)
from epi_envs.engine.symbolic.linear import ONE, combinations
from epi_envs.engine.symbolic.runge_kutta import FIFTH_ORDER, runge_kutta

# A substep is short enough that, at the rates at its start, each of these stays below its limit.
MAX_EXITS = 1.1  # exits per person from any compartment: keeps the method stable
MAX_GROWTH = 0.4  # relative change in the infected, whose errors add up over an outbreak
MAX_ANGLE = 0.2  # radians through which a season turns
MAX_LEAP_EXITS = 0.75
MAX_LEAP_OFFSPRING = 0.02  # infections per infected person: sets the bias in early extinction


@dataclass(frozen=True)
class Substep:
    length: Expr
    state: list[Expr]
    weight: Expr
    integrals: list[Expr]
    infections: Expr
    # Working values of its own: each one's value at the start of the step, and after the substep.
    carried: dict[Expr, tuple[Expr, Expr]] = field(default_factory=dict)


def needed_pace(equations: Equations) -> Expr:
    """Substeps of the ODE per unit of time that the present flows call for."""
    return maximum(equations.fastest_exit / MAX_EXITS, equations.growth / MAX_GROWTH)


def integrate(
    equations: Equations, remaining: Expr, weight: Expr, rates: Sequence[Expr], least_pace: float
) -> Substep:
    """Advance the ODE through part of the `remaining` time, integrating the discounted `rates`."""
    terms = [*equations.derivative, *rates, equations.infections(equations.flows)]
    seasons, replaced = [], {}
    first: dict[Expr, Expr] = {}
    pace = as_expr(least_pace)
    # A season is a point that turns, which costs far less than a cosine at every stage.
    for i, (wave, frequency) in enumerate(_waves(terms, equations.state).items()):
        cosine, sine = symbol(f"@cosine {i}"), symbol(f"@sine {i}")
        seasons.append((cosine, sine, frequency))
        first |= {cosine: wave, sine: sin(wave.args[0])}
        replaced[wave] = cosine
        pace = maximum(abs(frequency) / MAX_ANGLE, pace)
    needed, *terms, infecting = substitute([needed_pace(equations), *terms], replaced)
    count = len(equations.state)
    slopes = dict(zip(equations.state, terms[:count], strict=True))
    length = _length(remaining, maximum(needed, pace))
    quarters = _quarters(weight, equations.discount, seasons, length)
    after, (*integrals, infections) = runge_kutta(
        FIFTH_ORDER, slopes, length, weight, terms[count:], [infecting], quarters.__getitem__
    )
    state = [after[x] for x in equations.state]
    carried = {x: (value, after[x]) for x, value in first.items()}
    return Substep(length, state, after[weight], integrals, infections, carried)


def _quarters(
    weight: Expr, discount: Expr, seasons: Sequence[tuple[Expr, Expr, Expr]], length: Expr
) -> dict[float, dict[Expr, Expr]]:
    """The discount weight and the seasons at each quarter of a substep, where the stages fall.

    A quarter is short enough for a few terms of each Taylor series.
    """
    decay = polynomial(-0.25 * discount * length, [1, 1, 1 / 2, 1 / 6, 1 / 24])
    now = {weight: weight} | {part: part for season in seasons for part in season[:2]}
    quarters = {0.0: now}
    for share in (0.25, 0.5, 0.75, 1.0):
        before, now = now, {weight: now[weight] * decay}
        for cosine, sine, frequency in seasons:
            angle = 0.25 * frequency * length
            along = polynomial(angle * angle, [1, -1 / 2, 1 / 24])
            across = angle * polynomial(angle * angle, [1, -1 / 6, 1 / 120])
            now[cosine] = before[cosine] * along - before[sine] * across
            now[sine] = before[sine] * along + before[cosine] * across
        quarters[share] = now
    return quarters


def _waves(terms: Sequence[Expr], state: Sequence[Expr]) -> dict[Expr, Expr]:
    """Each cosine whose angle turns evenly with time, and its angular frequency."""
    cosines = [expr for expr in walk(terms) if expr.op == "cos"]
    angles = combinations([wave.args[0] for wave in cosines], [*state, TIME])
    return {
        wave: angle[TIME]
        for wave, angle in zip(cosines, angles, strict=True)
        if angle.keys() - {ONE} == {TIME}
    }


def leap(
    equations: Equations,
    remaining: Expr,
    weight: Expr,
    rates: Sequence[Expr],
    chances: Sequence[Expr],
) -> Substep:
    """Move whole people at random, with one of `chances` for each flow.

    Each flow's mean is what RK4 would move from the present state, so large populations follow
    the ODE without the bias of an Euler leap.
    """
    offspring = equations.infections(equations.flows) / maximum(equations.infected, 1)
    pace = maximum(equations.fastest_exit / MAX_LEAP_EXITS, offspring / MAX_LEAP_OFFSPRING)
    length = _length(remaining, pace)
    _, new_weight, means = equations.runge_kutta(length, weight, [], equations.flows)
    moved = _transitions(equations, means, chances)
    change = equations.net_change(moved)
    state = [count + gain for count, gain in zip(equations.state, change, strict=True)]

    # Costs follow what happened: the people who did move, and the state halfway through.
    midway = {x: x + 0.5 * gain for x, gain in zip(equations.state, change, strict=True)}
    per_time = 1 / maximum(length, 1e-300)
    happened = {flow: n * per_time for flow, n in zip(equations.flows, moved, strict=True)}
    realised = substitute(rates, {**midway, **happened, TIME: TIME + 0.5 * length})
    integrals = [rate * (0.5 * (weight + new_weight) * length) for rate in realised]
    return Substep(length, state, new_weight, integrals, equations.infections(moved))


def _length(remaining: Expr, pace: Expr) -> Expr:
    """An equal part of what remains. It is exactly 0 for a lane that is already through."""
    parts = -floor(1e-9 - remaining * pace)
    return remaining / maximum(parts, 1)


def _transitions(
    equations: Equations, means: Sequence[Expr], chances: Sequence[Expr]
) -> list[Expr]:
    """Draw the flows compartment by compartment, each from those still there to be moved.

    Earlier arrivals can leave within the same leap, which short stays need.
    """
    flows, names = equations.model.flows, list(equations.model.compartments)
    present = dict(zip(names, equations.state, strict=True))
    expected = dict(present)
    turn = {None: -1} | {name: i for i, name in enumerate(names)}
    moved = [as_expr(0)] * len(flows)
    for k in sorted(range(len(flows)), key=lambda k: turn[flows[k].source]):
        source, target, mean = flows[k].source, flows[k].target, means[k]
        if source is None:
            moved[k] = draws.poisson(mean, chances[k])
        else:
            probability = mean / maximum(expected[source], 1e-300)
            moved[k] = draws.binomial(present[source], probability, chances[k])
            present[source] -= moved[k]
            expected[source] -= mean
        if target is not None:
            present[target] += moved[k]
            expected[target] += mean
    return moved
