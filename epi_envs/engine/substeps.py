"""One substep of a population: Runge-Kutta for the ODE, or a leap of random transitions."""

from collections.abc import Sequence
from dataclasses import dataclass

from epi_envs.engine import draws
from epi_envs.engine.declaration import TIME
from epi_envs.engine.equations import Equations
from epi_envs.engine.expr import Expr, as_expr, floor, maximum, substitute, where

# A substep is short enough that, at the rates at its start, each of these stays below its limit.
MAX_EXITS = 0.6  # exits per person from any compartment: keeps RK4 stable and positive
MAX_GROWTH = 0.2  # relative change in the infected, whose errors add up over an outbreak
MAX_LEAP_EXITS = 0.75
MAX_LEAP_OFFSPRING = 0.02  # infections per infected person: sets the bias in early extinction

# Smaller counts become 0 before they reach the subnormal numbers, on which processors crawl.
_NEGLIGIBLE = 1e-100


@dataclass(frozen=True)
class Substep:
    length: Expr
    state: list[Expr]
    weight: Expr
    integrals: list[Expr]
    infections: Expr


def needed_pace(equations: Equations) -> Expr:
    """Substeps of the ODE per unit of time that the present flows call for."""
    return maximum(equations.fastest_exit / MAX_EXITS, equations.growth / MAX_GROWTH)


def integrate(
    equations: Equations, remaining: Expr, weight: Expr, rates: Sequence[Expr], least_pace: float
) -> Substep:
    """Advance the ODE through part of the `remaining` time, and integrate the discounted `rates`."""
    length = _length(remaining, maximum(needed_pace(equations), least_pace))
    infecting = equations.infections(equations.flows)
    state, new_weight, (*integrals, infections) = equations.runge_kutta(
        length, weight, rates, [infecting]
    )
    state = [where(count < _NEGLIGIBLE, 0, count) for count in state]
    return Substep(length, state, new_weight, integrals, infections)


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
