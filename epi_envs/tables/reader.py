"""Finding the table in a file: its delimiter or sheet, its header, and the rows that are data."""

import re
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path

from epi_envs.errors import InputError
from epi_envs.tables.cells import clean, is_missing, key
from epi_envs.tables.options import TableOptions
from epi_envs.tables.sources import Cell, Source, open_sources
from epi_envs.tables.table import Table, find_column, listed
from epi_envs.text.numerals import parse_numeral

HEADER_SEARCH_ROWS = 50
MAX_CELLS = 5_000_000
_TOTALS = {"total", "totals", "grandtotal", "sum"}
_REMARK = re.compile(r"#(?![A-Z/0]+[!?]?$)|```|\*|(sources?|notes?)\b", re.IGNORECASE)

# Given a header, what it lacks, in words. A header that lacks nothing is the table's.
Lacks = Callable[[list[str]], list[str]]
RowFilter = Callable[[list[Cell]], bool]


def needs(*columns: Sequence[str]) -> Lacks:
    """A header must have each of `columns`, under any of the names given for it."""
    return lambda header: [repr(c[0]) for c in columns if find_column(header, *c) is None]


def read_table(
    path: str | Path,
    options: TableOptions | None,
    lacks: Lacks,
    select: Callable[[list[str]], RowFilter] | None = None,
) -> Table:
    """Read the table whose header `lacks` nothing.

    `select` makes, from the header, a test of which rows to hold. It spares the memory that the
    other rows of a large file would take, and its caller must deal with a table left empty.
    """
    path, options = Path(path), options or TableOptions()
    sources = open_sources(path, options)
    source, skipped, header = _locate(path.name, sources, lacks)
    table = Table(path.name, header, source, options)
    table.note(source.note)
    if source.sheet and len(sources) > 1:
        table.note(f"read the sheet {source.sheet!r}. --sheet picks another.")
    above = [line for line, row in islice(source.rows(), skipped) if any(map(clean, row))]
    if above:
        table.note(f"skipped {len(above)} row(s) above the header.")
    if not _collect(table, skipped + 1, select(header) if select else None):
        raise InputError(f"{path.name} has a header but no rows. Export or download it again.")
    _drop_margins(table)
    if not table.rows and select is None:
        raise InputError(f"{path.name} has no rows of data under its header. Add them.")
    return table


def _locate(name: str, sources: list[Source], lacks: Lacks) -> tuple[Source, int, list[str]]:
    found, misses = [], []
    failure = InputError(f"{name} is empty. Export or download it again.")
    for source in sources:
        try:
            for index, (_, row) in enumerate(islice(source.rows(), HEADER_SEARCH_ROWS)):
                header = [clean(cell) for cell in row]
                if not any(header):
                    continue
                if not (lacking := lacks(header)):
                    found.append((source, index, header))
                    break
                misses.append((len(lacking), -sum(map(bool, header)), index, lacking, header))
        except InputError as error:  # Quotes can be unbalanced under the wrong delimiter alone.
            failure = error
    if not found and not misses:
        raise failure
    if not found:
        *_, lacking, header = min(misses)
        raise InputError(
            f"{name} has no column {' and no column '.join(lacking)}. Add or rename columns. It "
            f"has: {listed(header)}."
        )
    if len(found) > 1 and found[0][0].sheet:
        titles = listed([repr(source.sheet) for source, _, _ in found])
        raise InputError(f"{name} has such a table on the sheets {titles}. Pick one with --sheet.")
    # A lone column has no delimiter, and a comma in it is part of a number.
    return max(found, key=lambda item: (len(item[2]), item[0].delimiter == "\t"))


def _collect(table: Table, start: int, wanted: RowFilter | None) -> bool:
    """Fill the table with the wanted rows, and say whether the file had any row at all."""
    width = len(table.header)
    seen = False
    last_line, last_width = 0, width
    for line, row in islice(table.source.rows(), start, None):
        last_line, last_width = line, len(row)
        row += [""] * (width - len(row))
        if wanted and not wanted(row):
            seen = True
            continue
        if not any(map(clean, row)):
            continue
        seen = True
        if table.source.delimiter and any(map(clean, row[width:])) and not _is_remark(row[:1]):
            raise InputError(
                f"{table.name}, line {line} has {len(row)} cells under a header of {width}. Put "
                f"quotes around any value that contains {table.source.delimiter!r}."
            )
        table.rows.append(row[:width])
        table.lines.append(line)
        if len(table.rows) * width > MAX_CELLS:
            raise InputError(
                f"{table.name} has more than {MAX_CELLS:,} cells to read, the limit. Keep only "
                "the rows and columns that you need."
            )
    full_width = max(n for n, title in enumerate(table.header, 1) if title)
    cut = table.source.ends_mid_line and 1 < last_width < full_width
    if cut and table.lines[-1:] == [last_line]:
        table.note(f"the file stops in the middle of line {last_line}, which was dropped.")
        table.keep([line != last_line for line in table.lines])
    return seen


def _drop_margins(table: Table) -> None:
    """Drop what stands among the data without being data."""
    names = [key(title) for title in table.header]
    reasons: dict[str, list[int]] = {}
    for index, (line, row) in enumerate(zip(table.lines, table.rows, strict=True)):
        if _is_remark(row):
            reasons.setdefault("a remark", []).append(line)
        elif key(row[0]) == names[0] and [key(cell) for cell in row] == names:
            reasons.setdefault("the header again", []).append(line)
        elif index == 0 and len(table.rows) > 1 and _is_units(row, table.rows[1]):
            reasons.setdefault("units", []).append(line)
    dropped = {line for lines in reasons.values() for line in lines}
    table.keep([line not in dropped for line in table.lines])
    if len(table.rows) > 1 and _is_total(table.rows[-1]) and not _is_total(table.rows[-2]):
        reasons["totals"] = [table.lines.pop()]
        table.rows.pop()
    for reason, lines in reasons.items():
        table.note(f"dropped line {listed(lines)} ({reason}).")


def _is_remark(row: list[Cell]) -> bool:
    return bool(_REMARK.match(clean(row[0]))) and not any(map(clean, row[1:]))


def _is_units(row: list[Cell], below: list[Cell]) -> bool:
    """No digits, and nothing but blanks over the columns that hold text."""
    texts = [clean(cell) for cell in row]
    if any(re.search(r"\d", text) for text in texts):
        return False
    pairs = list(zip(texts, map(clean, below), strict=True))
    over_words = [text for text, lower in pairs if lower and not re.search(r"\d", lower)]
    over_names = [text for text, lower in pairs[:1] if not parse_numeral(lower)]
    return all(is_missing(text) or text[0] in "([" for text in over_words + over_names)


def _is_total(row: list[Cell]) -> bool:
    return any(key(cell) in _TOTALS for cell in row[:3])
