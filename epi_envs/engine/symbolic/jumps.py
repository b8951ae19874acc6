"""Where expressions jump or bend, so that an integrator can stop there.

A choice that turns on time alone has dates that can be solved for, if its two sides are straight
lines between other dates, or one cosine. It is then frozen as it stands just after `NOW`, and the
integrator stops at its next date. Any other choice stays live, and has to be watched.
"""

from collections.abc import Iterable, Sequence
from math import pi

from epi_envs.engine.symbolic.derivatives import gradient
from epi_envs.engine.symbolic.expr import (
    TIME,
    Expr,
    Term,
    as_expr,
    constant_value,
    cos,
    factor_pairs,
    floor,
    maximum,
    minimum,
    node,
    rebuilt,
    sin,
    sqrt,
    substitute,
    symbol,
    symbols_in,
    walk,
    where,
)
from epi_envs.engine.symbolic.linear import dependents

# A moment just after a substep's start, which stays as it is while TIME runs through the stages.
NOW = symbol("@now")
NEVER = 1e30
# A maximum with a positive constant below this only keeps a divisor from 0.
_GUARD = 1e-6
_WAVE = symbol("@wave")


class Jumps:
    """`frozen` stands for `roots` from `NOW` until the first of `dates`, which all lie after it."""

    def __init__(self, roots: Sequence[Expr], state: Iterable[Expr]):
        self.dates: list[Expr] = []
        self._state = list(state)
        stateful, timed = dependents(roots, self._state), dependents(roots, [TIME])
        done: dict[Expr, Expr] = {}
        for expr in walk(roots):
            if expr not in timed or not expr.args:
                done[expr] = expr
                continue
            args = [done[arg] for arg in expr.args]
            deciding = {"if_less": 2, "floor": 1, "held": 1}.get(expr.op, 0)
            tested = expr.args[:deciding]
            on_time = any(x in timed for x in tested) and not any(x in stateful for x in tested)
            if on_time and (date := _next_date(expr, args)) is not None:
                self.dates.append(date)
                args[:deciding] = substitute(args[:deciding], {TIME: NOW})
            done[expr] = rebuilt(expr, args)
        self.dates = [x for x in dict.fromkeys(self.dates) if constant_value(x) is None]
        self.frozen = [done[root] for root in roots]

    def live(self, roots: Sequence[Expr]) -> dict[Expr, Expr]:
        """The choices under `roots` that can still turn, and a whole number that shows it."""
        moving = dependents(roots, [*self._state, TIME])
        found = {}
        for expr in walk(roots):
            if expr.op == "floor" and expr in moving:
                found[expr] = expr
            elif expr.op == "if_less" and moving.intersection(expr.args[:2]) and not _guard(expr):
                found[expr] = where(expr.args[0] < expr.args[1], 1, 0)
        return found

    def of_time(self, op: str) -> list[Expr]:
        """The frozen nodes of this operation whose first two arguments follow time alone."""
        stateful, timed = dependents(self.frozen, self._state), dependents(self.frozen, [TIME])
        return [
            expr
            for expr in walk(self.frozen)
            if expr.op == op
            and timed.intersection(expr.args[:2])
            and not stateful.intersection(expr.args[:2])
        ]

    def reaches(self) -> list[Expr]:
        """Spans from `TIME` that cannot step over a narrow peak or window in time unseen."""
        spans = []
        for expr in self.of_time("exp"):
            (power,) = expr.args
            spans.append(maximum(abs(power) / 2, 2) / maximum(abs(slope(power)), 1 / NEVER))
        for expr in self.of_time("if_less"):
            gap = expr.args[0] - expr.args[1]
            closing = where(gap < 0, slope(gap), -slope(gap))
            spans.append(where(closing > 1 / NEVER, abs(gap) / _nonzero(closing), NEVER))
        return spans


def slope(expr: Expr, by: Expr = TIME) -> Expr:
    return gradient([(expr, 1)], [by])[0]


def next_of(first: Term, period: Term | None, after: Term) -> Expr:
    """The first of the dates `first`, `first + period`, ... that lies beyond `after`."""
    if period is None:
        return where(as_expr(after) < first, first, NEVER)
    return first + period * maximum(floor((after - as_expr(first)) / period) + 1, 0)


def _next_date(expr: Expr, args: Sequence[Expr]) -> Expr | None:
    """When the choice `expr`, with these frozen `args`, next turns, if that can be solved for."""
    gap = args[0] - args[1] if expr.op == "if_less" else args[0]
    line = _line(gap, TIME)
    if line is None:
        return _next_crossing_of_wave(gap) if expr.op == "if_less" else None
    start, rise = line
    if constant_value(rise) == 0:
        return as_expr(NEVER)
    now = start + rise * NOW
    if expr.op == "held":
        knots = expr.value[0]
        above, below = (
            node("held", [now], (knots, ends)) for ends in ((*knots, NEVER), (-NEVER, *knots))
        )
        level = where(rise > 0, above, below)
    else:
        level = floor(now) + where(rise > 0, 1, 0) if expr.op == "floor" else as_expr(0)
    date = where(abs(rise) > 0, (level - start) / _nonzero(rise), NEVER)
    return next_of(date, None, NOW) if expr.op == "if_less" else date


def _next_crossing_of_wave(gap: Expr) -> Expr | None:
    timed = dependents([gap], [TIME])
    waves = [expr for expr in walk([gap]) if expr.op == "cos" and expr in timed]
    if len(waves) != 1:
        return None
    (outer,) = substitute([gap], {waves[0]: _WAVE})
    angle, height = _line(waves[0].args[0], TIME), _line(outer, _WAVE)
    if angle is None or height is None or TIME in symbols_in(outer):
        return None
    level = -height[0] / _nonzero(height[1])
    phase, speed = where(angle[1] < 0, -angle[0], angle[0]), _nonzero(abs(angle[1]))
    crosses = minimum(1 - abs(level), abs(angle[1] * height[1])) > 0
    turn, half = phase + speed * NOW, _arccos(where(crosses, level, 0))
    ahead = [x + 2 * pi * (floor((turn - x) / (2 * pi)) + 1) for x in (half, -half)]
    return where(crosses, (minimum(*ahead) - phase) / speed, NEVER)


def _line(expr: Expr, by: Expr) -> tuple[Expr, Expr] | None:
    """The value of `expr` at 0 and its slope, if it is a straight line in `by`."""
    moving = dependents([expr], [by])
    for part in walk([expr]):
        varying = [arg in moving for arg in part.args]
        straight = (
            part.op in ("add", "sub", "named")
            or (part.op in ("mul", "dot") and not any(map(all, factor_pairs(varying))))
            or (part.op == "if_less" and not any(varying[:2]))
        )
        if any(varying) and not straight:
            return None
    return substitute([expr], {by: 0})[0], slope(expr, by)


def _arccos(x: Expr) -> Expr:
    """By Newton's method on the sine of half the angle, where it converges for every `x`."""
    half = wanted = sqrt((1 - abs(x)) / 2)
    for _ in range(4):
        half = half - (sin(half) - wanted) / cos(half)
    return where(x < 0, pi - 2 * half, 2 * half)


def _nonzero(x: Expr) -> Expr:
    return where(abs(x) > 1 / NEVER, x, 1)


def _guard(choice: Expr) -> bool:
    bounds = [constant_value(arg) for arg in choice.args[:2]]
    picks_one = {*choice.args[:2]} == {*choice.args[2:]}
    return picks_one and any(bound is not None and 0 < bound <= _GUARD for bound in bounds)
