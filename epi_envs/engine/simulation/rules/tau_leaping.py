"""Tau-leaping: a leap moves whole people at random, and each flow's mean is what the ODE moved.

The means come from one or more substeps, so a large population follows the ODE. A leap is short
only as far as chance feeds back on itself within it.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import groupby

from epi_envs.engine.problem.equations import Equations
from epi_envs.engine.simulation import draws
from epi_envs.engine.symbolic.expr import (
    TIME,
    Expr,
    Term,
    as_expr,
    clip,
    floor,
    maximum,
    minimum,
    substitute,
    symbol,
    symbols_in,
    total,
    where,
)
from epi_envs.engine.symbolic.jumps import slope
from epi_envs.engine.symbolic.linear import dependents

# An outbreak of n people may gain rise·(n − offset) infections in a leap, by the line that allows
# the most. Few infected get short leaps, on which the chance of dying out depends.
_OFFSPRING = ((0.15, 0), (0.4, 3))
_NOBODY, _FEW = 1e-9, 5


class Leap:
    """The order of a model's draws, which does not depend on the order of its declaration.

    Flows are drawn downstream, each from those then in its source, so an arrival can leave again.
    Infections, and a flow that closes a circle, are `split`: one part is drawn before all others
    and one after, at the rate that chance has left. The variance is then nearly of second order.
    """

    def __init__(self, equations: Equations):
        self._equations, model = equations, equations.model
        infected, flows = set(model.names(role="infected")), model.flows
        self._counting = [k for k, flow in enumerate(flows) if model.is_counting(flow)]
        drawn = [k for k, flow in enumerate(flows) if not model.is_counting(flow)]
        self._infecting = [
            k for k in drawn if flows[k].target in infected and flows[k].source not in infected
        ]
        of_state = dependents(equations.rates, equations.state)
        self._split = [k for k in self._infecting if equations.rates[k] in of_state]
        turn = self._downstream([k for k in drawn if k not in self._split])
        rest = [k for k in drawn if k not in self._split]
        self._rest = sorted(rest, key=lambda k: (turn[flows[k].source], k in equations.totals))
        self.streams = len(flows) + len(self._split)

    def _downstream(self, numbers: Sequence[int]) -> dict[str | None, int]:
        """Each compartment's turn. The flows that would go against it are split."""
        model = self._equations.model
        leaving: dict[str | None, list[int]] = {name: [] for name in (None, *model.compartments)}
        for k in sorted(numbers, key=lambda k: model.flows[k].target or ""):
            leaving[model.flows[k].source].append(k)
        finished: dict[str | None, None] = {}
        for root in sorted(model.compartments):
            path = {} if root in finished else {root: iter(leaving[root])}
            while path:
                onward = next(path[next(reversed(path))], None)
                if onward is None:
                    finished[path.popitem()[0]] = None
                elif (target := model.flows[onward].target) in path:
                    self._split.append(onward)
                elif target and target not in finished:
                    path[target] = iter(leaving[target])
        return {name: i for i, name in enumerate([None, *reversed(finished)])}

    def ceilings(self) -> dict[Expr, Expr]:
        """People a unit of time, and how many of them a leap may hold."""
        equations, model = self._equations, self._equations.model
        found: dict[Expr, Expr] = {}

        def add(numbers: list[int], most: Expr) -> None:
            if numbers:
                people = total(equations.flows[k] for k in numbers)
                found[people] = minimum(most, found[people]) if people in found else most

        for names in equations.outbreaks:
            if model.compartments[names[0]].species == "human":
                size = maximum(total(map(symbol, names)), 1)
                most = reduce(maximum, [rise * (size - offset) for rise, offset in _OFFSPRING])
                add([k for k in self._infecting if model.flows[k].target in names], most)
        for name in model.compartments:
            add([k for k in self._split if model.flows[k].source == name], symbol(name) + 0.05)
        return found

    def drawn(
        self,
        origin: Sequence[Expr],
        means: Sequence[Expr],
        length: Expr,
        noise: Callable[[int], Expr],
    ) -> tuple[list[Expr], list[Expr]]:
        """The people that each flow moves, and the state that they leave.

        In `length` the ODE went from `origin` to the present state, and its flows moved `means`.
        """
        equations, flows = self._equations, self._equations.model.flows
        pools = _Pools(equations, origin, noise)
        offspring = dict(zip(self._split, self._offspring(length), strict=True))
        late = {}
        for k in self._split:
            source, target = flows[k].source, flows[k].target
            # Those who come late must still be there at the end.
            arriving = total(means[j] for j in self._split if flows[j].target == target)
            staying = minimum(symbol(str(target)) / maximum(arriving, _NOBODY), 0.5)
            early = (1 - staying) * means[k]
            early = minimum(early, pools.expected[source]) if source else early
            late[k] = means[k] - early
            pools.move(k, k, early, pools.share(source, early), offspring[k])
        for source, numbers in groupby(self._rest, key=lambda k: flows[k].source):
            pools.empty(source, {k: means[k] for k in numbers})

        rates = [equations.rates[k] for k in self._split]
        before, now = (self._at(x, rates, length) for x in (pools.expected, pools.present))
        for i, k in enumerate(self._split):
            share = pools.share(flows[k].source, late[k], before[i], now[i], 0.5 * length)
            pools.move(k, len(flows) + i, late[k], share, offspring[k])

        present, moved = pools.present, pools.moved
        if self._counting:
            counted = [equations.flows[k] for k in self._counting]
            nominal = [length] * len(counted)
            owed = [means[k] for k in self._counting]
            state = list((present | {name: symbol(name) for name in equations.counters}).values())
            realised = self.realised(counted, owed, nominal, origin, state, means, moved, length)
            for k, amount in zip(self._counting, realised, strict=True):
                moved[k] = amount
                name = str(flows[k].source or flows[k].target)
                present[name] += -amount if flows[k].source else amount
            present |= {name: maximum(present[name], 0) for name in equations.counters}
        return moved, list(present.values())

    def _offspring(self, length: Expr) -> list[Expr]:
        """How many more each one moved by a split flow draws after them, within half a leap."""
        equations, found = self._equations, []
        read = symbols_in(*(equations.flows[k] for k in self._split))
        for k in self._split:
            target = symbol(str(equations.model.flows[k].target))
            breeds = k in self._infecting and target in read
            found.append(slope(equations.flows[k], target) if breeds else as_expr(0))
        return [0.5 * length * rate for rate in self._at({}, found, length)]

    def realised(
        self,
        rates: Sequence[Expr],
        integrals: Sequence[Expr],
        nominal: Sequence[Expr],
        origin: Sequence[Expr],
        state: Sequence[Expr],
        means: Sequence[Expr],
        moved: Sequence[Expr],
        length: Expr,
    ) -> list[Expr]:
        """The ODE's `integrals` of `rates`, corrected for the people who did move."""
        equations = self._equations
        per_time = 1 / where(length > 0, length, 1)

        def midway(end: Sequence[Expr], people: Sequence[Expr]) -> list[Expr]:
            counts = {
                name: 0.5 * (first + last)
                for name, first, last in zip(equations.model.compartments, origin, end, strict=True)
            }
            flows = {
                flow: people[k] * per_time
                for k, flow in enumerate(equations.flows)
                if k not in self._counting
            }
            return self._at(counts, rates, length, flows)

        before, now = midway(equations.state, means), midway(state, moved)
        return list(map(followed, integrals, before, now, nominal))

    def _at(
        self,
        counts: Mapping[str, Expr],
        exprs: Sequence[Expr],
        length: Expr,
        flows: Mapping[Expr, Expr] = {},
    ) -> list[Expr]:
        given = {symbol(name): count for name, count in counts.items()}
        return substitute(exprs, {**given, **flows, TIME: TIME - 0.5 * length})


class _Pools:
    """Who is in each compartment as the draws go on, and how many would be on average."""

    def __init__(self, equations: Equations, origin: Sequence[Expr], noise: Callable[[int], Expr]):
        self._equations, self._noise = equations, noise
        self.present = dict(zip(equations.model.compartments, origin, strict=True))
        self.expected = dict(self.present)
        self.moved = [as_expr(0)] * len(equations.flows)
        # How many more than expected have come at any time of the leap, rather than at its start.
        self._surprise = dict.fromkeys(self.present, as_expr(0))

    def share(self, source: str | None, mean: Expr, *rates: Expr) -> Expr:
        """The chance of each in `source` to be among `mean`, `followed` if there are `rates`."""
        share = mean if source is None else mean / maximum(self.expected[source], _NOBODY)
        share = followed(share, *rates) if rates else share
        return share / draws.ENDLESS if source is None else share

    def move(self, k: int, stream: int, mean: Expr, share: Expr, offspring: Term = 0) -> Expr:
        flow, chance = self._equations.model.flows[k], self._noise(stream)
        pool = self.present[flow.source] if flow.source else as_expr(draws.ENDLESS)
        if k in self._equations.totals:
            people = minimum(floor(maximum(mean, 0) + chance), pool)
        else:
            people = draws.clustered(pool, share, as_expr(offspring), chance)
        if flow.source:
            self.present[flow.source] -= people
            self.expected[flow.source] -= mean
        if flow.target:
            self.present[flow.target] += people
            self.expected[flow.target] += mean
        self.moved[k] += people
        return people

    def empty(self, source: str | None, means: Mapping[int, Expr]) -> None:
        """Draw these flows out of `source`, which has had all its arrivals but the late ones."""
        factor = self._exposure(source, total(means.values())) if source else as_expr(1)
        gone = as_expr(0)
        pool = self.expected[source] if source else as_expr(draws.ENDLESS)
        for k, mean in means.items():
            people = self.move(k, k, mean, factor * mean / maximum(pool - gone, _NOBODY))
            gone += factor * mean if source else 0
            if target := self._equations.model.flows[k].target:
                self._surprise[target] += people - mean

    def _exposure(self, source: str, leaving: Expr) -> Expr:
        """The factor on the chance to leave, since an unexpected arrival has less time for it.

        It is 1 for a few people, where it could ask for more than there are.
        """
        expected, surprise = maximum(self.expected[source], 1), self._surprise[source]
        missed = 0.5 * (1 - leaving / expected) * clip(expected / _FEW - 1, 0, 1)
        return 1 - missed * surprise / maximum(self.present[source], 1)


def followed(mean: Expr, expected: Expr, realised: Expr, nominal: Term) -> Expr:
    """`mean`, which is about `nominal` times `expected`, had that been `realised` instead.

    It changes in proportion where it can, so that nothing comes of a rate that chance has ended.
    """
    if expected is realised:
        return mean
    twice = 2 * nominal * expected
    usable = abs(mean - twice) + _NOBODY**2 < abs(twice)
    in_proportion = mean / where(usable, expected, 1) * realised
    return where(usable, in_proportion, mean + nominal * (realised - expected))
