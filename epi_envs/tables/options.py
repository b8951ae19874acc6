"""What a user can say about a file that the file itself leaves open."""

from dataclasses import dataclass

from epi_envs.errors import unknown

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = (".", ",")


@dataclass(frozen=True)
class TableOptions:
    """Each field is worked out from the file when it is None."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, *DATE_ORDERS):
            raise unknown("date order", self.date_order, DATE_ORDERS)
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise unknown("decimal mark", self.decimal, DECIMAL_MARKS)
