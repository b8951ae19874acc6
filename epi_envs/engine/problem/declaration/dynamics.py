"""How people move in a declaration: flows, pulses, counters and supplies."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from epi_envs.engine.problem.declaration.parts import (
    COUNTER,
    EMPTYING,
    Flow,
    Pulse,
    Supply,
)
from epi_envs.engine.problem.declaration.quantities import PULSE, Over, Quantities, Quantity
from epi_envs.engine.symbolic.expr import (
    Expr,
    Term,
    apply,
    as_expr,
    maximum,
    minimum,
    named,
    substitute,
    symbol,
    symbols_in,
    total,
    unrolled,
    walk,
)
from epi_envs.engine.symbolic.expr.strata import Stratified, dimensions_of, each, entries
from epi_envs.errors import InputError


class Dynamics(Quantities):
    """The part of a `Model` that changes its state."""

    def __init__(self, name: str, time_unit: str, currency: str):
        super().__init__(name, time_unit, currency)
        self.flows: list[Flow] = []
        self.pulses: list[Pulse] = []
        self.supplies: dict[str, Supply] = {}

    def flow(
        self, source: Quantity, target: Quantity, rate: Quantity = None, *, total: Quantity = None
    ) -> Quantity:
        """Move people at `rate` per person of `source`. Returns the people moved per unit time.

        Or move a `total` of so many people per unit of time, for as long as there are any.
        With no `target` they leave the model. With no `source` they enter it, `rate` in all.
        """
        if (rate is None) == (total is None):
            raise InputError(f"A flow of {self.name} takes either a rate per person or a `total`.")
        amount, per_person = (rate, source is not None) if total is None else (total, False)
        ends = set(dimensions_of(source, target))
        if not (
            per_person
            or ends <= set(dimensions_of(amount))
            or isinstance(amount, list | tuple | dict | np.ndarray)
        ):
            raise InputError(
                f"A flow of {self.name} would move its whole total in every stratum. Give each "
                f"its own with `strata.of`, or pick one stratum by its label."
            )
        return each(partial(self._flow, per_person), [source, target, amount], "A rate")

    def pulse(
        self,
        source: Quantity,
        target: Quantity,
        share: Quantity,
        *,
        at: Term | Iterable[Term],
        every: Term | None = None,
    ) -> Quantity:
        """Move a `share` of `source` at once, `at` one or more times, and again `every` so often.

        Returns the people moved, to be charged in `costs` or added up in a `counter`.
        """
        moments = list(at) if isinstance(at, Iterable) and not isinstance(at, str) else [at]
        if not moments or isinstance(at, Stratified):
            raise InputError(f"A pulse of {self.name} needs a time or a list of times as `at`.")
        times = tuple(self._of_parameters(moment, "the time of a pulse") for moment in moments)
        period = None if every is None else self._of_parameters(every, "the period of a pulse")

        if source is None:
            raise InputError(
                f"A pulse of {self.name} moves a share of a compartment, so needs one."
            )

        def one(start: Expr, end: Expr | None, moved: Term) -> Expr:
            origin = self._compartment(start).name
            _, goal, label = self._ends(start, end)
            part, number = self._own(moved, f"the pulse {label}"), len(self.pulses)
            people = named(f"@moved{number}", part * start)
            self.pulses.append(Pulse(origin, goal, part, times, period, people))
            return symbol(f"{PULSE}{number}")

        return each(one, [source, target, share], "The share of a pulse")

    def counter(
        self,
        name: str,
        start: Quantity = 0,
        description: str = "",
        *,
        of: Quantity = None,
        over: Over = None,
    ) -> Quantity:
        """A running number that is not people. It adds up `of`, and flows from or to None."""
        over = over or dimensions_of(start, of)
        count = self.compartment(name, start, description, species=COUNTER, over=over)
        if of is not None:
            self.flow(None, count, of)
        return count

    def supply(
        self, name: str, amount: Term, shares: Quantity, *, at_most: Quantity = None
    ) -> Quantity:
        """Divide `amount` between the levers `shares`. Returns what each gets, up to `at_most`.

        Shares that add up to more than 1 are divided by their sum. What is not used is lost.
        """
        if name in self.supplies or not isinstance(shares, Stratified | list | tuple):
            raise InputError(f"The supply {name} needs a new name, and a list of levers as shares.")
        place, dimensions = f"the supply {name}", dimensions_of(shares)
        levers = entries(shares, dimensions, place) if dimensions else list(shares)
        names, whole = tuple(self._lever(x).name for x in levers), self._own(amount, place)
        for_each = whole / maximum(total(levers), 1)
        given, wanted = [lever * for_each for lever in levers], None
        if at_most is not None:
            most = at_most if isinstance(at_most, list | tuple) else [at_most] * len(levers)
            most = entries(at_most, dimensions, place) if dimensions else most
            if len(most) != len(levers):
                raise InputError(f"The supply {name} needs an `at_most` for each of its levers.")
            wanted = tuple(self._own(term, place) for term in most)
            given = list(map(minimum, given, wanted))
        self.supplies[name] = Supply(names, whole, wanted)
        if dimensions:
            return self.define(name, Stratified(dimensions, given))
        return [self.define(f"{name}_{x}", part) for x, part in zip(names, given, strict=True)]

    def is_counting(self, flow: Flow) -> bool:
        """Whether `flow` changes a counter, and so moves nobody."""
        return self.compartments[flow.source or flow.target or ""].is_counter

    def _flow(self, per_person: bool, source: Any, target: Any, amount: Term) -> Expr:
        origin, goal, label = self._ends(source, target)
        wanted = None
        if origin is None and goal and self.compartments[goal].is_counter:
            amount, lumps = self._apart(amount, f"the counter {goal}")
            for pulse, lump in lumps:
                pulse.counted[goal] = pulse.counted.get(goal, 0) + lump
        rate = moved = self._own(amount, f"the flow {label}")
        if per_person:
            moved = rate * source
        elif origin:
            wanted, moved = rate, minimum(rate, source / EMPTYING)
            rate = minimum(wanted / maximum(source, 1e-100), 1 / EMPTYING)
        people = named(f"@flow{len(self.flows)}", moved)
        self.flows.append(Flow(origin, goal, rate, people, wanted))
        return people

    def _ends(self, source: Any, target: Any) -> tuple[str | None, str | None, str]:
        origin, goal = (None if x is None else self._compartment(x).name for x in (source, target))
        label = f"{origin or ''}→{goal or ''}"
        if origin == goal:
            raise InputError(f"The flow {label} of {self.name} must join two different places.")
        return origin, goal, label

    def _apart(self, term: Term, place: str) -> tuple[Expr, list[tuple[Pulse, Expr]]]:
        """What `term` adds per unit of time, and what it adds at once in each pulse."""
        expr = self._own(term, place, pulses=True)
        used = symbols_in(expr) if self.pulses else set()
        marks = {x: p for i, p in enumerate(self.pulses) if (x := symbol(f"{PULSE}{i}")) in used}
        lumps = []
        for mark, pulse in marks.items():
            factor = _factor(expr, mark)
            if factor is None or symbols_in(factor) & marks.keys():
                raise InputError(
                    f"In {place} of {self.name}: those whom a pulse moves can only be multiplied "
                    f"by a price or a weight, and added to other terms."
                )
            lumps.append((pulse, factor * pulse.people))
        return substitute([expr], dict.fromkeys(marks, 0))[0] if marks else expr, lumps


def _factor(expr: Expr, x: Expr) -> Expr | None:
    """The factor on `x` in `expr`, or None unless `expr` is linear in it."""
    factors, (expr,) = {x: as_expr(1)}, unrolled([expr])
    for part in walk([expr]):
        has = [arg in factors for arg in part.args]
        if not any(has):
            continue
        inner = [factors.get(arg, as_expr(0)) for arg in part.args]
        if part.op == "named":
            factors[part] = inner[0]
        elif part.op in ("add", "sub"):
            factors[part] = apply(part.op, *inner)
        elif part.op == "mul" and not all(has):
            factors[part] = inner[has[1]] * part.args[has[0]]
        elif part.op == "if_less" and not any(has[:2]):
            factors[part] = apply("if_less", *part.args[:2], *inner[2:])
        else:
            return None
    return factors[expr]
