"""The report that goes with each version: one self-contained HTML file."""

from eqs_builder.report.page import Diagnosis, render_report

REPORT = "report.html"
__all__ = ["REPORT", "Diagnosis", "render_report"]
