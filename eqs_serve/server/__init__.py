"""The server: our own routes, the Open Inference Protocol on HTTP and gRPC, metrics and a page."""

from eqs_serve.server.process.application import create_app
from eqs_serve.server.process.supervisor import serve
from eqs_serve.server.settings import ServerSettings

__all__ = ["ServerSettings", "create_app", "serve"]
