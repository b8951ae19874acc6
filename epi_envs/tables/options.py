"""What a user can say about a file that the file itself leaves open."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from epi_envs.errors import InputError, option, unknown

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
PERIODS = ("month", "iso-week", "mmwr-week")
COUNTS = ("new", "total")
MISSING = ("zero", "skip")


@dataclass(frozen=True)
class TableOptions:
    """Each field is worked out from the file when it is None or empty."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # a name to the title that holds it
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)  # a title to values to keep
    scale: Mapping[str, float] = field(default_factory=dict)  # a title to its factor
    period: str | None = None
    counts: str | None = None
    missing: str | None = None  # what to do about counts that lack a value, a date or an age

    def __post_init__(self) -> None:
        for kind, given, choices in (
            ("date order", self.date_order, DATE_ORDERS),
            ("decimal mark", self.decimal, DECIMAL_MARKS),
            ("period", self.period, PERIODS),
            ("kind of counts", self.counts, COUNTS),
            ("use of missing cells", self.missing, MISSING),
        ):
            if given not in (None, *choices):
                raise unknown(kind, given, choices)
        for title, factor in self.scale.items():
            if not (isinstance(factor, int | float) and math.isfinite(factor) and factor):
                raise InputError(
                    f"The {option('scale')} of {title} must be a finite number other than 0."
                )

    def check_names(self, known: Iterable[str]) -> None:
        """Refuse a `--column` for something that the caller does not read."""
        names = list(dict.fromkeys(known))
        for name in self.columns:
            if name not in names:
                raise unknown(f"name in {option('columns')}", name, names)
