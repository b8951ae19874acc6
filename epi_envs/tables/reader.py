"""Finding the table in a file: its delimiter or sheet, its header, and the rows that are data."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice

from epi_envs.errors import InputError, option
from epi_envs.tables.cells import clean, is_missing, key, label, listed
from epi_envs.tables.header import Header, check_flags, find_column, how_to_name
from epi_envs.tables.options import TableOptions
from epi_envs.tables.sources import Cell, Data, Source, name_of, open_sources
from epi_envs.tables.table import Table
from epi_envs.text.numerals import parse_numeral

HEADER_SEARCH_ROWS = 50
MAX_CELLS = 5_000_000
_TOTALS = {"total", "totals", "grandtotal", "sum"}
_REMARK = re.compile(r"#(?![A-Z/0]+[!?]?$)|```|\*|(sources?|notes?)\b", re.IGNORECASE)

# Given a header, what it lacks, in words. A header that lacks nothing is the table's.
Lacks = Callable[[Header], list[str]]
RowFilter = Callable[[list[Cell]], bool]


def needs(*columns: Sequence[str]) -> Lacks:
    """A header must have each of `columns`, under any of the names given for it."""
    return lambda header: [repr(c[0]) for c in columns if find_column(header, *c) is None]


def read_table(
    path: Data,
    options: TableOptions | None,
    lacks: Lacks,
    select: Callable[[Header], RowFilter] | None = None,
    *,
    alone: bool = True,
) -> Table:
    """Read the table whose header `lacks` nothing.

    `select` makes, from the header, a test of which rows to hold. It spares the memory that the
    other rows of a large file would take, and its caller must deal with a table left empty.
    If the table is not `alone`, a title in `options` may be another's, and the caller checks that.
    """
    name, options = name_of(path), options or TableOptions()
    sources = open_sources(path, options)
    source, skipped, header = _locate(name, sources, options, lacks, alone)
    if alone:
        check_flags([(name, header)], options)
    table = Table(name, header, source, options)
    table.note(source.note)
    if len({each.sheet for each in sources}) > 1:
        table.note(f"read the sheet {source.sheet!r}. {option('sheet')} picks another.")
    above = (" ".join(map(clean, row)).strip() for _, row in islice(source.rows(), skipped))
    table.captions = list(filter(None, above))
    if table.captions:
        table.note(f"skipped {len(table.captions)} row(s) above the header.")
    where = _Where(table)
    wanted = select(header) if select else lambda row: True
    if not _collect(table, skipped + 1, lambda row: where(row) and wanted(row)):
        raise InputError(f"{name} has a header but no rows. Export or download it again.")
    where.check()
    _drop_margins(table)
    if not table.rows and select is None:
        raise InputError(f"{name} has no rows of data under its header. Add them.")
    return table


def options_for(path: Data, options: TableOptions, lacks: Lacks) -> TableOptions:
    """`options` without the titles that this table does not have."""
    header = _locate(name_of(path), open_sources(path, options), options, lacks, False)[2]
    return replace(
        options,
        columns={name: title for name, title in options.columns.items() if header.is_given(name)},
        where={t: kept for t, kept in options.where.items() if header.titled(t) is not None},
        scale={t: factor for t, factor in options.scale.items() if header.titled(t) is not None},
    )


def _locate(
    name: str, sources: list[Source], options: TableOptions, lacks: Lacks, alone: bool
) -> tuple[Source, int, Header]:
    found, misses = [], []
    failure = InputError(f"{name} is empty. Export or download it again.")
    for source in sources:
        try:
            for index, (_, row) in enumerate(islice(source.rows(), HEADER_SEARCH_ROWS)):
                if not any(header := Header(row, options)):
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
        if alone:
            check_flags([(name, header)], options)
        names = re.findall(r"^'(.*?)'", "\n".join(lacking), re.MULTILINE)
        remedy = how_to_name(names, header)
        raise InputError(f"{name} has no column {' and no column '.join(lacking)}. {remedy}")
    sheets = list(dict.fromkeys(repr(source.sheet) for source, _, _ in found))
    if len(sheets) > 1:
        raise InputError(
            f"{name} has such a table in {listed(sheets)}. Pick one with {option('sheet')}."
        )
    # A lone column has no delimiter, and a comma in it is part of a number.
    return max(found, key=lambda item: (len(item[2]), item[0].delimiter == "\t"))


class _Where:
    """Passes the rows that `--where` asks for, and that their publisher has not withdrawn."""

    def __init__(self, table: Table) -> None:
        self.table, header = table, table.header
        self.wanted = {
            column: values
            for title, values in table.options.where.items()
            if (column := header.titled(title)) is not None
        }
        self.labels = {column: set(map(label, values)) for column, values in self.wanted.items()}
        self.met: dict[int, set[Cell]] = {column: set() for column in self.wanted}
        self.passed = 0
        withdrawn = header.publisher.withdrawn.items()
        self.withdrawn = {c: v for title, v in withdrawn if (c := header.titled(title)) is not None}

    def __call__(self, row: list[Cell]) -> bool:
        if self.withdrawn and any(label(row[c]) == value for c, value in self.withdrawn.items()):
            return False
        if not self.wanted:
            return True
        for column, met in self.met.items():
            met.add(row[column])
        passes = all(label(row[column]) in labels for column, labels in self.labels.items())
        self.passed += passes
        return passes or _is_remark(row)

    def check(self) -> None:
        for column, values in self.wanted.items():
            self.table.check_values(column, values, self.met[column])
            self.table.note(f"kept the rows whose {self.table.header[column]} is {listed(values)}.")
        if self.wanted and not self.passed:
            raise InputError(
                f"{self.table.name} has no row that meets every {option('where')}. Remove one."
            )


def _collect(table: Table, start: int, wanted: RowFilter) -> bool:
    """Fill the table with the wanted rows, and say whether the file had any row at all."""
    width = len(table.header)
    seen = False
    last_line, last_width = 0, width
    for line, row in islice(table.source.rows(), start, None):
        last_line, last_width = line, len(row)
        row += [""] * (width - len(row))
        if not wanted(row):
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
                f"{table.name} has more than {MAX_CELLS:,} cells to read, the limit. Pick fewer "
                f"rows with {option('where', {'TITLE': ...})}."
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
            table.captions.append(clean(row[0]))
        elif key(row[0]) == names[0] and [key(cell) for cell in row] == names:
            reasons.setdefault("the header again", []).append(line)
        elif index == 0 and len(table.rows) > 1 and _is_units(row, table.rows[1]):
            reasons.setdefault("units", []).append(line)
            table.units = dict(enumerate(map(clean, row)))
    dropped = {line for lines in reasons.values() for line in lines}
    table.keep([line not in dropped for line in table.lines])
    if (
        len(table.rows) > 1
        and _is_total(table.rows[-1])
        and not any(map(_is_total, table.rows[:-1]))
    ):
        reasons["totals"] = [table.lines.pop()]
        table.rows.pop()
    for reason, lines in reasons.items():
        table.note(f"dropped line {listed(lines)} ({reason}).")


def _is_remark(row: list[Cell]) -> bool:
    return bool(_REMARK.match(clean(row[0]))) and not any(map(clean, row[1:]))


def _is_units(row: list[Cell], below: list[Cell]) -> bool:
    """No digits, and nothing but blanks over the columns that hold text."""
    texts = [clean(cell) for cell in row]
    if any(re.search(r"\d", text) and not _in_thousands(text) for text in texts):
        return False
    pairs = list(zip(texts, map(clean, below), strict=True))
    over_words = [text for text, lower in pairs if lower and not re.search(r"\d", lower)]
    over_names = [text for text, lower in pairs[:1] if not parse_numeral(lower)]
    return all(is_missing(text) or text[0] in "([" for text in over_words + over_names)


def _in_thousands(text: str) -> bool:
    return bool(re.fullmatch(r"\D*(000|[x×] ?1[,. ]?000|1[,. ]?000'?s)\D*", text))


def _is_total(row: list[Cell]) -> bool:
    return any(key(cell) in _TOTALS for cell in row[:3])
