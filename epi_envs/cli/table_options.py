"""The flags that settle what a table's file leaves ambiguous."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from epi_envs.tables.options import DATE_ORDERS, TableOptions

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_FLAGS = (
    click.option(
        "--date-order",
        type=click.Choice(DATE_ORDERS, case_sensitive=False),
        help="Order of day, month and year, where dates such as 03/04/2021 leave it open.",
    ),
    click.option(
        "--decimal",
        type=click.Choice(list(_MARKS), case_sensitive=False),
        metavar="[point|comma]",
        help="Decimal mark, where numbers such as 1,234 leave it open.",
    ),
    click.option("--encoding", metavar="NAME", help="Encoding of a text file, such as cp1251."),
    click.option("--sheet", metavar="NAME", help="Sheet of an xlsx workbook."),
)


def table_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which receives them as one argument, `table_options`."""

    @wraps(command)
    def gathered(
        *args: Any,
        date_order: str | None,
        decimal: str | None,
        encoding: str | None,
        sheet: str | None,
        **kwargs: Any,
    ) -> Any:
        options = TableOptions(date_order, _MARKS.get(decimal or ""), encoding, sheet)
        return command(*args, table_options=options, **kwargs)

    for flag in reversed(_FLAGS):
        flag(gathered)
    return gathered
