"""A server's models, used as loaded ones are."""

from eqs_serve.client.client import Client

__all__ = ["Client"]
