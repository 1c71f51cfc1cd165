"""The report that goes with each version: one self-contained HTML file."""

from eqs_builder.report.page import Diagnosis, render_report

__all__ = ["Diagnosis", "render_report"]
