"""Measuring a running server: open and closed loops, and a search for its highest rate."""

from eqs_serve.loadtest.runs import Report, load_test
from eqs_serve.loadtest.settings import LoadSettings
from eqs_serve.loadtest.summary import Summary
from eqs_serve.loadtest.target import Input, Target

__all__ = ["Input", "LoadSettings", "Report", "Summary", "Target", "load_test"]
