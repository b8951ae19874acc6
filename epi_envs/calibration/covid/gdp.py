"""GDP as a polynomial in stringency."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial
from numpy.typing import NDArray
from scipy.stats import pearsonr

from epi_envs.errors import InputError, option
from epi_envs.tables.cells import key
from epi_envs.tables.countries import Country, identify
from epi_envs.tables.options import TableOptions
from epi_envs.tables.series import TimeSeries, Variable, read_series
from epi_envs.tables.sources import Data, name_of

Array = NDArray[np.float64]

MAX_DEGREE = 4
_POINTS_PER_DEGREE = 4
_PANDEMIC = pd.Timestamp("2020-01-01")
_GDP = Variable(
    ("gdp", "gdp_normalised", "gdp_normalized", "gdp_volume_index", "obs_value", "value"), percent=1
)


@dataclass(frozen=True)
class GdpSeries:
    """GDP with its trend at 100, indexed by the first day of each period of `months`."""

    values: pd.Series
    months: int
    notes: list[str]


@dataclass(frozen=True)
class GdpCurve:
    """`coefficients[k]` multiplies s^k. The curve holds over the range of `stringency`."""

    coefficients: Array
    stringency: Array
    gdp: Array
    pearson_r: float
    p_value: float
    notes: list[str]

    def __call__(self, stringency: Array | float) -> Array:
        return np.asarray(polynomial.polyval(stringency, self.coefficients))

    @property
    def holds(self) -> tuple[float, float]:
        return float(self.stringency.min()), float(self.stringency.max())

    @property
    def prices_stringency(self) -> bool:
        """Whether every level above the lowest on record costs something, and less than all GDP."""
        gdp = self(np.linspace(self.holds[0], 100, 200))
        return bool((gdp[1:] < gdp[0]).all() and gdp.min() > 0 and gdp[-1] <= gdp.min() + 1e-9)


def gdp_series(path: Data, country: Country | None, options: TableOptions | None) -> TimeSeries:
    return read_series([path], {"gdp": _GDP}, country.name if country else None, options)


def read_gdp(
    path: Data, country: Country | None = None, options: TableOptions | None = None
) -> GdpSeries:
    """Read monthly or quarterly GDP. A series not normalised already is divided by its trend."""
    series = gdp_series(path, country, options)
    if "gdp" not in series.values or series.clock != "date":
        raise series.missing(
            "monthly or quarterly GDP", f"Name them with {option('columns', {'gdp': 'TITLE'})}."
        )
    name, values = name_of(path), series.values["gdp"]
    title = key(str(values.name))
    if country and (oecd := re.match("([a-z]{3})lorsgp", title)):
        owner = identify(oecd[1])
        if owner.code != country.code:
            raise InputError(
                f"{name} is the GDP of {owner.name}, not of {country.name}. Download the series "
                f"{country.code}LORSGPNOSTSAM instead."
            )
    steps = np.diff(values.index.year * 12 + values.index.month)
    if not steps.size or steps.min() not in (1, 3) or (values <= 0).any():
        raise InputError(
            f"{name} must give GDP as a positive level or index, once a month or once a quarter. "
            "Yearly figures and growth rates will not do."
        )
    months = int(steps.min())
    values.index = values.index.to_period("M" if months == 1 else "Q").start_time
    if not re.search("normali[sz]ed|lorsgpno", title):
        values, note = _detrend(values)
        series.notes.append(f"{name}: {note}")
    return GdpSeries(values, months, series.notes)


def _detrend(values: pd.Series) -> tuple[pd.Series, str]:
    years = np.asarray((values.index - _PANDEMIC).days / 365)
    before = (years < 0) & (years >= -5.01)
    if before.sum() < 4:
        note = "GDP was scaled to a first value of 100. Add 2018 and 2019 to remove its trend too."
        return 100 * values / values.iloc[0], note
    line = polynomial.polyfit(years[before], np.log(values[before]), 1)
    note = f"GDP was divided by its trend before 2020, {np.expm1(line[1]):+.1%} a year."
    return 100 * values / np.exp(polynomial.polyval(years, line)), note


def fit_gdp_curve(gdp: GdpSeries, stringency: pd.Series, *, first_day: bool = False) -> GdpCurve:
    """Fit the periods that daily `stringency` covers.

    Each period's GDP is paired with its mean stringency or, with `first_day`, as in Jain and
    Uddin, with its first day's. The degree is the highest that the number of points supports and
    that still makes stringency cost something all the way to 100.
    """
    pairs = []
    for start, value in gdp.values.items():
        end = start + pd.DateOffset(months=gdp.months)
        days = stringency[(stringency.index >= start) & (stringency.index < end)]
        if start in days.index if first_day else 2 * len(days) > (end - start).days:
            pairs.append((days.iloc[0] if first_day else days.mean(), value))
    levels, values = np.array(pairs, dtype=float).reshape(-1, 2).T
    distinct = np.unique(levels).size
    if distinct < 3 or np.ptp(values) == 0:
        raise InputError(
            f"GDP ({gdp.values.index[0]:%Y-%m} to {gdp.values.index[-1]:%Y-%m}) and stringency "
            f"({stringency.index[0]:%Y-%m} to {stringency.index[-1]:%Y-%m}) share {len(pairs)} "
            f"period(s). A curve needs three over which both vary: widen {option('start')} and "
            f"{option('end')}, or leave out {option('gdp')}."
        )
    r, p_value = map(float, pearsonr(levels, values))
    notes = list(gdp.notes)
    highest = min(MAX_DEGREE, max(1, len(pairs) // _POINTS_PER_DEGREE), distinct - 1)
    if highest < MAX_DEGREE:
        notes.append(
            f"{len(pairs)} points of GDP support a polynomial of degree {highest} at most."
        )
    for degree in range(highest, 0, -1):
        coefficients = np.zeros(MAX_DEGREE + 1)
        coefficients[: degree + 1] = polynomial.polyfit(levels, values, degree)
        curve = GdpCurve(coefficients, levels, values, r, p_value, notes)
        if curve.prices_stringency:
            break
    if degree < highest and curve.prices_stringency:
        notes.append(
            f"The GDP curve has degree {degree}: higher ones turn upward or pass 0 before "
            "stringency 100."
        )
    return curve
