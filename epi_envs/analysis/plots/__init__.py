"""The figures of a comparison."""

from epi_envs.analysis.plots.courses import policy_figure
from epi_envs.analysis.plots.shadow import shadow_prices

__all__ = ["policy_figure", "shadow_prices"]
