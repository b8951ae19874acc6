"""One self-contained HTML page, with its tables as CSV and its figures as PNG beside it."""

from epi_envs.analysis.report.page import FILES, PAGE, write_report

__all__ = ["FILES", "PAGE", "write_report"]
