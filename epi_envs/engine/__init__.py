"""Declarations and everything derived from them. Knows no disease and no Gymnasium."""
