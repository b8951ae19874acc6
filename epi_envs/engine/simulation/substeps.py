"""One substep of the ODE, as expressions. The simulator, the leaps and the planners all take it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import islice
from typing import NamedTuple

from epi_envs.engine.problem.equations import Equations
from epi_envs.engine.simulation.rules import accuracy, events, signs
from epi_envs.engine.simulation.rules.seasons import Seasons
from epi_envs.engine.symbolic.expr import (
    TIME,
    Expr,
    Term,
    as_expr,
    clip,
    maximum,
    minimum,
    substitute,
    symbol,
    symbols_in,
    walk,
    where,
)
from epi_envs.engine.symbolic.jumps import NEVER, NOW, Jumps
from epi_envs.engine.symbolic.linear import dependents
from epi_envs.engine.symbolic.runge_kutta import FIFTH_ORDER, FOURTH_ORDER, Stepped, runge_kutta

DOUBLE = 2.0**-52
# The number, from 1, of a flow whose rate is negative, and the time by which it was.
FAULT, FAULT_TIME = symbol("@fault"), symbol("@fault time")
PARTS = symbol("@parts")
_FIRED, _TURNS = symbol("@fired"), symbol("@turns")
# A choice that has turned in this many substeps of a step is taken to chatter, as when a rate
# holds a count at its own threshold. Substeps of a share of what remains then pass as they are.
_CHATTER, _CHATTER_SHARE = 300, 2e-3


@dataclass(frozen=True)
class LeapHooks:
    """What a leap asks of the substeps that give it its means."""

    move: events.Mover
    # People a unit of time, and how many of them a leap may hold.
    ceilings: Mapping[Expr, Expr]


@dataclass(frozen=True)
class Substep:
    """A rejected substep has `length` 0, as has one with no time left."""

    length: Expr
    state: list[Expr]
    weight: Expr
    integrals: list[Expr]
    # Working values of its own: each one's value at the start of the step, and after the substep.
    carried: dict[Expr, tuple[Expr, Expr]]
    # What was added at its start: discounted costs by kind, the objective, and infections.
    lumps: dict[str, Expr]
    # For each limit, the peak of its value less its bound.
    excess: dict[str, Expr]
    # For a leap: the state after the pulses, the share of a ceiling used, and whether it ends on
    # a date.
    pulsed: list[Expr] = field(repr=False)
    load: Expr = field(repr=False)
    dated: Expr = field(repr=False)


class Integrator(NamedTuple):
    """How substeps are taken. There are at least `least_pace` in a unit of time.

    Unless `checked`, the method is RK4, and the rates alone choose the length, with their pace
    times `slack`. Times are told apart as far as `precision` allows at the `horizon`.
    """

    horizon: float
    least_pace: Term
    checked: bool = True
    slack: Term = 1.0
    precision: float = DOUBLE
    chance: LeapHooks | None = None


def integrate(
    equations: Equations,
    remaining: Expr,
    weight: Expr,
    rates: Sequence[Expr],
    plain: Sequence[Expr],
    method: Integrator,
    parts: int = 0,
) -> Substep:
    """Go through part of the `remaining` time, integrating `rates`, discounted, and `plain`.

    So many of the last `rates` are `parts` of those before, and have no say in its length.
    """
    ceilings = method.chance.ceilings if method.chance else {}
    terms = _Terms(equations, rates, [*plain, *ceilings], parts)
    span = _Span(equations, terms, remaining, method)
    length, state, count = span.length, equations.state, len(rates) + len(plain)

    quarters = terms.seasons.quarters(weight, equations.discount, length)
    inside = maximum(length - 2 * span.late, 0) if span.late else length
    known = {share: now | {TIME: TIME + share * inside} for share, now in quarters.items()}
    order = FIFTH_ORDER if method.checked else FOURTH_ORDER
    watched = [*terms.choices, *terms.rough] if method.checked else []
    stepped = runge_kutta(
        order, terms.by_state, length, weight, terms.rates, terms.plain, known.__getitem__, watched
    )
    loads = [n / most for n, most in zip(stepped.integrals[count:], ceilings.values(), strict=True)]
    load = reduce(maximum, loads) if loads else as_expr(0)

    strain, carried = as_expr(0), dict[Expr, tuple[Term, Expr]]()
    if method.checked:
        strain = _strain(equations, terms, stepped, span, carried)
        strain = where(load > 2, maximum(strain, 2), strain)
        guess = 0 if method.chance or span.late else accuracy.parts_of(remaining, span.growth)
        carried[PARTS] = guess, accuracy.parts_after(span.parts, strain)
        carried |= _faults(equations, terms, remaining, method.horizon)

    def kept(after: Term, before: Term = 0) -> Expr:
        return where(strain > 1, before, after)

    carried |= {x: (first, kept(stepped.after[x], x)) for x, first in terms.seasons.first.items()}
    peaks = _peaks(terms, stepped, span, known)
    found: list[Sequence[Expr]] = [
        [kept(length), kept(stepped.after[weight], weight), kept(load)],
        [kept(where(length < span.to_date, 0, 1))],
        [kept(stepped.after[x], x) for x in state],
        [kept(integral) for integral in stepped.integrals[:count]],
        [where(remaining > 0, kept(*peak), -NEVER) for peak in peaks],
        [after for _, after in carried.values()],
    ]
    starts = {x: as_expr(first) for x, (first, _) in carried.items()}
    return _after_pulses(equations, terms, span, weight, found, starts)


class _Span:
    """How long a substep is: one of `parts` of what is `remaining`, or of the time `to_date`.

    Where there are dates, TIME runs a moment `late`, so that a jump at the very start has happened.
    """

    def __init__(self, equations: Equations, terms: "_Terms", remaining: Expr, method: Integrator):
        self.remaining, self.method, chance = remaining, method, method.chance
        moment = method.horizon * max(1e-12, 8 * method.precision)
        dates = [*terms.jumps.dates, *events.next_pulses(equations, NOW)]
        self.late = late = moment if dates else 0
        self.to_date = ahead = reduce(minimum, dates) - (TIME - late) if dates else as_expr(NEVER)
        span = where(ahead < remaining - late, ahead, remaining) if dates else remaining
        reaches = [maximum(reach, 1e-8 * method.horizon + moment) for reach in terms.reaches]
        span = reduce(minimum, [span, *reaches, *terms.totals.reaches(terms.by_state)])

        self.care = accuracy.UNDER_CHANCE if chance else accuracy.DATED if dates else accuracy.USUAL
        exits = accuracy.fastest_exit(equations, terms.flow_rates, terms.varying)
        pace = maximum(exits / self.care.exits, terms.seasons.pace)
        self.growth = accuracy.growth_pace(equations, terms.slopes, terms.varying)
        ceilings = list(chance.ceilings.values()) if chance else []
        for flow, most in zip(
            terms.plain[len(terms.plain) - len(ceilings) :], ceilings, strict=True
        ):
            pace = maximum(flow / most, pace)
        # Where a step is in one piece, the growth at its start is guess enough.
        if not method.checked or (dates and not chance):
            pace = maximum(self.growth, pace)
        parts = maximum(accuracy.parts_of(span, maximum(method.slack * pace, method.least_pace)), 1)
        self.parts = maximum(parts, PARTS) if method.checked else parts
        self.length = span / self.parts


def _after_pulses(
    equations: Equations,
    terms: "_Terms",
    span: _Span,
    weight: Expr,
    found: list[Sequence[Expr]],
    starts: Mapping[Expr, Expr],
) -> Substep:
    """The substep that was `found`, once it begins from where the pulses that are due leave it."""
    method, late = span.method, span.late
    until = where(span.remaining > 0, TIME + late, -NEVER)
    move = method.chance.move if method.chance else _in_share
    pulsed, lumps, fault = events.pulsed(equations, _FIRED, until, move)
    gates = substitute(list(terms.totals.gates.values()), pulsed)
    start = {x: after for x, after in pulsed.items() if after is not x}
    start |= dict(zip(terms.totals.gates, gates, strict=True))
    start |= dict.fromkeys([TIME, NOW], TIME + late) if late else {}
    if start:
        found = _each(found, lambda exprs: substitute(exprs, start))
    (length, new_weight, load), (dated,), after, integrals, peaks, afters = found
    firsts = substitute([*starts.values()], terms.totals.gates | terms.seasons.first | {NOW: TIME})
    own = dict(zip(starts, zip(firsts, afters, strict=True), strict=True))
    for kind, owed in events.one_offs(equations).items():
        own[owed] = equations.one_offs[kind], as_expr(0)
    if equations.pulses:
        own[_FIRED] = TIME - late, maximum(until, _FIRED)
    if equations.pulses and method.checked:
        own[FAULT] = own[FAULT][0], where(own[FAULT][1] > 0, own[FAULT][1], fault)
    lumps = {kind: lump * (1 if kind == "infections" else weight) for kind, lump in lumps.items()}
    excess = dict(zip(equations.limits, peaks, strict=True))
    return Substep(
        length, [*after], new_weight, [*integrals], own, lumps, excess,
        [*pulsed.values()], load, dated,
    )  # fmt: skip


class _Terms:
    """What a substep evaluates, with choices on time frozen and seasons as turning points."""

    def __init__(
        self, equations: Equations, rates: Sequence[Expr], plain: Sequence[Expr], parts: int
    ):
        self.totals = events.Totals(equations)
        groups = [
            equations.derivative, rates, plain, equations.flows,
            [equations.totals.get(k, rate) for k, rate in enumerate(equations.rates)],
            [value - bound for value, bound in equations.limits.values()],
        ]  # fmt: skip
        if self.totals.replaced:
            groups = _each(groups, lambda exprs: substitute(exprs, self.totals.replaced))
        self.declared_rates, self.declared_limits = groups[4:]
        self.jumps = jumps = Jumps([expr for group in groups for expr in group], equations.state)
        slopes, rates, plain, flows, flow_rates, limits = _each(groups, lambda _: jumps.frozen)
        self.seasons = Seasons(jumps)
        self.varying = [*equations.state, TIME, *self.seasons.first]
        # Signs are read from true cosines, since a season that drifts could pass a trough at 0.
        self.frozen_rates = flow_rates
        self.doubtful = signs.doubtful(equations, flow_rates, [*equations.state, TIME, NOW])

        sums = [*rates[: len(rates) - parts], *plain]
        live = jumps.live([*slopes, *sums])
        turning = dependents([*slopes, *sums], live)
        self.turning = {x: k in turning for x, k in zip(equations.state, slopes, strict=True)}
        # A sum of flows is as accurate as the counts. One with a course of its own may not be.
        flowing = set(flows)
        rough = [
            x for x in sums if any(y in live or y is TIME for y in {*walk([x], flowing)} - flowing)
        ]
        self.rough_turning = [x in turning for x in rough]
        groups = [slopes, rates, plain, flow_rates, limits, [*live.values()], rough]
        if self.seasons.replaced:
            groups = _each(groups, lambda exprs: substitute(exprs, self.seasons.replaced))
        self.slopes, self.rates, self.plain, self.flow_rates, self.limits = groups[:5]
        self.choices, self.rough = groups[5:]
        self.reaches = jumps.reaches()
        self.by_state = dict(zip(equations.state, self.slopes, strict=True))


def _strain(
    equations: Equations,
    terms: _Terms,
    stepped: Stepped,
    span: _Span,
    carried: dict[Expr, tuple[Term, Expr]],
) -> Expr:
    """Above 1 if the substep must be taken again, shorter."""
    remaining, length, care = span.remaining, span.length, span.care
    sharp: Term = care.smooth
    if terms.choices:
        turned = accuracy.turned(stepped.samples[choice] for choice in terms.choices) > 0
        lenient = where(_TURNS < _CHATTER, 0, _CHATTER_SHARE * remaining)
        sharp = where(turned, where(length < lenient, 1, care.sharp), care.smooth)
        carried[_TURNS] = 0, _TURNS + where(turned, 1, 0)
    groups = accuracy.compartment_groups(equations, stepped, terms.turning, care.crowd)
    for x in map(symbol, equations.counters):
        groups.append(accuracy.sum_group(stepped.slopes[x], x, remaining, terms.turning[x]))
    for rate, turning in zip(terms.rough, terms.rough_turning, strict=True):
        groups.append(accuracy.sum_group(stepped.samples[rate], 0, remaining, turning))
    strain = accuracy.strain(groups, length, care.smooth, sharp)
    return accuracy.overdrawn(equations, stepped.after, strain)


def _faults(
    equations: Equations, terms: _Terms, remaining: Expr, horizon: float
) -> dict[Expr, tuple[Term, Expr]]:
    once, always = terms.doubtful
    first = signs.negative(equations, terms.declared_rates, once, horizon)
    if not always and not equations.pulses:
        return {FAULT: (first, FAULT), FAULT_TIME: (TIME, FAULT_TIME)}
    now = where(remaining > 0, signs.negative(equations, terms.frozen_rates, always, horizon), 0)
    return {
        FAULT: (first, where(FAULT > 0, FAULT, now)),
        FAULT_TIME: (TIME, where(FAULT > 0, FAULT_TIME, TIME)),
    }


def _peaks(
    terms: _Terms, stepped: Stepped, span: _Span, known: Mapping[float, Mapping[Expr, Expr]]
) -> list[tuple[Expr, Expr]]:
    """The top of the parabola through each gap's start, middle and end, and its start."""
    gaps, length, horizon = terms.limits, span.length, span.method.horizon
    if not gaps:
        return []
    midway = {
        x: 0.5 * (x + stepped.after[x]) + 0.125 * length * (k[0] - k[-1])
        for x, k in stepped.slopes.items()
    }
    middles, ends = substitute(gaps, {**midway, **known[0.5]}), substitute(gaps, stepped.after)
    peaks = []
    for start, middle, end in zip(gaps, middles, ends, strict=True):
        rise, bend = 4 * middle - 3 * start - end, 4 * middle - 2 * (start + end)
        top = clip(rise / (2 * maximum(bend, events.EMPTY)), 0, 1)
        peaks.append((maximum(start + top * (rise - top * bend), end), start))
    # Choices on time are frozen in a substep, and none follows one that turns at the horizon.
    last = TIME + length > horizon * (1 - max(1e-10, 16 * span.method.precision))
    for i, gap in enumerate(terms.declared_limits):
        if TIME in symbols_in(gap):
            (closing,) = substitute([gap], {**stepped.after, TIME: float(f"{horizon:.12g}")})
            peaks[i] = maximum(peaks[i][0], where(last, closing, -NEVER)), peaks[i][1]
    return peaks


def _in_share(_: int, people: Expr, share: Expr) -> Expr:
    return people * share


def _each(
    groups: Sequence[Sequence[Expr]], change: Callable[[list[Expr]], Sequence[Expr]]
) -> list[Sequence[Expr]]:
    """`groups` after one `change` to all their expressions together."""
    changed = iter(change([expr for group in groups for expr in group]))
    return [list(islice(changed, len(group))) for group in groups]
