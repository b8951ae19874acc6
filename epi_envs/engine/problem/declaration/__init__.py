"""A disease, declared once: compartments, parameters, levers, flows and costs."""

from epi_envs.engine.problem.declaration.model import Model
from epi_envs.engine.problem.declaration.parts import (
    COMMON_REWARDS,
    COUNTER,
    DAYS_IN,
    Chart,
    Flow,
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
)
from epi_envs.engine.symbolic.expr import TIME

__all__ = [
    "COMMON_REWARDS", "COUNTER", "DAYS_IN", "TIME", "Chart", "Flow",
    "Lever", "Limit", "Model", "Observed", "Parameter", "Part", "Pulse", "Range", "Report",
    "Role", "Series", "Source",
]  # fmt: skip
