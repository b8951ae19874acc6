"""Fitting scenarios to users' data."""
