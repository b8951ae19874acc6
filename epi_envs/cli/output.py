"""Printing. With `--json`, standard output holds one JSON value and notes go to standard error."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import click
from rich import box
from rich.console import Console
from rich.table import Table

INTERRUPTED = 130  # the exit status after Ctrl-C
_UNLIMITED_WIDTH = 200

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON value.")


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=2, allow_nan=False))


def note(text: str) -> None:
    click.echo(text, err=True)


def number(value: float | None, digits: int = 6) -> str:
    """About `digits` significant figures, with no exponent unless the value is tiny."""
    if value is None:
        return "-"
    if value == 0 or abs(value) < 1e-4 or not math.isfinite(value):
        return f"{value + 0.0:.{digits}g}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def share(value: float | None) -> str:
    """A score or a gain."""
    return "-" if value is None else f"{round(value, 3) + 0.0:.3f}"


def print_table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    title: str = "",
    left: Sequence[int] = (0,),
) -> None:
    """Columns are set right, but for those in `left`. Cells are plain text, never markup."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for i, name in enumerate(header):
        table.add_column(name, justify="left" if i in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _UNLIMITED_WIDTH
    if title:
        console.print(title, style="bold")
    console.print(table)
