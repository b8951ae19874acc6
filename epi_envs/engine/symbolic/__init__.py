"""Expressions and what can be done with them. Nothing here knows an epidemic."""
