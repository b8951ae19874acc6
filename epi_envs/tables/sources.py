"""Data as a stream of rows: delimited text, a sheet of a workbook, or a DataFrame."""

import csv
import datetime
import hashlib
import io
import math
import numbers
import os
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from epi_envs.errors import InputError, unknown
from epi_envs.tables.archives import GZIP, MAX_FILE_BYTES, ZIP, check_size, is_workbook, unpack
from epi_envs.tables.options import TableOptions
from epi_envs.text.decoding import to_utf8

if TYPE_CHECKING:
    import pandas as pd
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

DELIMITERS = ",;\t|"
MAX_LINES = 10_000_000
MAX_LINE_LENGTH = 1_000_000
_NO_TABLES = (GZIP, ZIP, b"\xd0\xcf\x11\xe0", b"%PDF", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"BZh9")

Cell = str | float
Rows = Iterator[tuple[int, list[Cell]]]
Data: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"


@dataclass(frozen=True)
class Source:
    """One way to read a file: with one delimiter, or from one sheet or file inside it."""

    rows: Callable[[], Rows]
    delimiter: str | None = None
    sheet: str | None = None
    note: str | None = None
    doubtful_text: bool = False
    ends_mid_line: bool = False


def name_of(data: Data) -> str:
    """What messages call it."""
    if isinstance(data, str | os.PathLike):
        return Path(data).name
    if not hasattr(data, "itertuples"):
        raise InputError(f"A table is a path or a DataFrame, but got a {type(data).__name__}.")
    return "The DataFrame"


def fingerprint(data: Data) -> str:
    """A name with the start of a SHA-256, to record which download a fit came from."""
    if isinstance(data, str | os.PathLike):
        with Path(data).open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    else:
        digest = hashlib.sha256(data.to_csv(lineterminator="\n").encode())
    return f"{name_of(data)} (sha256 {digest.hexdigest()[:16]})"


def open_sources(data: Data, options: TableOptions) -> list[Source]:
    """Every way in which `data` might be read. Its content decides, whatever its extension."""
    name = name_of(data)
    if not isinstance(data, str | os.PathLike):
        return [Source(partial(_frame_rows, data))]
    content = _read_bytes(Path(data))
    if not content.startswith((GZIP, ZIP)) or is_workbook(content, name):
        return _unpacked(content, name, options)

    def wanted(members: list[str]) -> list[str]:
        if options.sheet is None or len(members) == 1:
            return members
        spelled = options.sheet.casefold()
        paths = {member: Path(member.casefold()) for member in members}
        picked = [m for m, path in paths.items() if spelled in (m.casefold(), path.name, path.stem)]
        # Otherwise it may be the sheet of a workbook inside.
        if not (picked := picked or [m for m, path in paths.items() if path.suffix == ".xlsx"]):
            raise unknown(f"file in {name}:", options.sheet, members)
        return picked

    sources = []
    for member, inner in unpack(content, name, wanted).items():
        picked = (options.sheet or "\0").casefold() in member.casefold()
        for source in _unpacked(inner, name, replace(options, sheet=None) if picked else options):
            sources.append(replace(source, sheet=source.sheet or member or None))
    return sources


def _unpacked(data: bytes, name: str, options: TableOptions) -> list[Source]:
    if is_workbook(data, name):
        return _sheets(data, name, options.sheet)
    if data.startswith(_NO_TABLES) or data[257:263] in (b"ustar\0", b"ustar "):
        raise InputError(
            f"{name} is an old or password-protected workbook, a PDF, or an archive other than a "
            "plain .gz or .zip. Save the table as CSV or xlsx."
        )
    text, note, doubtful = to_utf8(data, options.encoding, name)
    if re.match(rb"\s*<(!doctype|html|\?xml)", text[:200], re.IGNORECASE):
        raise InputError(f"{name} is a web page, not a table. Download the raw CSV file.")
    if max(text.count(b"\n"), text.count(b"\r")) > MAX_LINES:
        raise InputError(f"{name} has over {MAX_LINES:,} lines, the limit. Keep those you need.")
    ends_mid_line = not text.endswith((b"\n", b"\r"))
    return [
        Source(partial(_split, text, mark, name), mark, None, note, doubtful, ends_mid_line)
        for mark in DELIMITERS
    ]


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            data = b"" if size > MAX_FILE_BYTES else file.read(size or MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    check_size(max(size, len(data)), path.name)
    if not data or data.isspace():
        raise InputError(f"{path.name} is empty. Export or download it again.")
    return data


def _lines(text: bytes) -> Iterator[str]:
    file = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="")
    while line := file.readline(MAX_LINE_LENGTH):
        if len(line) == MAX_LINE_LENGTH:
            raise csv.Error
        yield line


def _split(text: bytes, delimiter: str, name: str) -> Rows:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            # A quote that is never closed swallows the rows after it into one cell.
            if reader.line_num > line and any(_holds_rows(cell, delimiter) for cell in row):
                raise csv.Error
            yield line, [*row]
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
        with warnings.catch_warnings(action="ignore"):  # About styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise _damaged(name) from error
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    titles = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    if wanted is not None:
        titles = [title for title in sheets if title.casefold() == wanted.casefold()]
        if not titles:
            raise unknown(f"sheet of {name}:", wanted, sheets)
    return [Source(partial(_sheet_rows, sheets[title], name), sheet=title) for title in titles]


def _sheet_rows(sheet: "ReadOnlyWorksheet", name: str) -> Rows:
    sheet.reset_dimensions()  # Some writers state a size that is smaller than the sheet.
    try:
        for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
            yield line, [_cell(value) for value in row]
    except Exception as error:
        raise _damaged(name) from error


def _frame_rows(frame: "pd.DataFrame") -> Rows:
    """An index counts as a column if it has a name or holds dates. Rows are numbered from 0."""
    if frame.index.name is None and frame.index.inferred_type.startswith(("date", "period")):
        frame = frame.rename_axis("date")
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    yield -1, [_cell(title) for title in frame.columns]
    cells = frame.astype(object).where(frame.notna(), None)
    for line, row in enumerate(cells.itertuples(index=False, name=None)):
        yield line, [_cell(value) for value in row]


def _cell(value: object) -> Cell:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return float(value)
    # pandas writes a weekly period as its first and last days.
    period = hasattr(value, "start_time")
    return "" if value is None else str(value).split("/")[0] if period else str(value)


def _damaged(name: str) -> InputError:
    return InputError(f"{name} is not a readable xlsx workbook. Save it again as xlsx or CSV.")
