"""The one reader of users' tables: CSV, TSV or xlsx, as people and spreadsheets save them."""

from epi_envs.tables.options import TableOptions
from epi_envs.tables.schedules import Schedule, read_schedule
from epi_envs.tables.strategies import Strategies, StrategyRow, read_strategies

__all__ = [
    "Schedule",
    "Strategies",
    "StrategyRow",
    "TableOptions",
    "read_schedule",
    "read_strategies",
]
