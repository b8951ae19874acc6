"""The flags that settle what a table's file leaves ambiguous."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from epi_envs.cli.task_options import assignments, numbers
from epi_envs.errors import InputError
from epi_envs.tables.options import (
    COUNTS,
    DATE_ORDERS,
    DECIMAL_MARKS,
    MISSING,
    PERIODS,
    TableOptions,
)

_FLAGS = (
    click.option(
        "--column",
        multiple=True,
        metavar="NAME=TITLE",
        help="The column that holds NAME, such as date, cases, cost or a lever. Repeatable.",
    ),
    click.option(
        "--where",
        multiple=True,
        metavar="TITLE=VALUE",
        help="Read only the rows with this value. Repeatable.",
    ),
    click.option(
        "--scale",
        multiple=True,
        metavar="TITLE=FACTOR",
        help="Multiply a column by this, whatever its title says. Repeatable.",
    ),
    click.option(
        "--period",
        type=click.Choice(PERIODS, case_sensitive=False),
        help="What 2021-07 is, and how weeks are numbered.",
    ),
    click.option(
        "--counts",
        type=click.Choice(COUNTS, case_sensitive=False),
        help="Whether cases are new counts or a running total.",
    ),
    click.option(
        "--missing",
        type=click.Choice(MISSING, case_sensitive=False),
        help="Take a part's empty count as zero, or skip what lacks a count, a date or an age.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(DATE_ORDERS, case_sensitive=False),
        help="Order of day, month and year, where dates such as 03/04/2021 leave it open.",
    ),
    click.option(
        "--decimal",
        type=click.Choice(list(DECIMAL_MARKS), case_sensitive=False),
        metavar="[point|comma]",
        help="Decimal mark, where numbers such as 1,234 leave it open.",
    ),
    click.option("--encoding", metavar="NAME", help="Encoding of a text file, such as cp1251."),
    click.option("--sheet", metavar="NAME", help="Sheet of a workbook, or file in a zip archive."),
)


def table_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which receives them as one argument, `table_options`."""

    @wraps(command)
    def gathered(*args: Any, **kwargs: Any) -> Any:
        plain = ("period", "counts", "missing", "date_order", "decimal", "encoding", "sheet")
        options = TableOptions(
            columns=_columns(kwargs.pop("column")),
            where=_filters(kwargs.pop("where")),
            scale=numbers("--scale", kwargs.pop("scale")),
            **{name: kwargs.pop(name) for name in plain},
        )
        return command(*args, table_options=options, **kwargs)

    for flag in reversed(_FLAGS):
        flag(gathered)
    return gathered


def _columns(texts: tuple[str, ...]) -> dict[str, str]:
    """A name has one title, but a table may have several kinds of part."""
    parts = [text for text in texts if text.partition("=")[0].strip() == "part"]
    columns = assignments("--column", tuple(text for text in texts if text not in parts))
    titles = [assignments("--column", (text,))["part"] for text in dict.fromkeys(parts)]
    return columns | ({"part": "+".join(titles)} if titles else {})


def _filters(texts: tuple[str, ...]) -> dict[str, list[str]]:
    """A title that is given twice keeps both values. An empty value is that of empty cells."""
    kept: dict[str, list[str]] = {}
    for text in texts:
        title, equals, value = (part.strip() for part in text.partition("="))
        if not (title and equals):
            raise InputError(f"--where takes TITLE=VALUE, but got {text!r}.")
        kept.setdefault(title, []).append(value)
    return kept
