"""From HTTP requests to the inference service, or to FastAPI if they do not predict."""

from starlette.types import Message

from eqs_serve.server.access import ApiKeys
from eqs_serve.server.errors import Abandoned
from eqs_serve.server.http.cors import PREFLIGHT, Cors
from eqs_serve.server.http.exchange import Exchange, PostOnly
from eqs_serve.server.http.routes import create_routes
from eqs_serve.server.http.routing import OPEN_PATHS, route_of
from eqs_serve.server.protocols import long_json
from eqs_serve.server.service import InferenceService


class Gateway:
    """What the tuned connection and the ASGI adapter both call.

    An exchange may be answered at any step, and then goes through no more of them.
    """

    def __init__(self, service: InferenceService, keys: ApiKeys) -> None:
        self.service, self.keys = service, keys
        origins, self._root_path = service.settings.cors_origin, service.settings.root_path or ""
        self._cors = Cors(origins, is_exposed=service.has_device and not keys.required)
        self._routes = create_routes(service, keys.required)
        long_json.warm_up()

    def open(self, exchange: Exchange) -> None:
        """The head has arrived."""
        try:
            if self._cors.mark(exchange):
                self._reply(exchange, 200, PREFLIGHT, b"")
                return
            route = exchange.route = route_of(exchange.url, self._root_path)
            if self.keys.required and route.path not in OPEN_PATHS:
                self.keys.check(exchange.headers)
            if route.protocol and exchange.verb != b"POST":
                raise PostOnly(f"this route takes POST, not {exchange.verb.decode()}")
            exchange.target, length = route.target, int(exchange.headers.get(b"content-length", 0))
            self.service.admit(exchange, length, predicts=route.protocol is not None)
        except Exception as error:
            self.service.calls.fail(exchange, error)

    def take(self, exchange: Exchange, chunk: bytes) -> None:
        """A part of the body has arrived."""
        if self.service.calls.reserve(exchange, len(chunk)):
            exchange.chunks.append(chunk)

    def start(self, exchange: Exchange) -> None:
        """The body is complete."""
        if exchange.route.protocol:
            self.service.submit(exchange)
        else:
            self.service.calls.wait(exchange, self._pass_on(exchange))

    def abandon(self, exchange: Exchange) -> None:
        """The client has left."""
        self.service.calls.fail(exchange, Abandoned())

    async def _pass_on(self, exchange: Exchange) -> None:
        messages: list[Message] = []

        async def receive() -> Message:  # None of these routes reads a body.
            return {"type": "http.request"}

        async def send(message: Message) -> None:
            messages.append(message)

        root_path = exchange.root_path or self._root_path
        scope = {
            "type": "http",
            "method": "GET" if exchange.verb == b"HEAD" else exchange.verb.decode(),
            "root_path": root_path,
            "path": root_path + exchange.route.path,
            "query_string": exchange.route.query,
            "headers": list(exchange.headers.items()),
        }
        await self._routes(scope, receive, send)
        start, *parts = messages
        lines = [b"%b: %b\r\n" % item for item in start["headers"] if item[0] != b"content-length"]
        self._reply(exchange, start["status"], b"".join(lines), b"".join(p["body"] for p in parts))

    def _reply(self, exchange: Exchange, status: int, header_lines: bytes, body: bytes) -> None:
        self.service.calls.release(exchange)
        exchange.reply((status, header_lines, body))
