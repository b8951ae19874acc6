"""Fits of the hepatitis C models to a serosurvey."""
