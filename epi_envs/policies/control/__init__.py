"""Optimal plans, Pontryagin's sweep, and the policies that plan again under uncertainty."""

from epi_envs.errors import SolverError
from epi_envs.policies.control.known.optimum import improved, optimal_plan, wtp_frontier
from epi_envs.policies.control.known.pontryagin import Sweep, sweep
from epi_envs.policies.control.plan import Plan
from epi_envs.policies.control.replanning.blind import blind_plan
from epi_envs.policies.control.replanning.planners import Clairvoyant, Mpc

__all__ = [
    "Clairvoyant",
    "Mpc",
    "Plan",
    "SolverError",
    "Sweep",
    "blind_plan",
    "improved",
    "optimal_plan",
    "sweep",
    "wtp_frontier",
]
