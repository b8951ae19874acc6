"""A disease, declared once: compartments, parameters, levers, flows and costs."""

from epi_envs.engine.problem.declaration.model import Model
from epi_envs.engine.problem.declaration.parts import (
    COMMON_REWARDS,
    COUNTER,
    DAYS_IN,
    EMPTYING,
    Chart,
    Compartment,
    Flow,
    Lever,
    Limit,
    Observed,
    Parameter,
    Part,
    Pulse,
    Range,
    Report,
    Reward,
    Role,
    Series,
    Source,
    Supply,
)
from epi_envs.engine.symbolic.expr import TIME

__all__ = [
    "COMMON_REWARDS", "COUNTER", "DAYS_IN", "EMPTYING", "TIME", "Chart", "Compartment", "Flow",
    "Lever", "Limit", "Model", "Observed", "Parameter", "Part", "Pulse", "Range", "Report",
    "Reward", "Role", "Series", "Source", "Supply",
]  # fmt: skip
