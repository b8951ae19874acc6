"""Seasons and the discount weight within a substep, where they need no integrating.

A season is a point that turns, which costs far less than a cosine at every stage.
"""

from epi_envs.engine.symbolic.expr import (
    TIME,
    Expr,
    as_expr,
    maximum,
    polynomial,
    sin,
    symbol,
    symbols_in,
)
from epi_envs.engine.symbolic.jumps import NOW, Jumps, slope

MAX_ANGLE = 0.2  # radians through which a cosine turns in a substep


class Seasons:
    """`replaced` maps each evenly turning cosine to a symbol, and `first` gives their starts."""

    def __init__(self, jumps: Jumps):
        self.replaced: dict[Expr, Expr] = {}
        self.first: dict[Expr, Expr] = {}
        self.pace = as_expr(0)
        self._points = []
        for i, wave in enumerate(jumps.of_time("cos")):
            (angle,) = wave.args
            frequency = slope(angle)
            self.pace = maximum(abs(frequency) / MAX_ANGLE, self.pace)
            even = TIME not in symbols_in(frequency) and NOW not in symbols_in(angle)
            if even and not jumps.live([angle]):
                cosine, sine = symbol(f"@cosine {i}"), symbol(f"@sine {i}")
                self._points.append((cosine, sine, frequency))
                self.first |= {cosine: wave, sine: sin(angle)}
                self.replaced[wave] = cosine

    def quarters(self, weight: Expr, discount: Expr, length: Expr) -> dict[float, dict[Expr, Expr]]:
        """The discount weight and the seasons at each quarter of a substep, where stages fall.

        A quarter is short enough for a few terms of each Taylor series.
        """
        decay = polynomial(-0.25 * discount * length, [1, 1, 1 / 2, 1 / 6, 1 / 24])
        now = {weight: weight} | {part: part for part in self.first}
        quarters = {0.0: now}
        for share in (0.25, 0.5, 0.75, 1.0):
            before, now = now, {weight: now[weight] * decay}
            earlier = quarters.get(share - 0.5)
            for cosine, sine, frequency in self._points:
                angle = 0.25 * frequency * length
                along = polynomial(angle * angle, [1, -1 / 2, 1 / 24])
                if earlier:
                    now |= {x: 2 * along * before[x] - earlier[x] for x in (cosine, sine)}
                    continue
                across = angle * polynomial(angle * angle, [1, -1 / 6, 1 / 120])
                now[cosine] = before[cosine] * along - before[sine] * across
                now[sine] = before[sine] * along + before[cosine] * across
            quarters[share] = now
        return quarters
