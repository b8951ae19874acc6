"""One country's cases, vaccinations and stringency over a window of dates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from epi_envs.calibration.covid.reports import increments_of_new, increments_of_totals
from epi_envs.calibration.request import parse_window
from epi_envs.errors import InputError, option
from epi_envs.tables.countries import Country
from epi_envs.tables.options import TableOptions
from epi_envs.tables.series import CASES, NAMES, TimeSeries, Variable, read_series
from epi_envs.tables.sources import Data
from epi_envs.tables.times.dates import Date

# Before this many cases, counts follow travellers and tests more than transmission.
FIRST_CASES = 100
MAX_DAYS = 3660
_ECDC_POPULATION = ("popData2018", "popData2019", "popData2020")
_VARIABLES = {
    "cases": Variable(CASES, counts=True, events=True, prefers_total=True),
    "vaccinated": Variable(("people_fully_vaccinated", "fully_vaccinated"), counts=True),
    "stringency": Variable(
        ("stringency", "stringency_index", "stringency_index_average"), percent=1
    ),
    "population": Variable(("population", *_ECDC_POPULATION), counts=True, size=True),
}
_COLUMNS = (
    *("cases", "new_cases", "total_cases", "stringency", "stringency_index", "population"),
    *("people_fully_vaccinated", *NAMES),
)


@dataclass
class Outbreak:
    """`stringency` has every day of the window. The other series have the known days alone."""

    country: Country | None
    population: float
    stringency: pd.Series
    total_cases: pd.Series
    increments: pd.DataFrame
    vaccinated: pd.Series | None
    notes: list[str]
    all_stringency: pd.Series  # As the files have it, outside the window too.

    @property
    def days(self) -> pd.DatetimeIndex:
        return self.stringency.index

    def daily(self, known: pd.Series, name: str) -> pd.Series:
        """A cumulative series on every day: held over gaps, and 0 before its first report."""
        return _hold(known, self.days, name, self.notes)


def outbreak_series(
    paths: Sequence[Data], country: str | None, vaccinations: bool, options: TableOptions | None
) -> TimeSeries:
    (options or TableOptions()).check_names(_COLUMNS)
    variables = {
        name: replace(variable, sparse=True)
        for name, variable in _VARIABLES.items()
        if vaccinations or name != "vaccinated"
    }
    return read_series(paths, variables, country, options)


def read_outbreak(
    paths: Sequence[Data],
    country: str | None = None,
    start: str | Date | None = None,
    end: str | Date | None = None,
    *,
    population: float | None = None,
    vaccinations: bool = False,
    options: TableOptions | None = None,
) -> Outbreak:
    """Join the files, and cut them to the days from `start` to `end` that they all cover."""
    series = outbreak_series(paths, country, vaccinations, options)
    _require(series, population, vaccinations)
    values, notes = series.values, series.notes
    window = parse_window(start, end, options)
    series.readings["cases"].within(window)  # refuses periods of different lengths
    totals, increments = _cases(series)
    stringency = values["stringency"]
    if not stringency.between(0, 100).all():
        day = stringency.index[~stringency.between(0, 100)][0]
        raise InputError(
            f"Stringency is {stringency[day]:g} on {day:%F}, outside 0 to 100. Correct it, or "
            f"check {option('decimal')}."
        )
    if 0 < stringency.max() <= 1:
        notes.append("Stringency never passes 1, on a scale of 0 to 100. Check its unit.")

    days = _window(totals, stringency, *window, notes)
    if population is None:
        population = float(values["population"].reindex(days[:1], method="nearest").iloc[0])
    vaccinated = values.get("vaccinated")
    most = max(known[: days[-1]].max() for known in (totals, vaccinated) if known is not None)
    if not (math.isfinite(population) and population > 0) or population <= most:
        raise InputError(
            f"The population, {population:,.0f}, must exceed the {most:,.0f} people counted in the "
            f"data. Give {option('population')}, in people."
        )
    inside = (increments["start"] >= days[0]) & (increments["end"] <= days[-1])
    spans = (increments["end"] - increments["start"])[inside]
    if not vaccinations and (gaps := int((spans > 1.5 * spans.median()).sum())):
        notes.append(f"Total cases have {gaps} gap(s), whose cases count toward the next report.")
    daily = _hold(stringency, days, "stringency", notes)
    return Outbreak(
        series.country, population, daily, totals, increments[inside], vaccinated, notes, stringency
    )


def _require(series: TimeSeries, population: float | None, vaccinations: bool) -> None:
    have = series.values
    present = {
        "cases": "cases" in have,
        "stringency": "stringency" in have,
        "population": population is not None or "population" in have,
        "vaccinations": not vaccinations or "vaccinated" in have,
    }
    if absent := [name for name, there in present.items() if not there]:
        remedies = " ".join(f"{_remedy(name)}." for name in absent)
        raise series.missing(" and no ".join(absent), remedies)
    if series.clock != "date":
        raise series.missing(
            "dates",
            f"Name their column with {option('columns', {'date': 'TITLE'})}, or add "
            f"{option('columns', {'year': 2021})}.",
        )


def _cases(series: TimeSeries) -> tuple[pd.Series, pd.DataFrame]:
    """The running total, and what it gained from each date to the next."""
    cases, notes = series.readings["cases"], series.notes
    totals = cases.values
    # Rows that hold both keep their one date. Beside finer stringency, the days matter.
    if cases.period and cases.period != series.readings["stringency"].period:
        totals = totals.set_axis(cases.period_ends())
        notes.append(f"Each {cases.period}'s cases are counted up to its last day.")
    if not cases.running:
        notes.append("The data have no total of cases, so none are counted before the first row.")
        return totals.cumsum(), increments_of_new(totals)
    if (totals < 0).any():
        raise InputError(f"Total cases are negative on {totals.idxmin():%F}. Correct that value.")
    return totals, increments_of_totals(totals)


def _window(
    totals: pd.Series,
    stringency: pd.Series,
    start: pd.Timestamp | None,
    end: pd.Timestamp | None,
    notes: list[str],
) -> pd.DatetimeIndex:
    spreading = totals[totals >= (FIRST_CASES if start is None else 1)]
    if spreading.empty:
        raise InputError(
            f"The data count only {totals.max():g} case(s). Check the column, or give "
            f"{option('start')}."
        )
    covered = (
        f"cases run from {spreading.index[0]:%F} to {totals.index[-1]:%F}, and stringency from "
        f"{stringency.index[0]:%F} to {stringency.index[-1]:%F}"
    )
    first = max(filter(None, (start, spreading.index[0], stringency.index[0])))
    last = min(filter(None, (end, totals.index[-1], stringency.index[-1])))
    if not 7 <= (last - first).days <= MAX_DAYS:
        raise InputError(
            f"A fit needs from a week to ten years of data, and {covered}. Choose "
            f"{option('start')} and {option('end')} within both."
        )
    if start is None and spreading.index[0] > totals.index[0]:
        notes.append(
            f"Left out the days before case {FIRST_CASES}. {option('start')} overrides this."
        )
    if first > (start or spreading.index[0]) or last < (end or totals.index[-1]):
        notes.append(f"The window was cut to {first:%F} to {last:%F}: {covered}.")
    return pd.date_range(first, last)


def _hold(known: pd.Series, days: pd.DatetimeIndex, name: str, notes: list[str]) -> pd.Series:
    daily = known.reindex(days, method="ffill")
    early = int(daily.isna().sum())
    if gaps := int((~days.isin(known.index)).sum()) - early:
        stop = f" Reports stop on {known.index[-1]:%F}." if known.index[-1] < days[-1] else ""
        notes.append(f"Filled {gaps} day(s) of {name} with the last value before.{stop}")
    if early:
        notes.append(f"Took {name} as 0 on the {early} day(s) before its first report.")
    return daily.fillna(0.0)


def _remedy(absent: str) -> str:
    def column(name: str, title: str = "TITLE") -> str:
        return option("columns", {name: title})

    return {
        "cases": f"Name their column with {column('cases')}, count each row as one with "
        f"{column('cases', 'rows')}, or add a file of them",
        "stringency": f"Name its column with {column('stringency')}, or add Oxford's file",
        "population": f"Give {option('population')}",
        "vaccinations": f"Name their column with {column('people_fully_vaccinated')}, or use "
        f"{option('method', 'incidence')}",
    }[absent]
