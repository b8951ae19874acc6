"""Presenting results: words, tables, figures, and the HTML page that gathers them."""
