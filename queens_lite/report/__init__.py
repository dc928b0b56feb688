"""The figures and the HTML page. Matplotlib is loaded only when a figure has to be drawn."""

from queens_lite.report.notebook import figures_of
from queens_lite.report.page import summary_html, write_report

__all__ = ["figures_of", "summary_html", "write_report"]
