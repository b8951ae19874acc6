"""The named quantities of a declaration: compartments, parameters, series and levers."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import product
from numbers import Real
from typing import Any, get_args

import numpy as np

from epi_envs.engine.problem.declaration.parts import (
    Compartment,
    Lever,
    Parameter,
    Part,
    Role,
    Series,
    Source,
    part_name,
    suffix,
)
from epi_envs.engine.problem.declaration.series import points
from epi_envs.engine.symbolic.expr import (
    Condition,
    Expr,
    as_expr,
    evaluate,
    named,
    substitute,
    symbol,
    symbols_in,
    total,
    walk,
)
from epi_envs.engine.symbolic.expr.strata import (
    Dimensions,
    Strata,
    Stratified,
    dimensions_of,
    each,
    entries,
)
from epi_envs.errors import InputError, unknown

# A number, an expression, or one for each stratum.
Quantity = Any
Over = Strata | Iterable[Strata] | None
PULSE = "@pulse"
# Building takes about a second for 100 compartments, or for 10,000 entries of a matrix. A model
# beyond these would take many minutes, and gigabytes.
MAX_LABELS, MAX_COMPARTMENTS, MAX_LEVERS, MAX_PARAMETERS = 500, 10_000, 2_000, 100_000


class Quantities:
    """The part of a `Model` that gives names their meaning."""

    def __init__(self, name: str, time_unit: str, currency: str):
        self.name, self.time_unit, self.currency = name, time_unit, currency
        self.compartments: dict[str, Compartment] = {}
        self.parameters: dict[str, Parameter] = {}
        self.derived: dict[str, Parameter] = {}
        # The derived starts, in terms of parameters that are not derived.
        self.formulas: dict[str, Expr] = {}
        self.time_series: dict[str, Series] = {}
        self.levers: dict[str, Lever] = {}
        self.definitions: dict[str, Expr] = {}
        self.described: dict[str, str] = {}
        self.dimensions: dict[str, tuple[str, ...]] = {}
        # For each name that was declared over strata, the names that it became, and their parts.
        self.groups: dict[str, np.ndarray] = {}
        self.group_dimensions: dict[str, Dimensions] = {}
        self.parts: dict[str, Part] = {}
        self._owned: set[Expr] = set()

    def __getstate__(self) -> dict[str, Any]:
        """Each of the checked nodes would be pickled with all that lies under it."""
        return vars(self) | {"_owned": set()}

    def strata(self, name: str, labels: Iterable[object]) -> Strata:
        """A dimension such as age or region, to declare quantities `over`."""
        listed = isinstance(labels, Iterable) and not isinstance(labels, str | set)
        texts = tuple(map(str, labels)) if listed else ()
        uses = Counter(map(suffix, texts))
        if (alike := [x for x in texts if uses[suffix(x)] > 1 or not suffix(x)]) or not texts:
            raise InputError(
                f"The strata {name} need a list of labels that differ in their letters or digits, "
                f"such as ['0-19', '20+'], but got {alike or labels!r:.80}."
            )
        if len(texts) > MAX_LABELS:
            raise InputError(
                f"The strata {name} have {len(texts):,} labels, and the limit is {MAX_LABELS}. "
                f"Join some into coarser groups."
            )
        if name in self.dimensions:
            raise InputError(f"{self.name} already has the strata {name!r}. Choose another name.")
        self.dimensions[name] = texts
        return Strata(name, texts)

    def compartment(
        self,
        name: str,
        start: Quantity,
        description: str = "",
        *,
        role: Role = "other",
        species: str = "human",
        source: Source = "assumed",
        over: Over = None,
    ) -> Quantity:
        """A head count, which starts at the new parameter `initial_<name>`."""
        if role not in get_args(Role):
            raise unknown(f"role of compartment {name}", role, get_args(Role))
        unit = {"human": "people", "counter": "count"}.get(species, "individuals")

        def declare(part: Part) -> Expr:
            about = part.described(description) or part.name
            self.compartments[part.name] = Compartment(
                **vars(part), description=about, role=role, species=species
            )
            return symbol(part.name)

        dimensions = self._dimensions(over) or dimensions_of(start)
        self._claim(name)
        self._check_room(name, dimensions, "compartments", MAX_COMPARTMENTS)
        about = f"{description or name} at the start"
        first = Parameter(f"initial_{name}", 0, unit, source, about, scales=True)
        self._parameters(first, start, dimensions, starts=True)
        return self._declared(name, dimensions, declare)

    def parameter(
        self,
        name: str,
        value: Quantity,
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
        over: Over = None,
        note: str = "",
        year: int | None = None,
    ) -> Quantity:
        """A number that scenarios and users can change, between `low` and `high`.

        `positive` rules out 0, as for a duration. A `switch` is 0 or 1 and is compiled in. An
        `external` one (importation, season) is 0 when R0 is computed. One that `scales` grows
        in proportion to the population. A `value` that is an expression of other parameters
        follows them. `note` has the citation, and `year` is that of a price.
        """
        currency = self.currency if str(unit).startswith(self.currency) else ""
        template = Parameter(
            name, 0, unit, source, description or name, low, 1.0 if switch else high,
            positive, switch, external, scales, note, currency, year,
        )  # fmt: skip
        return self._parameters(template, value, self._dimensions(over), starts=False)

    def series(
        self,
        name: str,
        values: Any,
        unit: str = "1",
        source: Source = "assumed",
        description: str = "",
        *,
        times: Iterable[float] | None = None,
        every: float | None = None,
        column: str | None = None,
        interpolate: bool = False,
        repeat: float | None = None,
        low: float = 0.0,
        high: float = math.inf,
    ) -> Expr:
        """A value that changes over time, and that a scenario can replace.

        `values` is a list with one `every` so often (by default each time unit) or at these
        `times`; a dict from time to value; or a table or its path, of which `column` is read.
        Each holds until the next, unless they are to `interpolate`. They `repeat` with a period.
        """
        self._claim(name)
        _check_source(source, f"series {name}")
        blank = Series(
            name, (), (), unit, source, description or name, interpolate, repeat, low, high,
            group=name,
        )  # fmt: skip
        self.time_series[name] = points(blank, self.time_unit, values, times, every, column)
        return symbol(name)

    def lever(
        self,
        name: str,
        unit: str,
        description: str = "",
        *,
        says: str = "",
        over: Over = None,
        request: bool = False,
    ) -> Quantity:
        """An intervention. The scenario gives its levels; the lowest is doing nothing.

        `says` words a level for reports, as in "cut sharing by {percent}". It may also hold the
        `{level}`, its `{reach}` as a percentage of the range, and the `{stratum}`. A `request` asks
        for part of something that strata share: `national` and `selfish` hold it at its highest.
        """

        def declare(part: Part) -> Expr:
            about = part.described(description) or part.name
            lever = Lever(**vars(part), unit=unit, description=about, says=says, request=request)
            try:
                lever.in_words(0, 0)
            except (LookupError, ValueError, AttributeError):
                raise InputError(
                    f"The lever {name} says {says!r}. In braces, write only level, percent, "
                    f"reach or stratum."
                ) from None
            self.levers[part.name] = lever
            return symbol(part.name)

        self._check_room(name, self._dimensions(over), "levers", MAX_LEVERS)
        return self._declared(name, self._dimensions(over), declare)

    def define(self, name: str, value: Quantity, described_as: str = "") -> Quantity:
        """Name a quantity. Generated equations print it once, or only `described_as` if given."""

        def declare(part: Part, term: Any) -> Expr:
            self.definitions[part.name] = named(part.name, self._own(term, name, pulses=True))
            if described_as:
                self.described[part.name] = described_as
            return self.definitions[part.name]

        return self._declared(name, (), declare, value)

    def starting(self, *compartments: Quantity) -> Quantity:
        """The starting head count of these compartments together."""
        return each(
            lambda *its: total(symbol(self._compartment(c).start) for c in its), compartments
        )

    def names(self, *, role: Role | None = None, species: str | None = None) -> list[str]:
        """The compartments with this role and of this species."""
        return [
            name
            for name, compartment in self.compartments.items()
            if role in (None, compartment.role) and species in (None, compartment.species)
        ]

    def living(self, species: str = "human") -> list[str]:
        """The compartments of which a prevalence, or any other share, is taken."""
        return [n for n in self.names(species=species) if self.compartments[n].role != "dead"]

    @property
    def counters(self) -> list[str]:
        return [name for name, compartment in self.compartments.items() if compartment.is_counter]

    def _parameters(
        self, template: Parameter, given: Any, dimensions: Dimensions, starts: bool
    ) -> Quantity:
        _check_source(template.source, f"parameter {template.name}")
        self._check_room(template.name, dimensions, "parameters", MAX_PARAMETERS)

        def declare(part: Part, value: Any) -> Expr:
            formula = None
            if isinstance(value, Expr):
                formula = self._of_parameters(value, f"parameter {part.name}")
                known = {x: self.parameters[x.value].value for x in symbols_in(formula)}
                with np.errstate(all="ignore"):
                    value = float(evaluate([formula], known)[0])
                formula = formula if known else None
            low, high = template.low, template.high
            if not (
                isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high
            ):
                remedy = "Correct it, or declare other `low` and `high`."
                if np.ndim(value):
                    remedy = "Declare several values `over=m.strata(...)`, or as a `series`."
                raise InputError(
                    f"Parameter {part.name} of {self.name} must be a finite number from {low:g} "
                    f"to {high:g}, but is {' '.join(repr(value).split()):.80}. {remedy}"
                )
            about = part.described(template.description)
            parameter = replace(
                template, **vars(part), value=float(value), description=about, formula=formula
            )
            if formula is not None and not starts:
                self.derived[part.name] = parameter
                return named(part.name, formula)
            if formula is not None:
                free = {x: self.formulas.get(x.value, x) for x in symbols_in(formula)}
                (self.formulas[part.name],) = substitute([formula], free)
            self.parameters[part.name] = parameter
            return symbol(part.name)

        return self._declared(template.name, dimensions, declare, given)

    def _declared(
        self, name: str, over: Dimensions, declare: Callable[..., Any], *given: Any
    ) -> Quantity:
        """Claim `name`, and `declare` it for each stratum of `over`, or else of what is given."""
        self._claim(name)
        parts, dimensions = self._parts(name, over, *given)
        if not dimensions:
            return declare(*parts[0])
        for part, *_ in parts:
            self._claim(part.name)
        names = [part.name for part, *_ in parts]
        for shared in (x for x, uses in Counter(names).items() if uses > 1):
            raise InputError(f"The labels of {name} run together, as {shared}. Choose others.")
        declared = Stratified(dimensions, [declare(*arguments) for arguments in parts])
        self.groups[name] = np.array(names, object).reshape(declared.shape)
        self.group_dimensions[name] = dimensions
        self.parts |= {part.name: part for part, *_ in parts}
        return declared

    def _parts(self, name: str, over: Dimensions, *given: Any) -> tuple[list[Any], Dimensions]:
        """Each stratum's `Part` with its entries of `given`, and the dimensions."""
        terms = [term.choose(1, 0) if isinstance(term, Condition) else term for term in given]
        dimensions = over or dimensions_of(*terms)
        parts = [
            Part(part_name(name, *(label for _, label in its)), group=name, stratum=its)
            for its in product(*([(d.name, label) for label in d] for d in dimensions))
        ]
        columns = [entries(term, dimensions, f"{name} of {self.name}") for term in terms]
        return list(zip(parts, *columns, strict=True)), dimensions

    def _dimensions(self, over: Over) -> Dimensions:
        dimensions = tuple(over) if isinstance(over, list | tuple) else (over,) * (over is not None)
        for strata in dimensions:
            if not isinstance(strata, Strata) or self.dimensions.get(strata.name) != strata.labels:
                raise InputError(
                    f"`over` takes what `strata` of {self.name} returned, or a tuple of those, "
                    f"but got {over!r:.80}."
                )
        return dimensions  # type: ignore[return-value]

    def _check_room(self, name: str, over: Dimensions, kind: str, most: int) -> None:
        if (count := len(getattr(self, kind)) + math.prod(map(len, over))) > most:
            raise InputError(
                f"With {name}, {self.name} would have {count:,} {kind}, one for each stratum, and "
                f"the limit is {most:,}. Use fewer strata."
            )

    def _claim(self, name: str) -> None:
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(
                f"{name!r} cannot be a name in {self.name}. Use letters, digits and underscores."
            )
        taken = (self.derived, self.definitions, self.groups, ("population", "time"))
        if self._is_symbol(name) or any(name in names for names in taken):
            raise InputError(f"The name {name!r} is already in use in {self.name}. Choose another.")

    def _is_symbol(self, name: str) -> bool:
        declared = (self.compartments, self.parameters, self.levers, self.time_series)
        return any(name in names for names in declared)

    def _compartment(self, expr: Any) -> Compartment:
        if not (isinstance(expr, Expr) and expr.op == "symbol" and expr.value in self.compartments):
            raise InputError(
                f"{expr!r} is not a compartment of {self.name}. Pass what `compartment` returned, "
                f"or None for a flow's end outside the model."
            )
        return self.compartments[expr.value]

    def _lever(self, expr: Any) -> Lever:
        if not (isinstance(expr, Expr) and expr.op == "symbol" and expr.value in self.levers):
            raise InputError(f"{expr!r} is not a lever of {self.name}. Pass what `lever` returned.")
        return self.levers[expr.value]

    def _own(self, term: Any, place: str, pulses: bool = False) -> Expr:
        """`term` as one expression of this model, in which `pulses` may be allowed."""
        try:
            expr = as_expr(term.choose(1, 0) if isinstance(term, Condition) else term)
        except InputError as error:
            raise InputError(f"In {place} of {self.name}: {error}") from None
        # Strata share most of their terms, which need checking only once.
        fresh = walk([expr], stop=self._owned)
        used = sorted(part.value for part in fresh if part.op == "symbol")
        for name in used:
            if not name.startswith("@") and not self._is_symbol(name):
                raise InputError(f"In {place}, {name} belongs to another model than {self.name}.")
        if not any(name.startswith(PULSE) for name in used):
            self._owned.update(fresh)
        elif not pulses:
            raise InputError(
                f"In {place} of {self.name}: those whom a pulse moves can only be charged in "
                f"`costs` or added up in a `counter`."
            )
        return expr

    def _of_parameters(self, term: Any, place: str) -> Expr:
        expr = self._own(term, place)
        for name in sorted(x.value for x in symbols_in(expr) if x.value not in self.parameters):
            raise InputError(
                f"In {place} of {self.name}: only parameters can be used here, but "
                f"{name.lstrip('@')} changes. Use `starting` for a compartment's first count, and "
                f"`define` for what changes."
            )
        return expr


def _check_source(source: str, owner: str) -> None:
    if source not in get_args(Source):
        error = unknown(f"source of {owner}", source, get_args(Source))
        raise InputError(f"{error} A citation goes in the description or the note.")
