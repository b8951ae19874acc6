"""A file as a stream of rows: delimited text, or a sheet of a workbook."""

import csv
import datetime
import io
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from epi_envs.errors import InputError, unknown
from epi_envs.tables.options import TableOptions
from epi_envs.text.decoding import to_utf8

MAX_FILE_BYTES = 300_000_000
DELIMITERS = ",;\t|"

Cell = str | float
Rows = Iterator[tuple[int, list[Cell]]]


@dataclass(frozen=True)
class Source:
    """One way to read a file: with one delimiter, or from one sheet."""

    rows: Callable[[], Rows]
    delimiter: str | None = None
    sheet: str | None = None
    note: str | None = None
    doubtful_text: bool = False
    ends_mid_line: bool = False


def open_sources(path: Path, options: TableOptions) -> list[Source]:
    """Every way in which `path` might be read. Its content decides, whatever its extension."""
    data = _read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data, path.name, options.sheet)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")):
        raise InputError(
            f"{path.name} is an old or password-protected workbook, an archive or a PDF. Save the "
            "table as CSV or xlsx."
        )
    text, note, doubtful = to_utf8(data, options.encoding, path.name)
    if re.match(rb"\s*<(!doctype|html|\?xml)", text[:200], re.IGNORECASE):
        raise InputError(f"{path.name} is a web page, not a table. Download the raw CSV file.")
    ends_mid_line = not text.endswith((b"\n", b"\r"))
    return [
        Source(partial(_split, text, mark, path.name), mark, None, note, doubtful, ends_mid_line)
        for mark in DELIMITERS
    ]


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            data = b"" if size > MAX_FILE_BYTES else file.read(size or MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    _check_size(max(size, len(data)), path.name)
    if not data or data.isspace():
        raise InputError(f"{path.name} is empty. Export or download it again.")
    return data


def _check_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds more than {MAX_FILE_BYTES // 10**6} MB, the limit. Keep only the rows "
            "and columns that you need."
        )


def _split(text: bytes, delimiter: str, name: str) -> Rows:
    lines = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="")
    reader: Any = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            # A quote that is never closed swallows the rows after it into one cell.
            if reader.line_num > line and any(_holds_rows(cell, delimiter) for cell in row):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a cell does not end. Close its quotation mark, or check that "
            "the file is a table."
        ) from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    return bool(re.search(rf"[\r\n][^\r\n]*{re.escape(delimiter)}\d", cell))


def _sheets(data: bytes, name: str, wanted: str | None) -> list[Source]:
    import openpyxl  # Slow to import, and most files are text.

    try:
        unpacked = sum(member.file_size for member in ZipFile(io.BytesIO(data)).infolist())
        _check_size(unpacked, name)
        with warnings.catch_warnings(action="ignore"):  # About styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise _damaged(name) from error
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    titles = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    if wanted is not None:
        titles = [title for title in sheets if title.casefold() == wanted.casefold()]
        if not titles:
            raise unknown(f"sheet of {name}:", wanted, sheets)
    return [Source(partial(_sheet_rows, sheets[title], name), sheet=title) for title in titles]


def _sheet_rows(sheet: Any, name: str) -> Rows:
    sheet.reset_dimensions()  # Some writers state a size that is smaller than the sheet.
    try:
        for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
            yield line, [_cell(value) for value in row]
    except Exception as error:
        raise _damaged(name) from error


def _cell(value: object) -> Cell:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else str(value)


def _damaged(name: str) -> InputError:
    return InputError(f"{name} is not a readable xlsx workbook. Save it again as xlsx or CSV.")
