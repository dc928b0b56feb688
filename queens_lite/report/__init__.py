"""The figures and the HTML page."""

from queens_lite.report.page import write_report

__all__ = ["write_report"]
