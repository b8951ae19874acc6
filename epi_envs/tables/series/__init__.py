"""Time series of one place, out of tables in any layout."""

from epi_envs.tables.series.joining import NAMES, TimeSeries, read_series
from epi_envs.tables.series.layouts import lacks_clock
from epi_envs.tables.series.readings import Reading
from epi_envs.tables.series.variables import CASES, Variable, counted

__all__ = [
    "CASES",
    "NAMES",
    "Reading",
    "TimeSeries",
    "Variable",
    "counted",
    "lacks_clock",
    "read_series",
]
