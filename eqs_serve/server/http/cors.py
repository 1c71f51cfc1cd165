"""Which pages of other origins a browser may let call the server."""

from collections.abc import Iterable

from eqs_serve.errors import InputError, quote
from eqs_serve.server.http.exchange import Exchange

_VARY = b"vary: origin\r\n"
_ALLOWED = (
    b"access-control-allow-origin: %b\r\n"
    b"access-control-expose-headers: x-request-id, retry-after, inference-header-content-length\r\n"
)
# The star does not cover Authorization.
PREFLIGHT = (
    b"access-control-allow-methods: GET, HEAD, POST\r\n"
    b"access-control-allow-headers: authorization, content-type, x-api-key, *\r\n"
    b"access-control-max-age: 600\r\n"
)


class Cors:
    def __init__(self, origins: Iterable[str]) -> None:
        self._lines = {origin: _ALLOWED % origin + _VARY for origin in map(str.encode, origins)}

    def mark(self, exchange: Exchange) -> bool:
        """Set the header lines of any answer. True for a preflight, which carries no API key."""
        origin = exchange.headers.get(b"origin", b"")
        exchange.cors_lines = self._lines.get(origin, _VARY)
        if exchange.verb != b"OPTIONS" or b"access-control-request-method" not in exchange.headers:
            return False
        if origin not in self._lines:
            named = quote(origin.decode("latin-1"), 100)
            raise InputError(f"the origin {named} is not allowed (--cors-origin)")
        return True
