"""A model's equations and objective under one scenario's switches, lever ranges and reward.

The kernel and every solver read this one object, so they cannot drift onto different problems.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from hashlib import sha256
from typing import TypeVar

from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.accounts import accounts
from epi_envs.engine.problem.declaration import TIME, Model, Pulse
from epi_envs.engine.symbolic.expr import (
    Expr,
    Term,
    as_expr,
    flatten,
    named,
    substitute,
    symbol,
    total,
    unrolled,
)

_Key = TypeVar("_Key")


class Equations:
    """Expressions in the symbols `state`, `levers`, `previous`, `parameters` and `TIME`.

    An episode's objective, to be made small, is the sum of
    - the integral of `running_cost`, discounted at the rate `discount`;
    - `opening_cost` at the start of each step, and what pulses cost, both discounted;
    - `step_cost` at the end of each step, not discounted;
    - `terminal_cost`, discounted, at the horizon, less its value at the start.
    It is the net cost per head, or minus the return under a reward of the model's own.
    Where costs are declared by stratum, `accounts[dimension][label]` has that stratum's part.
    With a `world_horizon`, the flows are those of a world, whose keys are further `parameters`.
    `TIME` counts from an episode's start, when the declaration's clock reads `start_time`.
    """

    def __init__(
        self,
        model: Model,
        constants: Mapping[Expr, Term],
        reward: str,
        world_horizon: float | None = None,
        start_time: float = 0.0,
    ):
        self.model, self._constants, self._start_time = model, dict(constants), start_time
        if start_time:
            later = {TIME: TIME + start_time}
            moved = substitute([as_expr(x) for x in constants.values()], later)
            self._constants = {**dict(zip(constants, moved, strict=True)), **later}
        self._in_flows, self._factors = self._constants, [as_expr(1)] * len(model.flows)
        self.state = [symbol(name) for name in model.compartments]
        self.levers = [symbol(name) for name in model.levers]
        self.previous = [lever.previous for lever in model.levers.values()]
        self.parameters = [symbol(p.name) for p in model.parameters.values() if not p.switch]
        self.discount = model.discount
        self.start = [symbol(c.start) for c in model.compartments.values()]
        self.heads = total(
            symbol(model.compartments[n].start) for n in model.names(species="human")
        )
        self.infected = total(map(symbol, model.names(role="infected", species="human")))

        if world_horizon is not None or model.infection_factor:
            self._enter_world(world_horizon)
        rates = substitute([flow.rate for flow in model.flows], self._in_flows)
        self.rates = [factor * rate for factor, rate in zip(self._factors, rates, strict=True)]
        self.flows = self.bind([flow.people for flow in model.flows])
        self.derivative = self.net_change(self.flows)
        self.cost_rates = self._bind_each(model.cost_rates)
        self.one_offs = self._bind_each(model.one_offs)
        self.burdens = self._bind_each(model.burdens)
        self.accounts = accounts(model, self.bind)
        self.accounts_by_key = {x.key: x for its in self.accounts.values() for x in its.values()}

        self.counters = model.counters
        # By its place in `flows`, the number that each flow of so many people a day asks for.
        self.totals = {
            k: self._factors[k] * substitute([flow.total], self._in_flows)[0]
            for k, flow in enumerate(model.flows)
            if flow.total is not None and flow.source
        }
        self.pulses = [self._bind_pulse(k, pulse) for k, pulse in enumerate(model.pulses)]
        # Each limit's value and bound.
        self.limits = {
            name: tuple(self.bind([limit.value, limit.at_most]))
            for name, limit in model.limits.items()
        }

        self.own_reward = reward in model.rewards
        self.running_cost = self.net_cost(**self.cost_rates) / self.heads
        self.terminal_cost = self.net_cost(0, **self.burdens) / self.heads
        self.opening_cost, self.step_cost = self.objective_of(self.one_offs), as_expr(0)
        if self.own_reward:
            own = model.rewards[reward]
            self.running_cost, self.step_cost = self.bind([-own.per_time, -own.at_step_end])
            self.terminal_cost = as_expr(0)

    def bind(self, declared: Sequence[Expr]) -> list[Expr]:
        """Expressions of the declaration, with the switches and lever ranges filled in."""
        return substitute(declared, self._constants)

    def net_cost(self, intervention: Term, illness: Term, health: Term) -> Expr:
        return self.model.wtp * health + illness + intervention

    def objective_of(self, lumps: Mapping[str, Expr]) -> Expr:
        """What totals by kind of cost add to the objective. A model's own reward has none."""
        net_cost = self.net_cost(*(lumps.get(kind, 0) for kind in self.cost_rates))
        return as_expr(0) if self.own_reward or not lumps else net_cost / self.heads

    def net_change(self, flows: Sequence[Expr]) -> list[Expr]:
        """What each compartment gains from `flows`, which has one amount for each declared flow."""
        change = dict.fromkeys(self.model.compartments, as_expr(0))
        pairs = list(zip(self.model.flows, flows, strict=True))
        for flow, people in pairs:
            if flow.target:
                change[flow.target] += people
        for flow, people in pairs:
            if flow.source:
                change[flow.source] -= people
        return list(change.values())

    def infections(self, flows: Sequence[Expr]) -> Expr:
        """The part of `flows` that infects susceptible humans."""
        pairs = zip(self.model.flows, flows, strict=True)
        return total(people for flow, people in pairs if self.infects(flow.source, flow.target))

    @cached_property
    def infections_ending(self) -> Expr:
        """The rate at which humans stop being infected."""
        infected = self.model.names(role="infected", species="human")
        pairs = zip(self.model.flows, self.flows, strict=True)
        return total(x for f, x in pairs if f.source in infected and f.target not in infected)

    def infects(self, source: str | None, target: str | None) -> bool:
        if source is None or target is None:
            return False
        start, end = self.model.compartments[source], self.model.compartments[target]
        return (start.role, start.species, end.role) == ("susceptible", "human", "infected")

    @cached_property
    def outbreaks(self) -> list[list[str]]:
        """The infected compartments, in the groups that flows join: a strain, a band, a species."""
        groups = {name: [name] for name in self.model.names(role="infected")}
        for flow in self.model.flows:
            if flow.source in groups and flow.target in groups:
                joined = list(dict.fromkeys(groups[flow.source] + groups[flow.target]))
                groups |= dict.fromkeys(joined, joined)
        return [group for name, group in groups.items() if group[0] == name]

    @cached_property
    def fingerprint(self) -> str:
        """Changes whenever the dynamics, the objective or the order of the symbols does."""
        roots = [
            *self.state, *self.levers, *self.parameters, *self.derivative, *self.flows,
            *self.cost_rates.values(), *self.burdens.values(), self.infected, self.heads,
            self.infections(self.flows), self.running_cost, self.step_cost, self.terminal_cost,
            self.discount,
        ]  # fmt: skip
        roots += [*self.totals.values(), *(x for limit in self.limits.values() for x in limit)]
        roots += map(symbol, [*self.counters, *self.one_offs])
        roots += self.one_offs.values()
        for pulse in self.pulses:
            roots += map(symbol, [pulse.source, pulse.target or "", *pulse.costs, *pulse.counted])
            roots += [pulse.share, *pulse.at, as_expr(0) if pulse.every is None else pulse.every]
            roots += [*pulse.costs.values(), *pulse.counted.values()]
        for key, own in self.accounts_by_key.items():
            roots += [symbol(key), own.running, own.opening, own.outstanding, *own.pulses.values()]
        return sha256(repr(flatten(unrolled(roots))).encode()).hexdigest()

    def _enter_world(self, horizon: float | None) -> None:
        """Whatever reads a flow gets the true one. Whatever else reads a lever gets its level."""
        model = self.model
        on_infection = symbol(model.infection_factor) if model.infection_factor else as_expr(1)
        if horizon is not None:
            self.parameters += map(symbol, worlds.parameters(model))
            levels = worlds.effective_levels(model, horizon)
            # A world keeps to the episode's clock.
            timeless = {x: value for x, value in self._constants.items() if x is not TIME}
            seen = substitute(list(levels.values()), timeless)
            self._in_flows = self._constants | dict(zip(levels, seen, strict=True))
            on_infection *= worlds.transmission(horizon)
        self._factors = [
            on_infection if self.infects(flow.source, flow.target) else as_expr(1)
            for flow in model.flows
        ]
        moves = [
            (flow.people, factor) for flow, factor in zip(model.flows, self._factors, strict=True)
        ]
        # In the declared order, since a flow may read those before it.
        for people, factor in [*moves, *((pulse.people, as_expr(1)) for pulse in model.pulses)]:
            true = named(people.value, factor * substitute(people.args, self._in_flows)[0])
            self._constants[people] = self._in_flows[people] = true

    def _bind_pulse(self, number: int, pulse: Pulse) -> Pulse:
        share, people, *at = substitute([pulse.share, pulse.people, *pulse.at], self._in_flows)
        at = [moment - self._start_time for moment in at] if self._start_time else at
        every = None if pulse.every is None else self.bind([pulse.every])[0]
        costs, counted = self._bind_each(pulse.costs), self._bind_each(pulse.counted)
        borne = {k: x.pulses[number] for k, x in self.accounts_by_key.items() if number in x.pulses}
        ends = pulse.source, pulse.target
        return Pulse(*ends, share, tuple(at), every, people, costs, counted, borne)

    def _bind_each(self, declared: Mapping[_Key, Expr]) -> dict[_Key, Expr]:
        return dict(zip(declared, self.bind(list(declared.values())), strict=True))
