"""A disease, declared once: compartments, parameters, levers, flows and costs."""

from epi_envs.engine.problem.declaration.model import Model
from epi_envs.engine.problem.declaration.parts import (
    COMMON_REWARDS,
    COUNTER,
    DAYS_IN,
    FEW_STRATA,
    Chart,
    Flow,
    InStratum,
    Lever,
    Limit,
    Observed,
    Parameter,
    Part,
    Pulse,
    Range,
    Report,
    Role,
    Series,
    Source,
    part_name,
)
from epi_envs.engine.symbolic.expr import TIME

__all__ = [
    "COMMON_REWARDS", "COUNTER", "DAYS_IN", "FEW_STRATA", "TIME", "Chart", "Flow", "InStratum",
    "Lever", "Limit", "Model", "Observed", "Parameter", "Part", "Pulse", "Range", "Report",
    "Role", "Series", "Source", "part_name",
]  # fmt: skip
