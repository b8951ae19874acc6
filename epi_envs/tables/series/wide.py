"""Tables with a column for each date or period, turned into a row for each."""

import re
from collections.abc import Collection
from dataclasses import replace

from epi_envs.errors import option
from epi_envs.tables.cells import clean, is_missing, key, label
from epi_envs.tables.header import Header
from epi_envs.tables.table import Table
from epi_envs.tables.times.dates import is_date
from epi_envs.tables.times.periods import parse_part, parse_period
from epi_envs.text.numerals import parse_numeral

VALUE = "value"
# Files that share a wide layout differ only in their names.
_FILES = {
    "stringency": "stringency",
    "confirmed": "confirmed",
    "death": "total_deaths",
    "recovered": "recovered",
    "governmentresponse": "government_response_index",
    "containmenthealth": "containment_health_index",
    "economicsupport": "economic_support_index",
    "gdp": "gdp",
}
_LABELS = re.compile(
    "country|location|entity|region|state|province|district|county|area|org.*unit|age|year|season"
    "|indicator|name|series"
)


def time_columns(header: Header) -> list[int]:
    """The columns of a wide layout. A row of data has a date or two, but no run of them."""
    timed = [column for column, title in enumerate(header) if _is_time(title)]
    others = [title for column, title in enumerate(header) if column not in timed]
    labelled = any(_LABELS.search(key(title)) for title in others)
    # Counts can pass for years or for a spreadsheet's days, but not in order and under a label.
    numbers = [float(header[column]) for column in timed if header[column].isdecimal()]
    ordered = numbers in (sorted(set(numbers)), sorted(set(numbers), reverse=True))
    worded = not numbers and len(others) < len(timed)
    return timed if len(timed) >= 3 and ordered and (labelled or worded) else []


def lengthen(table: Table, wanted: Collection[str]) -> Table:
    """The same cells in the long layout. Each counts as a row in its accounts."""
    columns = time_columns(table.header)
    if not columns:
        return table
    kept = [n for n in range(len(table.header)) if n not in columns and _is_label(table, n)]
    part = parse_part(label(table.header[columns[0]]))
    titles = [*(table.header[n] for n in kept), part[0] if part else "date"]
    return replace(
        table,
        header=Header([*titles, _content(table, wanted)], table.options),
        rows=[(*(r[n] for n in kept), table.header[c], r[c]) for r in table.rows for c in columns],
        lines=[line for line in table.lines for _ in columns],
        left_out=tuple(each._replace(rows=each.rows * len(columns)) for each in table.left_out),
        units={},
    )


def _is_time(title: str) -> bool:
    text = label(title)
    if text.isalpha():
        return len(text) < 10 and parse_part(text) is not None and not text.startswith("gen")
    return text[:1].isalnum() and bool(parse_part(text) or parse_period(text) or is_date(title))


def _is_label(table: Table, column: int) -> bool:
    """Coordinates and the like would only be copied into every row."""
    if re.search("year|season|population|age|id$|code$", key(table.header[column])):
        return True
    texts = {clean(row[column]) for row in table.rows}
    return any(not (is_missing(text) or parse_numeral(text)) for text in texts)


def _content(table: Table, wanted: Collection[str]) -> str:
    """A title for the cells."""
    if any(key(text.split(" where ")[0]) == VALUE for text in table.options.columns.values()):
        return VALUE
    name = key(f"{table.name} {table.source.sheet or ''}")
    if named := [title for word, title in _FILES.items() if word in name]:
        return named[0]
    oxford = table.header.matches("jurisdiction", "country_code") and "stringency" in wanted
    title = "gdp" if "gdp" in wanted else "stringency" if oxford else "cases"
    table.note(
        f"this layout does not say what it holds, so it was read as {title}. {option('columns')} "
        f"NAME={VALUE} overrides this."
    )
    return title
