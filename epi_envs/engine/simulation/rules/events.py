"""What happens at a moment: a pulse, a one-off cost, or a source that runs dry."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple

from epi_envs.engine.problem.equations import Equations
from epi_envs.engine.symbolic.expr import (
    Expr,
    as_expr,
    clip,
    maximum,
    minimum,
    substitute,
    symbol,
    total,
    where,
)
from epi_envs.engine.symbolic.jumps import NEVER, next_of

# A count within this share of the population of 0 is 0.
EMPTY = 1e-12
# A substep goes this far toward the moment at which a source would be empty, so as not to pass it.
_APPROACH = 0.999

# How many of so many people a pulse with this number and this share moves.
Mover = Callable[[int, Expr, Expr], Expr]


def next_pulses(equations: Equations, after: Expr) -> list[Expr]:
    """For each pulse, its first date beyond `after`."""
    return [
        reduce(minimum, [next_of(first, pulse.every, after) for first in pulse.at])
        for pulse in equations.pulses
    ]


def one_offs(equations: Equations) -> dict[str, Expr]:
    """By kind, the symbol that holds a step's one-off cost until its first substep has paid it."""
    return {kind: symbol(f"@one-off {kind}") for kind in equations.one_offs}


class Pulsed(NamedTuple):
    state: dict[Expr, Expr]
    # What they and any one-off add to each kind of cost, the objective and the infections.
    # The strata's accounts have what pulses add.
    lumps: dict[str, Expr]
    # The number, counted on from the flows', of a pulse whose share is not one, or 0.
    fault: Expr


def pulsed(equations: Equations, since: Expr, until: Expr, move: Mover) -> Pulsed:
    """The pulses dated beyond `since` and up to `until`, in their declared order."""
    state, fault = {x: x for x in equations.state}, as_expr(0)
    lumps = dict.fromkeys([*equations.cost_rates, "infections"], as_expr(0))
    dates = next_pulses(equations, since)
    for k, (pulse, date) in enumerate(zip(equations.pulses, dates, strict=True)):
        source, fires = symbol(pulse.source), until >= date
        share = where(fires, substitute([pulse.share], state)[0], 0)
        fault = where(abs(share - 0.5) > 0.5 + 1e-9, len(equations.flows) + k + 1, fault)
        people = move(k, state[source], clip(share, 0, 1))
        costs = pulse.costs | pulse.borne
        gains = [*costs.values(), *pulse.counted.values()]
        amounts = iter(substitute(gains, {**state, pulse.people: people}))
        for kind in costs:
            lumps[kind] = lumps.get(kind, 0) + where(fires, next(amounts), 0)
        for counter in pulse.counted:
            state[symbol(counter)] += where(fires, next(amounts), 0)
        state[source] -= people
        if pulse.target:
            state[symbol(pulse.target)] += people
        if equations.infects(pulse.source, pulse.target):
            lumps["infections"] += people
    for kind, owed in one_offs(equations).items():
        lumps[kind] += owed
    lumps["objective"] = equations.objective_of(lumps)
    return Pulsed(state, lumps, fault)


class Totals:
    """A flow of so many a day takes them all while its source lasts, and then only what arrives.

    `replaced` gives such flows in terms of a symbol for each source, which is 1 if the source had
    anyone at the start of the substep. `gates` gives these symbols in terms of the state.
    """

    def __init__(self, equations: Equations):
        self._equations, flows = equations, equations.model.flows
        self._sources = {k: str(flows[k].source) for k in equations.totals}
        self._gates = {name: symbol(f"@gate {name}") for name in self._sources.values()}
        self.replaced = {equations.flows[k]: self._people(k, ()) for k in equations.totals}
        self.gates = {
            gate: where(symbol(name) > EMPTY * equations.heads, 1, 0)
            for name, gate in self._gates.items()
        }

    def reaches(self, slopes: Mapping[Expr, Expr]) -> list[Expr]:
        """How long each source is sure to last, if it goes on falling as it does."""
        spans = []
        for name, gate in self._gates.items():
            fall = -gate * slopes[symbol(name)]
            drains = fall > 1 / NEVER**0.5
            spans.append(where(drains, _APPROACH * symbol(name) / where(drains, fall, 1), NEVER))
        return spans

    def _people(self, number: int, downstream: tuple[str, ...]) -> Expr:
        equations, source = self._equations, self._sources[number]
        if source in downstream:  # in a circle of empty sources, nobody goes round
            return as_expr(0)
        arriving = total(
            self._people(k, (*downstream, source)) if k in self._sources else equations.flows[k]
            for k, flow in enumerate(equations.model.flows)
            if flow.target == source
        )
        wanted = total(equations.totals[k] for k, name in self._sources.items() if name == source)
        served = minimum(arriving / maximum(wanted, EMPTY), 1)
        return equations.totals[number] * where(self._gates[source] > 0, 1, served)
