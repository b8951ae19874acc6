"""The records that a declaration consists of. Each is of one stratum: strata expand at once."""

import math
import re
from dataclasses import dataclass, field
from typing import Literal

from epi_envs.engine.symbolic.expr import Expr, maximum, symbol

Source = Literal["published", "fitted", "cited", "assumed"]
Role = Literal["susceptible", "infected", "dead", "other"]

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365 / 12, "year": 365.0}
COMMON_REWARDS = ("net-cost", "vector")
# The species of what is no head count.
COUNTER = "counter"
# A flow of a fixed total takes the last of its source with this time constant, in time units.
EMPTYING = 0.02
# Up to so many strata are shown one by one. More are drawn as maps, and summed up in words.
FEW_STRATA = 8


def part_name(name: str, *labels: str) -> str:
    """`name` in one stratum, such as `S_65plus`."""
    return "_".join([name, *map(suffix, labels)])


def suffix(label: str) -> str:
    return re.sub(r"\W+", "_", label.replace("+", "plus").replace("<", "under")).strip("_")


@dataclass(frozen=True)
class InStratum:
    """`group` is the name as declared, and `stratum` has a (dimension, label) for each one."""

    group: str = field(default="", kw_only=True)
    stratum: tuple[tuple[str, str], ...] = field(default=(), kw_only=True)

    @property
    def label(self) -> str:
        """The stratum in words, which is empty without strata."""
        return ", ".join(label for _, label in self.stratum)

    def label_in(self, dimension: str) -> str | None:
        """None unless it has that dimension. For an entry of a matrix, that of its row."""
        return next((label for name, label in self.stratum if name == dimension), None)


@dataclass(frozen=True)
class Part(InStratum):
    name: str

    def described(self, description: str) -> str:
        return f"{description} ({self.label})" if description and self.stratum else description


@dataclass(frozen=True)
class Compartment(Part):
    description: str
    role: Role
    species: str
    prefix: str = "initial_"

    @property
    def start(self) -> str:
        """The name of the parameter that holds its starting head count."""
        return self.prefix + self.name

    @property
    def is_counter(self) -> bool:
        return self.species == COUNTER


@dataclass(frozen=True)
class Parameter(Part):
    """A price has a `currency`, and the `year` of its source. A derived one has a `formula`."""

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
    note: str = ""
    currency: str = ""
    year: int | None = None
    formula: Expr | None = None


@dataclass(frozen=True)
class Range:
    """How far a price or a health weight may be from its value."""

    low: float
    high: float
    source: Source = "assumed"
    note: str = ""


@dataclass(frozen=True)
class Series(Part):
    """Each of `values` begins at its entry of `times`. All of it begins again every `repeat`."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    unit: str
    source: Source
    description: str
    interpolate: bool
    repeat: float | None
    low: float
    high: float
    # The time between the values of a plain list, also of one that a scenario gives.
    every: float = 1


@dataclass(frozen=True)
class Lever(Part):
    unit: str
    description: str
    says: str = ""
    request: bool = False

    @property
    def low(self) -> Expr:
        return symbol(f"@low:{self.name}")

    @property
    def high(self) -> Expr:
        return symbol(f"@high:{self.name}")

    @property
    def previous(self) -> Expr:
        return symbol(f"@previous:{self.name}")

    def in_words(self, level: float, reach: float, where: str = "") -> str:
        """What to do, for a `level` that is the share `reach` of the way through the range."""
        number, percent, where = f"{level:.4g}", f"{100 * level:.3g}%", where or self.label
        if self.says:
            return self.says.format(
                level=number, percent=percent, reach=f"{100 * reach:.3g}%", stratum=where
            )
        unit = "" if self.unit == "1" else self.unit.replace("1/", "a ")
        amount = percent if unit == "share" else f"{number} {unit}".strip()
        return f"set {self.group.replace('_', ' ')}{where and ' for '}{where} to {amount}"


@dataclass(frozen=True)
class Move:
    """An end that is None lies outside the model."""

    source: str | None
    target: str | None

    @property
    def route(self) -> str:
        return f"from {self.source or 'outside'} to {self.target or 'outside'}"


@dataclass(frozen=True)
class Flow(Move):
    """`rate` is per person of `source`, or in people where there is no source.

    `total` is what was asked for, if the flow was declared as so many people per unit of time.
    """

    rate: Expr
    people: Expr
    total: Expr | None = None


@dataclass(frozen=True)
class Pulse(Move):
    """Moves `people` at each of the times `at`, and again `every` so often.

    Each time, it adds `costs` to the costs of their kind and `counted` to those counters.
    In `Equations`, `borne` has the strata's parts of those costs, by their accounts' keys.
    """

    source: str
    share: Expr
    at: tuple[Expr, ...]
    every: Expr | None
    people: Expr
    costs: dict[str, Expr] = field(default_factory=dict)
    counted: dict[str, Expr] = field(default_factory=dict)
    borne: dict[str, Expr] = field(default_factory=dict)


@dataclass(frozen=True)
class Charge(InStratum):
    """One term of a cost. `when` is "running", "opening", "outstanding", or a pulse's number."""

    when: str | int
    kind: str
    amount: Expr


@dataclass(frozen=True)
class Limit(Part):
    value: Expr
    at_most: Expr
    description: str

    @property
    def excess(self) -> Expr:
        return maximum(self.value - self.at_most, 0)

    @property
    def key(self) -> str:
        """The entry of `info` that holds a step's greatest excess."""
        return f"excess_{self.name}"


@dataclass(frozen=True)
class Supply:
    """`amount` per unit of time, shared out by `levers`, none of which takes over its `wanted`."""

    levers: tuple[str, ...]
    amount: Expr
    wanted: tuple[Expr, ...] | None


@dataclass(frozen=True)
class Report(Part):
    """Counts `value` over a step if it `is_flow`, and otherwise at the step's end."""

    value: Expr
    is_flow: bool
    size: Expr | None
    capacity: Expr | None
    description: str


@dataclass(frozen=True)
class Chart:
    """Lines by their labels, to be drawn over time `against` others such as a capacity."""

    series: dict[str, Expr]
    unit: str
    against: dict[str, Expr]
    stacked: bool


@dataclass(frozen=True)
class Reward:
    description: str
    at_step_end: Expr
    per_time: Expr


@dataclass(frozen=True)
class Observed(InStratum):
    value: Expr
    low: float
    high: float
