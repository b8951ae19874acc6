"""Finding the table in a file: its delimiter or sheet, its header, and the rows that are data."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress, islice

from epi_envs.errors import InputError, option
from epi_envs.tables.accounts import LeftOut
from epi_envs.tables.cells import clean, is_missing, key, label, listed
from epi_envs.tables.header import Header, check_flags, how_to_name
from epi_envs.tables.options import TableOptions
from epi_envs.tables.sources import Cell, Data, Source, name_of, open_sources
from epi_envs.tables.table import Table
from epi_envs.text.numerals import parse_numeral

HEADER_SEARCH_ROWS = 50
MAX_CELLS = 5_000_000
TOTALS = {"total", "totals", "grandtotal", "sum"}
_REMARK = re.compile(r"#(?![A-Z/0]+[!?]?$)|```|\*|(sources?|notes?)\b", re.IGNORECASE)

# Given a header, the names of the columns that it lacks. One that lacks none is the table's.
Lacks = Callable[[Header], list[str]]
# Given a row, the reason to leave it out, if there is one.
RowFilter = Callable[[Sequence[Cell]], str | None]


class NoHeaderError(InputError):
    """No row of a file has the columns that were asked for."""


def needs(*columns: Sequence[str]) -> Lacks:
    """A header must have each of `columns`, under any of the names given for it."""
    return lambda header: [names[0] for names in columns if not header.matches(*names)]


def read_table(
    path: Data, options: TableOptions | None, lacks: Lacks, *, titled: bool = True
) -> Table:
    """Read the table whose header `lacks` nothing. If it is not `titled`, that row is data too."""
    table = read_rows(path, options or TableOptions(), lacks, titled=titled)
    if not table.rows:
        raise InputError(f"{table.name} has no rows of data under its header. Add them.")
    return table.derive()


def read_rows(
    path: Data,
    options: TableOptions,
    lacks: Lacks,
    select: Callable[[Header], RowFilter] | None = None,
    titled: bool = True,
) -> Table:
    """The rows as they stand, which may be none.

    `select` makes a filter from the header, which spares the memory that the other rows of a large
    file would take. With it, a title in `options` may be another file's, and the caller checks it.
    """
    name, sources = name_of(path), open_sources(path, options)
    source, skipped, header = _locate(name, sources, options, lacks, select is None)
    if select is None:
        check_flags([(name, header)], options)
    above = (" ".join(map(clean, row)).strip() for _, row in islice(source.rows(), skipped))
    table = Table(name, header, source, options, captions=tuple(filter(None, above)))
    table.note(source.note)
    if len({each.sheet for each in sources}) > 1:
        table.note(f"read the sheet {source.sheet!r}. {option('sheet')} picks another.")
    if table.captions:
        table.note(f"skipped {len(table.captions)} row(s) above the header.")
    where, unwanted = _Where(table), select(header) if select else lambda row: None
    table = _collect(table, skipped + titled, lambda row: where(row) or unwanted(row))
    if not (table.rows or table.left_out):
        raise InputError(f"{name} has a header but no rows. Export or download it again.")
    where.check()
    return _without_margins(table, titled)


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
        absent = " and no column ".join(map(repr, lacking))
        raise NoHeaderError(f"{name} has no column {absent}. {how_to_name(lacking, header)}")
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
        self.labels = {column: set(map(_bare, values)) for column, values in self.wanted.items()}
        self.met: dict[int, set[Cell]] = {column: set() for column in self.wanted}
        self.passed, self.reason = 0, f"not picked by {option('where')}"
        withdrawn = header.publisher.withdrawn.items()
        self.withdrawn = {c: v for title, v in withdrawn if (c := header.titled(title)) is not None}

    def __call__(self, row: Sequence[Cell]) -> str | None:
        if self.withdrawn and any(label(row[c]) == value for c, value in self.withdrawn.items()):
            return "withdrawn by the publisher"
        if not self.wanted:
            return None
        for column, met in self.met.items():
            met.add(row[column])
        passes = all(_bare(row[column]) in labels for column, labels in self.labels.items())
        self.passed += passes
        return None if passes or _is_remark(row) else self.reason

    def check(self) -> None:
        for column, values in self.wanted.items():
            self.table.check_values(column, values, self.met[column])
            self.table.note(f"kept the rows whose {self.table.header[column]} is {listed(values)}.")
        if self.wanted and not self.passed:
            raise InputError(
                f"{self.table.name} has no row that meets every {option('where')}. Remove one."
            )


def _bare(cell: Cell) -> str:
    return label(cell).rstrip(".")


def _collect(table: Table, start: int, unwanted: RowFilter) -> Table:
    width, rows, lines = len(table.header), [], []
    reasons = Counter[str]()
    last_line, last_width = 0, width
    for line, row in islice(table.source.rows(), start, None):
        last_line, last_width = line, len(row)
        row += [""] * (width - len(row))
        if not any(map(clean, row)):
            continue
        if reason := unwanted(row):
            reasons[reason] += 1
            continue
        if table.source.delimiter and any(map(clean, row[width:])) and not _is_remark(row[:1]):
            raise InputError(
                f"{table.name}, line {line} has {len(row)} cells under a header of {width}. Put "
                f"quotes around any value that contains {table.source.delimiter!r}."
            )
        rows.append(tuple(row[:width]))
        lines.append(line)
        if len(rows) * width > MAX_CELLS:
            raise InputError(
                f"{table.name} has more than {MAX_CELLS:,} cells to read, the limit. Pick fewer "
                f"rows with {option('where', {'TITLE': ...})}."
            )
    left_out = tuple(LeftOut(*entry) for entry in reasons.items())
    table = replace(table, rows=rows, lines=lines, left_out=left_out)
    full_width = max(n for n, title in enumerate(table.header, 1) if title)
    cut = table.source.ends_mid_line and 1 < last_width < full_width
    return table.drop([cut and n == last_line for n in lines], "the file stops in mid-line")


def _without_margins(table: Table, titled: bool) -> Table:
    """Without what stands among the data and is not data."""
    remarks = list(map(_is_remark, table.rows))
    captions = (*table.captions, *(clean(row[0]) for row in compress(table.rows, remarks)))
    table = replace(table, captions=captions).drop(remarks, "a remark")
    names = list(map(key, table.header))
    again = [titled and key(r[0]) == names[0] and list(map(key, r)) == names for r in table.rows]
    table = table.drop(again, "the header again")
    if len(table.rows) > 1 and _is_units(*table.rows[:2]):
        table = replace(table, units=dict(enumerate(map(clean, table.rows[0]))))
        table = table.drop([line == table.lines[0] for line in table.lines], "units")
    rows = table.rows
    if len(rows) > 1 and _is_total(rows[-1]) and not any(map(_is_total, rows[:-1])):
        table = table.drop([line == table.lines[-1] for line in table.lines], "totals")
    return table


def _is_remark(row: Sequence[Cell]) -> bool:
    return bool(_REMARK.match(clean(row[0]))) and not any(map(clean, row[1:]))


def _is_units(row: Sequence[Cell], below: Sequence[Cell]) -> bool:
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


def _is_total(row: Sequence[Cell]) -> bool:
    return any(key(cell) in TOTALS for cell in row[:3])
