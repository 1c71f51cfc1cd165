"""Predictions over HTTP: our own routes, the Open Inference Protocol, metrics and a page."""

from eqs_serve.server.settings import ServerSettings
from eqs_serve.server.supervisor import serve

__all__ = ["ServerSettings", "serve"]
