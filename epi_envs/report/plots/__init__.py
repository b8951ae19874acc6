"""The figures of a comparison."""

from epi_envs.report.plots.courses import policy_figure
from epi_envs.report.plots.shadow import shadow_prices

__all__ = ["policy_figure", "shadow_prices"]
