"""The columns that tell apart the rows of one time: places, ages, and any other parts."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np
import pandas as pd

from epi_envs.errors import InputError, option
from epi_envs.tables.accounts import Rows
from epi_envs.tables.cells import clean, is_missing, key, label, listed
from epi_envs.tables.table import Table
from epi_envs.tables.times.dates import is_date
from epi_envs.tables.titles import words
from epi_envs.text.numerals import parse_numeral

# `added`: the user says that its rows are parts. `level`: a kind of place, such as nation or
# county. `subject`: what a row counts. `case`: a person's identifier. `code`: any other.
Kind = Literal["added", "level", "subject", "case", "age", "place", "part", "code", "other"]

_KINDS: dict[Kind, str] = {
    "level": r"^(area|region|geo\w*|location|admin|place) ?(type|level)$|^(level|granularity)$",
    "subject": r"^(indicator|metric|measure|variable|data ?element|data|disease|pathogen|target)"
    r"( name)?$",
    "case": r"^(case|patient|person|subject|record|notification) ?(id|no|number)$|^id (case|caso)$",
    "age": r"\b(ages?|age ?(group|band|range|class)\w*|alter\w*|edad|eta|etaria)\b",
    "place": r"region|provinc|state|county|district|city|town|\barea|zone|\bward|municip|territor"
    r"|nation|place|geography|admin ?\d|org\w* ?unit|jurisdiction|land\b|kreis|canton|department"
    r"|prefecture|parish|village|borough|comun|estado|\blga\b|\bfips\b|\bzip\b|postcode",
    "part": r"\b(sex|sexo|gender|geschlecht|race|ethnicity|lab|laboratory|site|facility|hospital"
    r"|clinic|stratum|group)\b|opt\w* ?combo",
    "code": r"\b(id|uid|code|codice|index)\b",
}
_NUMBERED = re.compile(
    r"(cl(ass|asse)? )?age( ?(group|band|class)|(?<=cl age) \d+)?|sex|region|district|county"
    r"|zone|ward|site|fips|zip|.*\b(id|code|no|number)"
)
_GIVEN: dict[str, Kind] = {"part": "added", "region": "place", "age": "age"}
# Of two columns that tell the same rows apart, the earlier kind is the likelier to be incidental.
_DOUBTFUL = ("other", "code", "case", "level", "part", "age", "place", "subject", "added")


@dataclass(frozen=True)
class Dimension:
    """Row `n` has the label `labels[codes[n]]`."""

    column: int
    title: str
    kind: Kind
    codes: Rows
    labels: list[str]
    is_text: bool

    def among(self, rows: Rows) -> list[str]:
        return [self.labels[code] for code in pd.unique(self.codes[rows])]

    def where(self, *values: str) -> str:
        return option("where", {self.title: list(values)})


def dimensions_of(table: Table, used: Collection[int]) -> list[Dimension]:
    """Every column but those `used` that holds labels, and not figures or dates."""
    header, found = table.header, []
    given = {
        c: k for n, k in _GIVEN.items() if n in header.recipes for c in header.recipes[n].columns
    }
    for column, title in enumerate(header):
        if column in used or column in header.derived:
            continue
        texts = (clean(row[column]) for row in table.rows)
        filled = (t for t in texts if not is_missing(t) and key(t) != header.publisher.missing)
        sample, spelled = list(islice(filled, 200)), " ".join(words(title))
        is_text = not all(map(parse_numeral, sample))
        titled = (kind for kind, pattern in _KINDS.items() if re.search(pattern, spelled))
        kind = given.get(column) or next(titled, "other")
        if kind == "other" and not is_text and re.fullmatch(r"\w*id|", spelled):
            kind = "code"
        numbered = column in given or kind in ("code", "case") or _NUMBERED.fullmatch(spelled)
        if (is_text and not is_date(sample[0])) if kind == "other" else (is_text or numbered):
            cells = [clean(row[column]) for row in table.rows]
            codes, _ = pd.factorize(np.array([label(cell) for cell in cells], dtype=object))
            labels = [cells[row] for row in np.unique(codes, return_index=True)[1]]
            found.append(Dimension(column, title, kind, codes, labels, is_text))
    return found


def check_subject(table: Table, dimensions: list[Dimension], rows: Rows) -> None:
    """Cases and deaths, or two diseases, are never added up."""
    for each in dimensions:
        if each.kind == "subject" and len(held := each.among(rows)) > 1:
            raise InputError(
                f"{table.name} has rows of several kinds in {each.title!r}: {listed(held)}. Pick "
                f"one, as with {each.where(held[0])}."
            )


def dividing(dimensions: list[Dimension], times: Rows, rows: Rows) -> list[Dimension]:
    """Those that tell the `rows` apart, with any that group their labels, the outermost first."""
    varied = [each for each in dimensions if len(each.among(rows)) > 1]
    codes = pd.DataFrame({each.column: each.codes[rows] for each in varied} | {-1: times[rows]})

    def count(chosen: list[Dimension], *others: int) -> int:
        columns = [*(each.column for each in chosen), *others]
        return int((~codes.duplicated(columns)).sum()) if columns else 1

    needed, distinct = list(varied), count(varied, -1)
    for each in sorted(varied, key=lambda d: (_DOUBTFUL.index(d.kind), d.is_text, -d.column)):
        rest = [other for other in needed if other is not each]
        if count(rest, -1) == distinct:
            needed = rest
    kept = {each.column for each in needed}
    for each in varied:
        groups = each.kind in ("level", "place") and each.column not in kept
        if groups and (each.kind == "level" or count(needed, each.column) == count(needed)):
            kept.add(each.column)
    chosen = [each for each in varied if each.column in kept]
    return sorted(
        chosen,
        key=lambda d: (d.kind != "level", d.kind != "place", len(d.among(rows)), not d.is_text),
    )
