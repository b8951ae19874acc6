"""The one reader of users' tables, as publishers, people and spreadsheets write them."""

from epi_envs.tables.columns import read_columns
from epi_envs.tables.options import TableOptions
from epi_envs.tables.schedules import read_schedule, read_values
from epi_envs.tables.strategies import read_strategies

__all__ = ["TableOptions", "read_columns", "read_schedule", "read_strategies", "read_values"]
