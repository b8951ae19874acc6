"""The series in one table, whether its rows are dates, parts of a place, or single cases."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from epi_envs.errors import InputError, option
from epi_envs.tables.accounts import Account, Array, Mask
from epi_envs.tables.cells import clean, key, listed
from epi_envs.tables.countries import Country
from epi_envs.tables.header import CASE_NAMES, ROWS, ColumnSpec, Header
from epi_envs.tables.series.dimensions import Dimension, check_subject, dimensions_of, dividing
from epi_envs.tables.series.parts import Added, Addition, Totals, add_up
from epi_envs.tables.series.readings import Reading
from epi_envs.tables.series.running import Claim, claim_of, is_running
from epi_envs.tables.series.strata import rows_of_part
from epi_envs.tables.series.totals import named_whole
from epi_envs.tables.series.variables import Variable
from epi_envs.tables.series.wide import time_columns
from epi_envs.tables.table import Table
from epi_envs.tables.times.clocks import read_clock
from epi_envs.tables.times.columns import has_clock, timed_rows
from epi_envs.tables.times.periods import MONTHS_IN
from epi_envs.text.numerals import parse_numeral

_FRED_ID = re.compile(r"[A-Z][A-Z0-9_]{2,}", re.IGNORECASE)
_CLAIMS: dict[str, Claim] = {"new_cases": "new", "total_cases": "total"}
_MOST_TIMES = 100_000
_UNPLACED = 0.02  # A larger share of the counts with no time, or in no stratum, is a question.
_LONE = re.compile(r"(region|state|province|county|district|area|geography|age|sex)(name|state)?")


def lacks_clock(header: Header) -> list[str]:
    """A header needs a column of dates or times, or dates as the names of its columns."""
    alone = sum(map(bool, header)) == 1
    timed = has_clock(header) and (not alone or key(next(filter(None, header))).endswith("date"))
    return [] if timed or time_columns(header) else ["date"]


def extract(
    table: Table, variables: Mapping[str, Variable], country: Country | None
) -> dict[str, Reading]:
    """Those of `variables` that the table holds."""
    layout = _Layout(_oxford_totals(table).derive(), variables, country)
    found: dict[str, Reading] = {}
    for name, variable in variables.items():
        if found.keys().isdisjoint(variable.unless) and (reading := layout.read(name, variable)):
            found[name] = reading
    return found


class _Layout:
    def __init__(self, table: Table, variables: Mapping[str, Variable], country: Country | None):
        own = self.names = [name for variable in variables.values() for name in variable.names]
        self.table, self.untimed = timed_rows(table, own)
        self.clock, self.country = read_clock(self.table, own), country
        times, self.times = np.unique(self.clock.times, return_inverse=True)
        dated = self.clock.unit == "date"
        self.index = pd.DatetimeIndex(times.astype("datetime64[s]")) if dated else pd.Index(times)
        self.columns = {name: self._candidates(name, each) for name, each in variables.items()}
        used = {column for columns in self.columns.values() for column in columns}
        self.dimensions = dimensions_of(self.table, {*used, *self.clock.columns})
        self.totals: Totals = {}  # What is a total in one series is one in the next.
        recipes = table.header.recipes.items()
        self.line_list = table.header.publisher.line_list or any(
            not recipe.columns for name, recipe in recipes if name != "year"
        )
        self.personal = any(each.kind == "case" for each in self.dimensions)
        self.identified = self.personal or any(key(d.title) == "id" for d in self.dimensions)
        if not any(self.columns[name] for name, each in variables.items() if not each.size):
            self._find_line_list(variables)

    def read(self, name: str, variable: Variable) -> Reading | None:
        if variable.events:
            return self._events(name, variable, self.columns[name])
        column = self.table.choose(variable.names[0], list(self.columns[name]))
        persists = None if variable.counts and not variable.size else variable.size
        return None if column is None else self._series(name, variable, column, persists)

    def _candidates(self, name: str, variable: Variable) -> dict[int, Claim]:
        """The columns that may hold it, and whether each is said to be a running total."""
        table, header = self.table, self.table.header
        roles = [role for role in variable.names if role in header.recipes]
        if roles:
            roles = [role for role in roles if header.is_given(role)] or roles
            columns = {header.matches(role)[0]: role for role in roles}
            said = {c: _CLAIMS.get(r) or claim_of(table.title(c), True) for c, r in columns.items()}
            return {column: claim or header.publisher.claim for column, claim in said.items()}
        found = [
            column for column in header.matches(*variable.names) if column not in self.clock.columns
        ]
        if variable.exact:
            found = [n for n in found if header[n] in variable.names or header[n] not in self.names]
        if not found and name == "gdp":
            found = _fred_columns(header, self.clock.columns)
        return {column: claim_of(table.title(column)) for column in found}

    def _events(self, name: str, variable: Variable, claims: dict[int, Claim]) -> Reading | None:
        """The kind of column that the caller prefers, unless the other has more dates."""
        table, stated = self.table, self.table.options.counts
        said = {c: {"new": False, "total": True}.get(stated or claims[c] or "") for c in claims}
        read = {c: v for c in claims if (v := self._series(name, variable, c, said[c]))}
        if not read:
            return None
        if self.line_list:
            table.choose(variable.names[0], list(read))
            return next(iter(read.values()))
        if stated and len(read) > 1:
            read = {c: v for c, v in read.items() if claims[c] == stated} or read
        paired = {"new", "total"} <= {claims[column] for column in read}
        kinds: dict[int, bool] = {}
        for column, reading in read.items():
            try:
                kinds[column] = is_running(table, reading.values, claims[column])
            except InputError:
                # Beside a column that says what it is, an unclear one is taken for the other kind.
                others = {claims[other] for other in read if other != column}
                if not (paired or (claims[column] is None and others & {"new", "total"})):
                    raise
                if claims[column] == "new" and len(read) == 2:
                    kinds[column] = False
        if not kinds:
            raise table.ambiguous(variable.names[0], list(read))
        most = max(len(read[column].values) for column in kinds)
        full = {kinds[column] for column in kinds if len(read[column].values) >= 0.9 * most}
        kind = variable.prefers_total if variable.prefers_total in full else full.pop()
        alike = [column for column in kinds if kinds[column] == kind]
        table.choose(variable.names[0], alike)
        chosen = read[alike[0]]
        # A part with no row has no new cases, which is 0 in one kind and no change in the other.
        return chosen if chosen.running == kind else self._series(name, variable, alike[0], kind)

    def _series(
        self, name: str, variable: Variable, column: int, persists: bool | None
    ) -> Reading | None:
        table, title = self.table, self.table.header[column]
        values = table.numbers(column, counts=variable.counts, percent=variable.percent)
        account = Account(values, np.arange(len(values)), table.left_out)
        if recipe := table.header.derived.get(column):
            account = account.without(
                ~np.array(list(map(recipe.selects, table.rows))), f"not {title}"
            )
        account, reported = self._in_stratum(account, variable, column)
        blank = np.isnan(values[account.rows])
        if blank.all():
            return None
        if blank.any() and not variable.sparse:
            lines = list(dict.fromkeys(table.lines[row] for row in account.rows[blank]))
            table.note(f"{title!r} has no value on line {listed(lines, 5)}.")
        rows = account.rows[~blank]
        check_subject(table, self.dimensions, rows)
        repeated = len(np.unique(self.times[rows])) < len(rows)
        self.line_list |= variable.events and repeated and self._are_cases(values[rows])
        job = Addition(table, name, variable, self.times, self.country, persists, self.totals)
        counted = variable.events and self.line_list
        added = self._counted(account) if counted else self._added(job, account)
        self.totals, series = added.totals, pd.Series(added.values, self.index, name=title)
        if variable.part:  # A stratum with no row, at a time when others have one, had no cases.
            series = series.where(
                ~reported, (series.ffill() if added.persists else series).fillna(0)
            )
        series = series.dropna()
        if counted:  # A line list has no rows for the days without cases.
            series = series.reindex(self._every_time(series.index), fill_value=0.0)
        used = pd.Series(np.bincount(self.times[added.account.rows], minlength=len(self.index)))
        clock, timed_by = self.clock, tuple(table.header[n] for n in self.clock.columns)
        return Reading(
            series, variable, table.name, clock.unit,
            used.set_axis(self.index).reindex(series.index, fill_value=0), added.account.left_out,
            clock.period, variable.events and added.persists, timed_by,
        )  # fmt: skip

    def _in_stratum(
        self, account: Account, variable: Variable, column: int
    ) -> tuple[Account, Mask]:
        """The rows of the variable's stratum, and the times at which it is 0 if it has none."""
        table, values, rows = self.table, np.nan_to_num(account.values), account.rows
        inside, placed, unknown = rows_of_part(table, self.dimensions, variable.part)
        known, lost = values[rows][placed[rows]].sum(), values[rows][unknown[rows]].sum()
        # As many again are a total under a label that does not say so.
        strays = {"are in no stratum": 0 if 0.99 * known <= lost <= 1.05 * known else lost}
        numerals = filter(None, (parse_numeral(clean(row[column])) for row in self.untimed.rows))
        strays["have no time"] = sum(each.value(".") or 0 for each in numerals)
        for fault, count in strays.items() if variable.events and inside.any() else ():
            text = f"{count:,.0f} of the {known + count:,.0f} in {table.header[column]!r} {fault}"
            if count > _UNPLACED * abs(known) and not table.options.missing:
                raise InputError(
                    f"{table.name}: {text}. Fill that in, or leave them out with "
                    f"{option('missing', 'skip')}."
                )
            table.note(f"{text}, and were left out." if count else None)
        account = account.without(unknown, "in no stratum").without(~inside, "of other strata")
        valued = rows[placed[rows] & ~np.isnan(account.values[rows])]
        times = np.setdiff1d(self.times[valued], self.times[account.rows])
        return account, np.isin(np.arange(len(self.index)), times)

    def _added(self, job: Addition, account: Account) -> Added:
        valued = account.rows[~np.isnan(account.values[account.rows])]
        dimensions = []
        if len(np.unique(self.times[valued])) < len(account.rows):
            account = self._without_repeats(account)
            dimensions = dividing(self.dimensions, self.times, account.rows)
        account = self._one_for_each(job, account, dimensions)
        # Rows that are numbered one by one are no parts, and are added up as they are.
        numbered = [d for d in dimensions if d.kind in ("code", "case")]
        if any(len(each.among(account.rows)) == len(account.rows) for each in numbered):
            return self._summed(account, bool(job.persists))
        variable = job.variable
        for each in self.dimensions if variable.events and not variable.part else ():
            first, *others = each.among(account.rows)
            lone = each.is_text and not others and first not in ("", "X") and not named_whole(first)
            if lone and _LONE.fullmatch(key(each.title)):
                self.table.note(f"{job.name} is that of the {each.title} {first} alone.")
        return add_up(job, account, dimensions)

    def _counted(self, account: Account) -> Added:
        if self.identified and not self.table.header.publisher.line_list:
            account = self._without_repeats(account)
        self.table.note("read as a list of cases. A time with none is 0.")
        return self._summed(account, False)

    def _summed(self, account: Account, persists: bool) -> Added:
        account = account.without(np.isnan(account.values), "no value")
        sums = pd.Series(account.values[account.rows]).groupby(self.times[account.rows]).sum()
        return Added(
            sums.reindex(range(len(self.index))).to_numpy(), account, persists, self.totals
        )

    def _without_repeats(self, account: Account) -> Account:
        """Only a row that is like another in every column is a repeat."""
        first = {tuple(map(clean, self.table.rows[row])): row for row in account.rows[::-1]}
        if len(first) < len(account.rows):
            self.table.note(f"dropped {len(account.rows) - len(first):,} repeated row(s).")
        return account.only(np.fromiter(first.values(), np.intp), "the same as an earlier row")

    def _one_for_each(
        self, job: Addition, account: Account, dimensions: list[Dimension]
    ) -> Account:
        """Refuse rows of one time and part that nothing but their figures tells apart."""
        keys = pd.DataFrame({-1: self.times} | {d.column: d.codes for d in dimensions})
        blank = np.isnan(account.values[account.rows])
        keys = keys.iloc[account.rows[np.argsort(blank, kind="stable")]]
        spare = keys.duplicated().to_numpy() & np.isnan(account.values[keys.index])
        account, keys = account.only(keys.index[~spare], "no value"), keys[~spare]
        if job.variable.size or not job.variable.counts:
            keys = keys[~keys.assign(value=account.values[keys.index]).duplicated()]
            account = account.only(keys.index, "the same value as another row of that time")
        if not (again := keys.duplicated()).any():
            return account
        table, second = self.table, again.idxmax()
        first = (keys == keys.loc[second]).all(axis=1).idxmax()
        pairs = zip(table.header, table.rows[first], table.rows[second], strict=True)
        differing = [title for title, one, other in pairs if clean(one) != clean(other)]
        added = (
            " If none is a total, add them up: name the column that tells them apart with "
            f"{option('columns', {'part': 'TITLE'})}, or add {option('columns', {'part': ROWS})}."
        )
        raise InputError(
            f"{table.where(second)} gives a second {job.name} for the time and place of line "
            f"{table.lines[first]}, and differs from it in {listed(differing, 5)}. Keep one, for "
            f"instance with {option('where', {'TITLE': ...})}.{added * job.variable.counts}"
        )

    def _are_cases(self, values: Array) -> bool:
        binary = self.identified and np.isin(values, (0, 1)).all()
        return self.personal or bool((values == 1).all() or binary)

    def _find_line_list(self, variables: Mapping[str, Variable]) -> None:
        """Rows with no count are cases if they have a person's identifier, or no figures at all."""
        table, header = self.table, self.table.header
        labels = {*(each.column for each in self.dimensions), *self.clock.columns, *header.derived}
        others = set(range(len(header))) - labels
        figures = any(parse_numeral(clean(row[n])) for n in others for row in table.rows[:200])
        if not (self.personal or (not figures and np.ptp(np.bincount(self.times)) > 0)):
            return
        wanted = [name for name, each in variables.items() if set(each.names) & set(CASE_NAMES)]
        if wanted and not any(header.given.keys() & set(variables[name].names) for name in wanted):
            rows = {"cases": ColumnSpec(ROWS, ())}
            self.table, self.untimed = table.derive(rows), self.untimed.derive(rows)
            self.line_list = True
            self.columns |= {name: {len(header): "new"} for name in wanted}

    def _every_time(self, index: pd.Index) -> pd.Index:
        if self.clock.unit != "date":
            whole = not (index % 1).any() and np.ptp(index.to_numpy()) < _MOST_TIMES
            return pd.Index(np.arange(index[0], index[-1] + 1)) if whole else index
        months = MONTHS_IN.get(
            self.clock.period or "", int(len(index) > 2 and (index.day == 1).all())
        )
        weekly = self.clock.period == "week" or (
            len(index) > 3 and index.day_of_week.nunique() == 1
        )
        return pd.date_range(
            index[0], index[-1], freq=f"{months}MS" if months else "7D" if weekly else "D", unit="s"
        )


def _oxford_totals(table: Table) -> Table:
    """Oxford's NAT_GOV rows describe a part of its NAT_TOTAL rows."""
    for column in table.header.matches("jurisdiction")[:1]:
        totals = [key(row[column]) in ("nattotal", "statetotal", "citytotal") for row in table.rows]
        if any(totals):
            return table.keep(totals, "of one level of government, within its total")
    return table


def _fred_columns(header: Header, clock: tuple[int, ...]) -> list[int]:
    """FRED names the one column beside the dates after the series."""
    others = [
        column
        for column, title in enumerate(header)
        if column not in clock and _FRED_ID.fullmatch(title.replace(" ", "_"))
    ]
    candidates = [n for n in others if re.search("gdp|rsgp", key(header[n]))] or others
    return candidates if len(candidates) == 1 else []
