"""A whole declaration: what its flows cost, what they must keep to, and what is seen of them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from copy import copy
from numbers import Real
from typing import Any, get_args

from epi_envs.engine.problem.declaration.dynamics import Dynamics
from epi_envs.engine.problem.declaration.parts import (
    COMMON_REWARDS,
    DAYS_IN,
    Charge,
    Chart,
    Limit,
    Observed,
    Range,
    Report,
    Reward,
    Series,
    Source,
)
from epi_envs.engine.problem.declaration.quantities import Quantity
from epi_envs.engine.symbolic.expr import (
    TIME,
    Expr,
    Term,
    as_expr,
    named,
    total,
)
from epi_envs.engine.symbolic.expr.strata import dimensions_of, each, entries
from epi_envs.errors import InputError, unknown


class Model(Dynamics):
    """Collects a declaration. Each method returns an expression for use in later ones.

    Rates and costs are per `time_unit`. Costs, losses and burdens are totals over the population:
    the engine discounts them and divides by the starting number of humans. One that is given over
    strata is added up, and each stratum bears its own part.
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
        wtp_year: int | None = None,
        multi_discrete: bool = False,
    ):
        if time_unit not in DAYS_IN:
            raise unknown("time unit", time_unit, DAYS_IN)
        super().__init__(name, time_unit, currency)
        self.title, self.reference, self.health_unit = title or name, reference, health_unit
        # Whether its discrete actions are by default one choice for each lever.
        self.multi_discrete = multi_discrete
        self.limits: dict[str, Limit] = {}
        self.charts: dict[str, Chart] = {}
        self.reports: dict[str, Report] = {}
        # Series that data can be matched to, but that no policy observes.
        self.measures: dict[str, Report] = {}
        self.ranges: dict[str, Range] = {}
        self.rewards: dict[str, Reward] = {}
        self.observed: dict[str, Observed] = {}
        self.scenarios: dict[str, dict[str, Any]] = {}
        self.cost_rates = dict.fromkeys(("intervention", "illness", "health"), as_expr(0))
        self.one_offs: dict[str, Expr] = {}
        self.burdens = dict.fromkeys(("illness", "health"), as_expr(0))
        self.charges: list[Charge] = []
        self.signal: str | None = None
        # For an epidemic under way: the model as declared, and the factor on its transmission.
        self.resumes: Model | None = None
        self.infection_factor: str | None = None

        self.wtp: Expr = self.parameter(
            "wtp",
            wtp,
            f"{currency}/{health_unit}",
            wtp_source,
            "willingness to pay for health",
            year=wtp_year,
        )
        yearly = self.parameter("discount_rate", 0.03, "1/year", "assumed", "discount rate")
        self.discount: Expr = yearly * (DAYS_IN[time_unit] / 365)
        self.cost_growth: Expr = self.parameter(
            "cost_growth", 1, "1", "assumed", "rise in a programme's unit cost at full reach"
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> Model:
        return self

    def copy(self) -> Model:
        """One to which more can be declared, without changing this one."""
        twin = copy(self)
        kept = {n: copy(v) for n, v in vars(self).items() if isinstance(v, dict | list | set)}
        vars(twin).update(kept)
        return twin

    def share(self, lever: Quantity) -> Quantity:
        """How far `lever` is through its range, from 0 to 1."""

        def one(level: Expr) -> Expr:
            found = self._lever(level)
            return named(f"x_{found.name}", (level - found.low) / (found.high - found.low))

        return each(one, [lever])

    def markup(self, lever: Quantity) -> Quantity:
        """The factor on a programme's cost, since the last people are the dearest to reach."""
        return 1 + self.cost_growth * self.share(lever)

    def change(self, lever: Quantity) -> Quantity:
        """How far `lever` moved at the start of this step. For `one_off` and `at_step_end`."""
        return lever - each(lambda level: self._lever(level).previous, [lever])

    def costs(
        self, *, intervention: Quantity = 0, illness: Quantity = 0, health: Quantity = 0
    ) -> None:
        """Add to the money spent on levers, the money lost to illness and the health lost."""
        for kind, term in zip(self.cost_rates, (intervention, illness, health), strict=True):
            place = f"the {kind} cost"
            steady, lumps = self._apart(self._charged(term, "running", kind, place), place)
            self.cost_rates[kind] += steady
            for pulse, lump in lumps:
                pulse.costs[kind] = pulse.costs.get(kind, 0) + lump

    def one_off(
        self, *, intervention: Quantity = 0, illness: Quantity = 0, health: Quantity = 0
    ) -> None:
        """Add totals that are charged once as each step begins, such as a price on a `change`."""
        for kind, term in zip(self.cost_rates, (intervention, illness, health), strict=True):
            lump = self._charged(term, "opening", kind, f"the one-off {kind} cost")
            if lump is not as_expr(0):
                self.one_offs[kind] = self.one_offs.get(kind, 0) + lump

    def burden(self, *, illness: Quantity = 0, health: Quantity = 0) -> None:
        """Add to what those now infected would still cost, discounted, if left alone."""
        for kind, term in (("illness", illness), ("health", health)):
            self.burdens[kind] += self._charged(term, "outstanding", kind, f"the {kind} burden")

    def vary(
        self,
        parameter: Quantity,
        low: float | None = None,
        high: float | None = None,
        source: Source = "assumed",
        note: str = "",
        *,
        by: float | None = None,
    ) -> None:
        """Give a price or health weight a range, which only the sensitivity analysis uses.

        It runs from `low` to `high`, or `by` a share of the value to either side.
        """
        for expr in entries(parameter, dimensions_of(parameter), "`vary`"):
            found = self.parameters.get(expr.value) if isinstance(expr, Expr) else None
            if found is None or found.switch or found.formula is not None:
                raise InputError(f"`vary` takes a parameter that is not derived, not {expr!r}.")
            if by is not None:
                ends = sorted(float(f"{found.value * (1 + side):.12g}") for side in (-by, by))
                low, high = max(ends[0], found.low), min(ends[1], found.high)
            if not (isinstance(low, Real) and isinstance(high, Real)):
                raise InputError(f"The range of {found.name} needs two numbers, or `by`.")
            low, high = float(low), float(high)
            if not low <= found.value <= high < math.inf:
                raise InputError(f"The range of {found.name} must hold its value, {found.value:g}.")
            if source not in get_args(Source):
                raise unknown(f"source of the range of {found.name}", source, get_args(Source))
            self.ranges[found.name] = Range(low, high, source, note)

    def limit(self, name: str, value: Quantity, at_most: Quantity, description: str = "") -> None:
        """`value` must never be over `at_most`, as patients must not be over the beds."""
        for part, *terms in self._new_parts("limit", self.limits, name, value, at_most):
            level, most = (self._own(term, f"the limit {name}") for term in terms)
            about = part.described(description) or part.name
            self.limits[part.name] = Limit(
                **vars(part), value=level, at_most=most, description=about
            )

    def report(
        self,
        name: str,
        description: str = "",
        *,
        new: Quantity = None,
        present: Quantity = None,
        among: Quantity = None,
        capacity: Quantity = None,
        observed: bool = True,
    ) -> None:
        """A series that surveillance shows: a flow's `new` people in each step, or those `present`.

        It is seen as a share of the people it is `among`, and as a load if it has a `capacity`.
        One that is not `observed` reaches no policy, and serves only to match data.
        """
        if (new is None) == (present is None):
            raise InputError(f"The report {name} takes either a flow as `new`, or `present`.")
        if name == "reported":
            raise InputError("'reported' is the sum of the first report. Choose another name.")
        if capacity is not None and new is not None:
            raise InputError(f"The report {name} can have a capacity only for those `present`.")
        terms = present if new is None else new, among, capacity
        taken = self.reports | self.measures
        for part, value, *sizes in self._new_parts("report", taken, name, *terms):
            place = f"the report {name}"
            size, room = (None if x is None else self._of_parameters(x, place) for x in sizes)
            (self.reports if observed else self.measures)[part.name] = Report(
                **vars(part), value=self._own(value, place), is_flow=new is not None, size=size,
                capacity=room, description=part.described(description or name),
            )  # fmt: skip

    def reward(
        self, name: str, description: str = "", *, at_step_end: Term = 0, per_time: Term = 0
    ) -> None:
        """A reward of the model's own: `at_step_end`, plus `per_time` discounted over the step."""
        if name in (*COMMON_REWARDS, *self.rewards):
            raise InputError(f"{self.name} already has a reward {name!r}. Choose another name.")
        terms = (self._own(term, f"the reward {name}") for term in (at_step_end, per_time))
        self.rewards[name] = Reward(description, *terms)

    def observe(
        self, name: str, value: Quantity, low: float = 0, high: float = 1, *, signal: bool = False
    ) -> None:
        """Add `value`, clipped, to the observation. The threshold rule watches the `signal`."""
        if not -math.inf < low < high < math.inf:
            raise InputError(f"The observation {name} needs finite bounds with low < high.")
        if signal:
            value, self.signal = self._own(value, f"the signal {name}"), name
        for part, term in self._parts(name, (), value)[0]:
            seen = self._own(term, f"the observation {name}")
            self.observed[part.name] = Observed(seen, low, high, group=name, stratum=part.stratum)

    def chart(
        self,
        title: str,
        value: Quantity,
        unit: str = "people",
        *,
        against: Mapping[str, Term] | None = None,
        stacked: bool = False,
    ) -> None:
        """Have the report and `render` draw `value` over time: by stratum, or a dict by label."""
        if not isinstance(value, Mapping):
            value = {part.label or title: term for part, term in self._parts(title, (), value)[0]}
        series, marks = (
            {str(label): self._own(term, f"the chart {title}") for label, term in lines.items()}
            for lines in (value, against or {})
        )
        self.charts[title] = Chart(series, unit, marks, stacked)

    def scenario(self, name: str, **contents: Any) -> None:
        """Add a scenario, with the keys of a scenario file. Every model needs a `default`."""
        self.scenarios[name] = contents

    def as_series(self, name: str) -> Series:
        """The declared series, or a constant one that stands for the parameter `name`."""
        if name in self.time_series:
            return self.time_series[name]
        p = self.parameters[name]
        return Series(
            name, (0,), (p.value,), p.unit, p.source, p.description, False, None, p.low, p.high
        )

    def _charged(self, term: Quantity, when: str, kind: str, place: str) -> Expr:
        """The total of `term` over any strata, of which each one's part is noted."""
        terms, running = [], when == "running"
        for part, entry in self._parts(place, (), term)[0]:
            terms.append(self._own(entry, place, pulses=running))
            steady, lumps = self._apart(terms[-1], place)
            by_pulse = {id(pulse): lump for pulse, lump in lumps}
            amounts: dict[str | int, Expr] = {when: steady}
            amounts |= {k: by_pulse[id(p)] for k, p in enumerate(self.pulses) if id(p) in by_pulse}
            self.charges += [
                Charge(moment, kind, amount, stratum=part.stratum)
                for moment, amount in amounts.items()
                if amount is not as_expr(0)
            ]
        return total(terms) if len(terms) > 1 else terms[0]

    def _new_parts(self, kind: str, taken: dict[str, Any], name: str, *given: Any) -> list[Any]:
        """The strata of a limit or report, whose names are apart from those of the quantities."""
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"{name!r} cannot name a {kind}. Use letters, digits and underscores.")
        parts = self._parts(name, dimensions_of(given[0]), *given)[0]
        names = {name, *(part.name for part, *_ in parts)}
        if any(names & {other.name, other.group} for other in taken.values()):
            raise InputError(f"{self.name} already has a {kind} {name!r}. Choose another name.")
        return parts
