"""A serosurvey: how long people were exposed, and how many of them test positive."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from epi_envs.errors import InputError, option
from epi_envs.tables.accounts import Array
from epi_envs.tables.cells import clean, is_missing, key, listed
from epi_envs.tables.options import TableOptions
from epi_envs.tables.reader import needs, read_table
from epi_envs.tables.sources import Data
from epi_envs.tables.table import Table
from epi_envs.text.numerals import parse_numeral

_PER_YEAR = {"year": 1, "month": 12, "week": 365 / 7, "day": 365}
_DURATION = (
    *(f"duration_{unit}s" for unit in _PER_YEAR),
    "duration",
    "years_injecting",
    "exposure_years",
    "years",
)
_POSITIVE = ("seropositive", "positive", "positives", "infected", "hcv", "result")
_TESTED = ("tested", "n_tested", "sample_size", "total")
_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "positive", "pos", "seropositive", "reactive"), 1.0),
    **dict.fromkeys(("no", "n", "false", "negative", "neg", "seronegative", "nonreactive"), 0.0),
}
MAX_LEVELS = 20


@dataclass(frozen=True)
class Survey:
    """One entry a person, or a group of people with the same duration and covariates."""

    years: Array
    positive: Array
    tested: Array
    covariates: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    titles: tuple[str, ...] = ()  # of the durations, the results and any numbers tested


def read_survey(
    path: Data, covariates: Sequence[str] = (), options: TableOptions | None = None
) -> Survey:
    """Read `duration_years`, `seropositive` and, for grouped rows, `tested`."""
    (options or TableOptions()).check_names([*_DURATION[:5], _POSITIVE[0], _TESTED[0], *covariates])
    table = read_table(path, options, needs(_DURATION, _POSITIVE, *([c] for c in covariates)))
    duration, outcome = table.require(*_DURATION), table.require(*_POSITIVE)
    years = table.numbers(duration)
    named = [name for name in _DURATION[:4] if table.header.is_given(name)]
    unit = re.search("year|month|week|day", key(table.title(duration)) + "".join(named))
    if unit and unit[0] != "year":
        years = years / _PER_YEAR[unit[0]]
        table.note(f"durations were converted from {unit[0]}s to years.")
    positive = _outcomes(table, outcome)
    size = table.find(*_TESTED) if table.header.matches(*_TESTED) else table.find("n")
    # Beside results of 0 and 1, a column `n` is as likely to number the people as to count them.
    unsure = size is not None and not table.header.matches(*_TESTED)
    if unsure and not (positive > 1).any():
        table.note(
            "each row was read as one person. If 'n' counts people, add "
            f"{option('columns', {'tested': 'n'})}."
        )
        size = None
    tested = np.ones_like(years) if size is None else table.numbers(size, counts=True)
    for wrong, column, rule in (
        (years < 0, duration, "A duration cannot be negative."),
        (
            (positive < 0) | (positive > tested) | (positive % 1 > 0) | (tested % 1 > 0),
            outcome,
            "Give 0 or 1 for a person, or whole numbers with a column 'tested' for a group.",
        ),
    ):
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(f"{table.where(row, column)} is {table.rows[row][column]}. {rule}")

    terms: dict[str, Array] = {}
    for name in covariates:
        terms |= _terms(table, name)
    incomplete = np.isnan([years, positive, tested, *terms.values()]).any(axis=0) | (tested == 0)
    unexposed = (years == 0) & ~incomplete
    for dropped, reason in ((incomplete, "a value is missing"), (unexposed, "a duration of 0")):
        if dropped.any():
            lines = list(compress(table.lines, dropped))
            table.note(f"dropped line {listed(lines)} ({reason}).")
    used = ~(incomplete | unexposed)
    if not used.any():
        raise InputError(f"{table.name} has no row with a duration and a result. Fill them in.")
    terms = {name: values[used] for name, values in terms.items()}
    titles = tuple(table.header[n] for n in (duration, outcome, size) if n is not None)
    return Survey(years[used], positive[used], tested[used], terms, table.notes, titles)


def _outcomes(table: Table, column: int) -> Array:
    cells = (_ANSWERS.get(key(row[column]), row[column]) for row in table.rows)
    return table.with_cells(column, cells).numbers(column, counts=True)


def _terms(table: Table, name: str) -> dict[str, Array]:
    """A numeric covariate as it is; a factor as one indicator for each level but the first."""
    column = table.require(name)
    texts = [clean(row[column]) for row in table.rows]
    known = [text for text in texts if not is_missing(text)]
    if not known or sum(parse_numeral(text) is not None for text in known) > len(known) / 2:
        return {name: table.numbers(column)}
    labels = [None if is_missing(text) else text.casefold() for text in table.texts(column)]
    levels = sorted(set(filter(None, labels)))
    if not 2 <= len(levels) <= MAX_LEVELS:
        raise InputError(
            f"{table.name}: the covariate {name!r} has {len(levels)} level(s). Give it between 2 "
            f"and {MAX_LEVELS}, or leave it out."
        )
    return {
        f"{name}: {level} vs {levels[0]}": np.array(
            [np.nan if label is None else float(label == level) for label in labels]
        )
        for level in levels[1:]
    }
