"""Fits of the SIR model to a country's COVID-19 cases, stringency and GDP."""
