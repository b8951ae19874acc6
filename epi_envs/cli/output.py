"""Printing. With `--json`, standard output holds one JSON value and notes go to standard error."""

import codecs
import io
import json
import shutil
import sys
import textwrap
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click
from rich import box
from rich.console import Console
from rich.table import Table

from epi_envs.errors import FitWarning, ModelWarning

INTERRUPTED = 130  # the exit status after Ctrl-C
_UNLIMITED_WIDTH = 200
_PLAINLY = "epi-envs-plainly"
_STAND_INS = {
    "−": "-", "–": "-", "—": "--", "─": "-", "·": "*", "×": "x", "±": "+/-", "≤": "<=", "≥": ">=",
    "≈": "~", "→": "->", "′": "'", "‘": "'", "’": "'", "“": '"', "”": '"', "Σ": "sum", "£": "GBP",
    "€": "EUR", "∈": "in", "\N{FRACTION SLASH}": "/",
}  # fmt: skip

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON value.")


def forgive_encodings() -> None:
    """Have both output streams spell out whatever their encoding lacks, instead of failing."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_PLAINLY)


def _spelled_out(error: UnicodeError) -> tuple[str | bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    if "\udc80" <= character <= "\udcff" and not error.encoding.startswith(("utf-16", "utf-32")):
        return bytes([ord(character) - 0xDC00]), error.start + 1  # a file name's own byte
    parts = [c for c in unicodedata.normalize("NFKD", character) if not unicodedata.combining(c)]
    return "".join(map(_in_ascii, parts)), error.start + 1


def _in_ascii(character: str) -> str:
    name = unicodedata.name(character, "")
    if character not in _STAND_INS and name.startswith("GREEK"):
        letter = name.split()[-1].replace("LAMDA", "LAMBDA")
        return letter.title() if "CAPITAL" in name else letter.lower()
    return _STAND_INS.get(character) or character.encode("ascii", "backslashreplace").decode()


codecs.register_error(_PLAINLY, _spelled_out)


@contextmanager
def warnings_as_notes() -> Iterator[None]:
    """Show each of this library's warnings once, without Python's file, line and class."""
    shown: set[str] = set()
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, ModelWarning):
            usual(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            note(str(message) if category is FitWarning else f"Note: {message}")

    warnings.showwarning = show
    try:
        yield
    finally:
        warnings.showwarning = usual


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=2, allow_nan=False))


def note(text: str) -> None:
    click.echo(text, err=True)


def print_wrapped(text: str, **style: Any) -> None:
    click.echo(textwrap.fill(text, min(shutil.get_terminal_size((100, 0)).columns, 100), **style))


def print_table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    title: str = "",
    left: Sequence[int] = (0,),
) -> None:
    """Columns are set right, but for those in `left`. Cells are plain text, never markup."""
    console = Console(markup=False, highlight=False, emoji=False)

    def as_shown(text: str) -> str:
        """Stand-ins can be wider than what they replace, so they go in before the layout."""
        return text.encode(console.encoding, _PLAINLY).decode(console.encoding, "replace")

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for i, name in enumerate(header):
        table.add_column(as_shown(name), justify="left" if i in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(as_shown, row))
    if not console.is_terminal:
        console.width = _UNLIMITED_WIDTH
    if title:
        console.print(title, style="bold")
    console.print(table)
