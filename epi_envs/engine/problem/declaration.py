"""A disease, declared once: compartments, parameters, levers, flows and costs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, get_args

from epi_envs.engine.symbolic.expr import (
    TIME,
    Expr,
    Term,
    as_expr,
    named,
    symbol,
    symbols_in,
    total,
)
from epi_envs.errors import InputError, unknown

Source = Literal["published", "fitted", "cited", "assumed"]
Role = Literal["susceptible", "infected", "other"]

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365 / 12, "year": 365.0}
COMMON_REWARDS = ("net-cost", "vector")


@dataclass(frozen=True)
class Compartment:
    name: str
    description: str
    role: Role
    species: str

    @property
    def start(self) -> str:
        """The name of the parameter that holds its starting head count."""
        return f"initial_{self.name}"


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float
    unit: str
    source: Source
    description: str
    low: float = 0.0
    high: float = math.inf
    positive: bool = False
    switch: bool = False
    external: bool = False
    scales: bool = False


@dataclass(frozen=True)
class Lever:
    name: str
    unit: str
    description: str

    @property
    def low(self) -> Expr:
        return symbol(f"@low:{self.name}")

    @property
    def high(self) -> Expr:
        return symbol(f"@high:{self.name}")

    @property
    def previous(self) -> Expr:
        return symbol(f"@previous:{self.name}")


@dataclass(frozen=True)
class Flow:
    """`rate` is per person of `source`, or in people where there is no source."""

    source: str | None
    target: str | None
    rate: Expr
    people: Expr


@dataclass(frozen=True)
class Reward:
    description: str
    at_step_end: Expr
    per_time: Expr


@dataclass(frozen=True)
class Observed:
    value: Expr
    low: float
    high: float


class Model:
    """Collects a declaration. Each method returns an expression for use in later ones.

    Rates and costs are per `time_unit`. Costs, losses and burdens are totals over the population:
    the engine discounts them and divides by the starting number of humans.
    """

    time = TIME

    def __init__(
        self,
        name: str,
        *,
        time_unit: str,
        health_unit: str,
        wtp: float,
        title: str = "",
        reference: str = "",
        currency: str = "$",
        wtp_source: Source = "assumed",
    ):
        if time_unit not in DAYS_IN:
            raise unknown("time unit", time_unit, DAYS_IN)
        self.name, self.title, self.reference = name, title or name, reference
        self.time_unit, self.health_unit, self.currency = time_unit, health_unit, currency
        self.compartments: dict[str, Compartment] = {}
        self.parameters: dict[str, Parameter] = {}
        self.levers: dict[str, Lever] = {}
        self.flows: list[Flow] = []
        self.definitions: dict[str, Expr] = {}
        self.described: dict[str, str] = {}
        self.rewards: dict[str, Reward] = {}
        self.observed: dict[str, Observed] = {}
        self.scenarios: dict[str, dict[str, Any]] = {}
        self.cost_rates = dict.fromkeys(("intervention", "illness", "health"), as_expr(0))
        self.burdens = dict.fromkeys(("illness", "health"), as_expr(0))
        self.signal: str | None = None

        self.wtp = self.parameter(
            "wtp", wtp, f"{currency}/{health_unit}", wtp_source, "willingness to pay for health"
        )
        yearly = self.parameter("discount_rate", 0.03, "1/year", "assumed", "discount rate")
        self.discount = yearly * (DAYS_IN[time_unit] / 365)
        self._cost_growth = self.parameter(
            "cost_growth", 1, "1", "assumed", "rise in a programme's unit cost at full reach"
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> Model:
        return self

    def compartment(
        self,
        name: str,
        start: float,
        description: str = "",
        *,
        role: Role = "other",
        species: str = "human",
        source: Source = "assumed",
    ) -> Expr:
        """A head count, which starts at the new parameter `initial_<name>`."""
        self._claim(name)
        if role not in get_args(Role):
            raise unknown(f"role of compartment {name}", role, get_args(Role))
        compartment = Compartment(name, description or name, role, species)
        unit = "people" if species == "human" else "individuals"
        about = f"{compartment.description} at the start"
        self.parameter(compartment.start, start, unit, source, about, scales=True)
        self.compartments[name] = compartment
        return symbol(name)

    def parameter(
        self,
        name: str,
        value: float,
        unit: str,
        source: Source = "assumed",
        description: str = "",
        *,
        low: float = 0.0,
        high: float = math.inf,
        positive: bool = False,
        switch: bool = False,
        external: bool = False,
        scales: bool = False,
    ) -> Expr:
        """A number that scenarios and users can change, between `low` and `high`.

        `positive` rules out 0, as for a duration. A `switch` is 0 or 1 and is compiled in. An
        `external` one (importation, season) is 0 when R0 is computed. One that `scales` grows
        in proportion to the population.
        """
        self._claim(name)
        if source not in get_args(Source):
            raise unknown(f"source of parameter {name}", source, get_args(Source))
        high = 1.0 if switch else high
        number = isinstance(value, Real) and math.isfinite(value)
        if not number or not low <= value <= high:
            raise InputError(
                f"Parameter {name} of {self.name} must be a finite number from {low:g} to "
                f"{high:g}, but is {value!r}. Correct it, or declare other `low` and `high`."
            )
        self.parameters[name] = Parameter(
            name, float(value), unit, source, description or name, low, high,
            positive, switch, external, scales,
        )  # fmt: skip
        return symbol(name)

    def starting(self, *compartments: Expr) -> Expr:
        """The starting head count of these compartments together."""
        return total(symbol(self._compartment(each).start) for each in compartments)

    def lever(self, name: str, unit: str, description: str = "") -> Expr:
        """An intervention. The scenario gives its levels; the lowest is doing nothing."""
        self._claim(name)
        self.levers[name] = Lever(name, unit, description or name)
        return symbol(name)

    def share(self, lever: Expr) -> Expr:
        """How far `lever` is through its range, from 0 to 1."""
        found = self._lever(lever)
        return named(f"x_{found.name}", (lever - found.low) / (found.high - found.low))

    def markup(self, lever: Expr) -> Expr:
        """The factor on a programme's cost, since the last people are the dearest to reach."""
        return 1 + self._cost_growth * self.share(lever)

    def change(self, lever: Expr) -> Expr:
        """How far `lever` moved at the start of this step. Only step-end rewards can use it."""
        return lever - self._lever(lever).previous

    def define(self, name: str, value: Term, described_as: str = "") -> Expr:
        """Name a quantity. Generated equations print it once, or only `described_as` if given."""
        self._claim(name)
        self.definitions[name] = named(name, self._own(value, name))
        if described_as:
            self.described[name] = described_as
        return self.definitions[name]

    def flow(self, source: Expr | None, target: Expr | None, rate: Term) -> Expr:
        """Move people at `rate` per person of `source`. Returns the people moved per unit time.

        With no `target` they leave the model. With no `source` they enter it, `rate` in all.
        """
        ends = [None if end is None else self._compartment(end).name for end in (source, target)]
        label = f"{ends[0] or ''}→{ends[1] or ''}"
        if ends[0] == ends[1]:
            raise InputError(f"The flow {label} of {self.name} must join two different places.")
        per_person = self._own(rate, f"the flow {label}")
        moved = per_person if source is None else per_person * source
        people = named(f"@flow{len(self.flows)}", moved)
        self.flows.append(Flow(ends[0], ends[1], per_person, people))
        return people

    def costs(self, *, intervention: Term = 0, illness: Term = 0, health: Term = 0) -> None:
        """Add to the money spent on levers, the money lost to illness and the health lost."""
        for kind, term in (
            ("intervention", intervention),
            ("illness", illness),
            ("health", health),
        ):
            self.cost_rates[kind] += self._own(term, f"the {kind} cost")

    def burden(self, *, illness: Term = 0, health: Term = 0) -> None:
        """Add to what those now infected would still cost, discounted, if left alone."""
        for kind, term in (("illness", illness), ("health", health)):
            self.burdens[kind] += self._own(term, f"the {kind} burden")

    def reward(
        self, name: str, description: str = "", *, at_step_end: Term = 0, per_time: Term = 0
    ) -> None:
        """A reward of the model's own: `at_step_end`, plus `per_time` discounted over the step."""
        if name in (*COMMON_REWARDS, *self.rewards):
            raise InputError(f"{self.name} already has a reward {name!r}. Choose another name.")
        terms = (self._own(term, f"the reward {name}") for term in (at_step_end, per_time))
        self.rewards[name] = Reward(description, *terms)

    def observe(
        self, name: str, value: Term, low: float = 0, high: float = 1, *, signal: bool = False
    ) -> None:
        """Add `value`, clipped, to the observation. The threshold rule watches the `signal`."""
        if not -math.inf < low < high < math.inf:
            raise InputError(f"The observation {name} needs finite bounds with low < high.")
        self.observed[name] = Observed(self._own(value, f"the observation {name}"), low, high)
        if signal:
            self.signal = name

    def scenario(self, name: str, **contents: Any) -> None:
        """Add a scenario, with the keys of a scenario file. Every model needs a `default`."""
        self.scenarios[name] = contents

    def names(self, *, role: Role | None = None, species: str | None = None) -> list[str]:
        """The compartments with this role and of this species."""
        return [
            name
            for name, compartment in self.compartments.items()
            if role in (None, compartment.role) and species in (None, compartment.species)
        ]

    def _claim(self, name: str) -> None:
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(
                f"{name!r} cannot be a name in {self.name}. Use letters, digits and underscores."
            )
        taken = (self.compartments, self.parameters, self.levers, self.definitions)
        if name in ("population", "time") or any(name in names for names in taken):
            raise InputError(f"The name {name!r} is already in use in {self.name}. Choose another.")

    def _compartment(self, expr: Expr) -> Compartment:
        if not (isinstance(expr, Expr) and expr.op == "symbol" and expr.value in self.compartments):
            raise InputError(
                f"{expr!r} is not a compartment of {self.name}. Pass what `compartment` returned, "
                f"or None for a flow's end outside the model."
            )
        return self.compartments[expr.value]

    def _lever(self, expr: Expr) -> Lever:
        if not (isinstance(expr, Expr) and expr.op == "symbol" and expr.value in self.levers):
            raise InputError(f"{expr!r} is not a lever of {self.name}. Pass what `lever` returned.")
        return self.levers[expr.value]

    def _own(self, term: Term, place: str) -> Expr:
        try:
            expr = as_expr(term)
        except InputError as error:
            raise InputError(f"In {place} of {self.name}: {error}") from None
        declared = (self.compartments, self.parameters, self.levers)
        for name in sorted(used.value for used in symbols_in(expr)):
            if not name.startswith("@") and not any(name in names for names in declared):
                raise InputError(f"In {place}, {name} belongs to another model than {self.name}.")
        return expr
