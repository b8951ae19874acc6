"""Policies from other libraries: plain functions, and objects with SB3's `predict`."""

from epi_envs.policies.external.policy import Outside, PolicyError
from epi_envs.policies.external.team import Team

__all__ = ["Outside", "PolicyError", "Team"]
