"""A model's equations and objective under one scenario's switches, lever ranges and reward.

The kernel and every solver read this one object, so they cannot drift onto different problems.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from hashlib import sha256

from epi_envs.engine.problem.declaration import TIME, Model
from epi_envs.engine.symbolic.expr import (
    Expr,
    Term,
    as_expr,
    flatten,
    maximum,
    substitute,
    symbol,
    total,
)
from epi_envs.engine.symbolic.linear import combinations, combined, dependents
from epi_envs.engine.symbolic.runge_kutta import FOURTH_ORDER, runge_kutta


class Equations:
    """Expressions in the symbols `state`, `levers`, `previous`, `parameters` and `TIME`.

    An episode's objective, to be made small, is the sum of
    - the integral of `running_cost`, discounted at the rate `discount`;
    - `step_cost` at the end of each step, not discounted;
    - `terminal_cost`, discounted, at the horizon, less its value at the start.
    It is the net cost per head, or minus the return under a reward of the model's own.
    """

    def __init__(self, model: Model, constants: Mapping[Expr, float], reward: str):
        self.model, self._constants = model, constants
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

        self.rates = self.bind([flow.rate for flow in model.flows])
        self.flows = self.bind([flow.people for flow in model.flows])
        self.derivative = self.net_change(self.flows)
        self.cost_rates = self._bind_each(model.cost_rates)
        self.burdens = self._bind_each(model.burdens)

        self.own_reward = reward in model.rewards
        self.running_cost = self.net_cost(**self.cost_rates) / self.heads
        self.terminal_cost = self.net_cost(0, **self.burdens) / self.heads
        self.step_cost = as_expr(0)
        if self.own_reward:
            own = model.rewards[reward]
            self.running_cost, self.step_cost = self.bind([-own.per_time, -own.at_step_end])
            self.terminal_cost = as_expr(0)

    def bind(self, declared: Sequence[Expr]) -> list[Expr]:
        """Expressions of the declaration, with the switches and lever ranges filled in."""
        return substitute(declared, self._constants)

    def net_cost(self, intervention: Term, illness: Term, health: Term) -> Expr:
        return self.model.wtp * health + illness + intervention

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
        susceptible = self.model.names(role="susceptible", species="human")
        infected = self.model.names(role="infected")
        return total(
            people
            for flow, people in zip(self.model.flows, flows, strict=True)
            if flow.source in susceptible and flow.target in infected
        )

    @cached_property
    def fastest_exit(self) -> Expr:
        """The highest rate per person at which any compartment empties: the stiffness."""
        exits: dict[str, Expr] = {}
        for flow, rate in zip(self.model.flows, self.rates, strict=True):
            if flow.source:
                exits[flow.source] = rate + exits.get(flow.source, 0)
        moving = dependents(exits.values(), [*self.state, TIME])
        fastest = self.discount
        # The constant rates go first, so that a kernel can compare them once a step.
        for rate in sorted(exits.values(), key=moving.__contains__):
            fastest = maximum(rate, fastest)
        return fastest

    @cached_property
    def growth(self) -> Expr:
        """How fast the number of infected humans changes, relative to itself."""
        change = dict(zip(self.model.compartments, self.derivative, strict=True))
        names = self.model.names(role="infected", species="human")
        slopes = map(combined, combinations([change[n] for n in names], [*self.state, TIME]))
        return abs(total(slopes)) / maximum(self.infected, 1e-12 * self.heads)

    @cached_property
    def fingerprint(self) -> str:
        """Changes whenever the dynamics, the objective or the order of the symbols does."""
        roots = [
            *self.state, *self.levers, *self.parameters, *self.derivative, *self.flows,
            *self.cost_rates.values(), *self.burdens.values(), self.infected, self.heads,
            self.infections(self.flows), self.running_cost, self.step_cost, self.terminal_cost,
            self.discount,
        ]  # fmt: skip
        return sha256(repr(flatten(roots)).encode()).hexdigest()

    def runge_kutta(
        self, length: Expr, weight: Expr, discounted: Sequence[Expr], plain: Sequence[Expr] = ()
    ) -> tuple[list[Expr], Expr, list[Expr]]:
        """One classical RK4 step of `length` from `state` and `TIME`, at discount factor `weight`.

        Returns the new state, the new discount factor, and the step's integrals of `discounted`
        and then of `plain`.
        """
        slopes = dict(zip(self.state, self.derivative, strict=True))
        slopes[weight] = -self.discount * weight
        after, integrals = runge_kutta(FOURTH_ORDER, slopes, length, weight, discounted, plain)
        return [after[x] for x in self.state], after[weight], integrals

    def _bind_each(self, declared: Mapping[str, Expr]) -> dict[str, Expr]:
        return dict(zip(declared, self.bind(list(declared.values())), strict=True))
