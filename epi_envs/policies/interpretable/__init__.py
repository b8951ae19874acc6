"""Policies short enough for a guideline: a plan in a few stages, and a decision table."""

from epi_envs.policies.interpretable.files import parse_policy, read_policy
from epi_envs.policies.interpretable.guideline import Guideline
from epi_envs.policies.interpretable.rule import Rule
from epi_envs.policies.interpretable.rule_search import ROWS, best_rule
from epi_envs.policies.interpretable.staged import Staged
from epi_envs.policies.interpretable.staged_search import STAGES, best_staged

__all__ = [
    "ROWS", "STAGES", "Guideline", "Rule", "Staged", "best_rule", "best_staged",
    "parse_policy", "read_policy",
]  # fmt: skip
