"""The entries of a scenario's sections."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from epi_envs.engine.problem.declaration import Source
from epi_envs.engine.problem.schema import Count, Number, Schema

MAX_STEPS = MAX_DRAWS = 100_000
Amount = Annotated[Number, Field(ge=0)]


class Value(Schema):
    """A parameter's value. A file may give the bare number, which counts as assumed."""

    value: Number
    source: Source = "assumed"
    note: str = ""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return given if isinstance(given, dict | Value) else {"value": given}


class LeverSettings(Schema):
    """The discrete actions set a lever to one of `levels`, whose ends are its range.

    A lever with `moves` is steered instead: an action adds a move to it, beginning at `start`,
    and `levels` are the targets that fixed policies steer toward.
    """

    levels: tuple[Number, ...] = Field(min_length=2, max_length=1000)
    moves: tuple[Number, ...] | None = Field(None, min_length=2, max_length=1000)
    start: Number | None = None

    @field_validator("levels", "moves")
    @classmethod
    def _rising(cls, values: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if any(a >= b for a, b in pairwise(values or ())):
            raise ValueError("the values must rise, with none repeated")
        return values

    @model_validator(mode="after")
    def _start_in_range(self) -> Self:
        if not self.low <= self.initial <= self.high:
            raise ValueError(f"start must lie between {self.low:g} and {self.high:g}")
        return self

    @property
    def low(self) -> float:
        return self.levels[0]

    @property
    def high(self) -> float:
        return self.levels[-1]

    @property
    def initial(self) -> float:
        return self.low if self.start is None else self.start

    @property
    def choices(self) -> tuple[float, ...]:
        """What a discrete action chooses from."""
        return self.moves or self.levels


class Prior(Schema):
    """Centred on the parameter's value and cut to its range.

    `spread` is the standard deviation of a normal, that of a lognormal's logarithm, or half the
    width of a uniform.
    """

    distribution: Literal["normal", "lognormal", "uniform"]
    spread: Number = Field(ge=0)
    source: Source = "assumed"
    note: str = ""


class Surveillance(Schema):
    """Each step's infections are reported `delay` steps late, and the last `window` are shown.

    Each is reported with the chance `reporting`, times a lognormal factor of spread `noise`.
    """

    reporting: Number = Field(default=0.3, gt=0, le=1)
    noise: Number = Field(default=0.2, ge=0, le=3)
    delay: Count = Field(default=1, ge=0, le=100)
    window: Count = Field(default=6, ge=1, le=100)

    @property
    def exact(self) -> bool:
        """Whether a report is the true count, with nothing to draw."""
        return self.reporting == 1 and self.noise == 0


def _as_sequence(given: Any) -> Any:
    given = given.tolist() if hasattr(given, "tolist") else given
    return given if isinstance(given, list | tuple) else [given]


# One level for each step. The last one holds to the end.
Schedule = Annotated[
    tuple[Number, ...], BeforeValidator(_as_sequence), Field(min_length=1, max_length=MAX_STEPS)
]


class ReportSettings(Schema):
    """For one reported series, what differs from the scenario's `surveillance`."""

    reporting: Number | None = Field(default=None, gt=0, le=1)
    noise: Number | None = Field(default=None, ge=0, le=3)
    delay: Count | None = Field(default=None, ge=0, le=100)
    window: Count | None = Field(default=None, ge=1, le=100)


class SeriesValues(Schema):
    """What replaces a declared series. `values` begin at their `times`, or one `every` so often."""

    values: tuple[Number, ...] = Field(min_length=1)
    times: tuple[Number, ...] | None = None
    every: Number | None = Field(default=None, gt=0)
    interpolate: bool | None = None
    repeat: Number | None = Field(default=None, gt=0)
    source: Source = "assumed"
    note: str = ""

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, given: Any) -> Any:
        return given if isinstance(given, dict | SeriesValues) else {"values": _as_sequence(given)}


class DrawnColumn(Schema):
    """One parameter in a table of joint draws, and its value when they were made."""

    values: tuple[Number, ...] = Field(min_length=1, max_length=MAX_DRAWS)
    centre: Number | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, given: Any) -> Any:
        return given if isinstance(given, dict | DrawnColumn) else {"values": _as_sequence(given)}

    @property
    def array(self) -> np.ndarray:
        return np.array(self.values)


class PastReports(Schema):
    """Of one series: the counts that have `arrived`, newest first, the `total` of all that ever
    did, and those `coming`, in the order in which they will."""

    arrived: tuple[Amount, ...] = ()
    total: Amount = 0
    coming: tuple[Amount, ...] = ()


class RangeSettings(Schema):
    """The ends between which the sensitivity analysis varies a price or a health weight."""

    low: Number
    high: Number
    source: Source = "assumed"
    note: str = ""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.low > self.high:
            raise ValueError("low must not be above high")
        return self


class Row(Schema):
    """A row of a decision table: the levels to `set`, and `when` in words."""

    when: str
    set: dict[str, Number] = {}


# The levers of a supply, from first served to last. Those in one list are served together.
Priority = Annotated[
    tuple[Annotated[tuple[str, ...], BeforeValidator(_as_sequence), Field(min_length=1)], ...],
    Field(min_length=1),
]
