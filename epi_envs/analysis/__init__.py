"""Comparing policies: scores, cost-effectiveness, sensitivity and the report."""
