"""Optimal plans, Pontryagin's sweep, and the policies that plan again under uncertainty."""

from epi_envs.errors import SolverError
from epi_envs.policies.control.mpc.planners import Clairvoyant, Mpc
from epi_envs.policies.control.open_loop.blind import blind_plan
from epi_envs.policies.control.open_loop.national import national_plan
from epi_envs.policies.control.open_loop.optimum import improved, optimal_plan, wtp_frontier
from epi_envs.policies.control.open_loop.pontryagin import Sweep, sweep
from epi_envs.policies.control.open_loop.selfish import selfish_plan
from epi_envs.policies.control.plan import Plan

__all__ = [
    "Clairvoyant",
    "Mpc",
    "Plan",
    "SolverError",
    "Sweep",
    "blind_plan",
    "improved",
    "national_plan",
    "optimal_plan",
    "selfish_plan",
    "sweep",
    "wtp_frontier",
]
