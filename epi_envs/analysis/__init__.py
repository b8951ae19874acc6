"""Comparing policies: scores, cost-effectiveness and sensitivity."""
