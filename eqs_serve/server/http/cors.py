"""Which pages of other origins a browser may let call the server."""

import re
from collections.abc import Iterable

from eqs_serve.errors import quote
from eqs_serve.server.errors import Forbidden
from eqs_serve.server.http.exchange import Exchange

# Anyone can point a domain of theirs at this server (DNS rebinding), and their page then looks like
# its own. That fails with TLS, an address, or a name without a dot.
_REBINDABLE = re.compile(rb"http://(?![\d.]+(:\d+)?$)[^:\[]*\..*")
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
    """With `is_exposed`, any request may start a paid job, as no API key is asked for."""

    def __init__(self, origins: Iterable[str], is_exposed: bool) -> None:
        self._is_exposed = is_exposed
        self._lines: dict[bytes | None, bytes] = {
            origin: _ALLOWED % origin + _VARY for origin in map(str.encode, origins)
        }
        self._other_lines = _VARY if self._lines else b""

    def mark(self, exchange: Exchange) -> bool:
        """Set the header lines of any answer. True for a preflight, which carries no API key.

        A browser sends a plain POST without asking first, and only hides the answer from the page.
        So a request of another origin is refused here, before it can start a job.
        """
        headers = exchange.headers
        origin = headers.get(b"origin")
        exchange.cors_lines = self._lines.get(origin, self._other_lines)
        if origin is None:
            return False
        is_doubtful = self._is_exposed and _REBINDABLE.fullmatch(origin)
        if origin not in self._lines and (is_doubtful or not _is_own(origin, headers)):
            named = quote(origin.decode("latin-1"), 100)
            raise Forbidden(f"the origin {named} is not allowed (--cors-origin)")
        return exchange.verb == b"OPTIONS" and b"access-control-request-method" in headers


def _is_own(origin: bytes, headers: dict[bytes, bytes]) -> bool:
    """Whether the page is the server's own. Behind a proxy, Host may not be what a browser sent."""
    if site := headers.get(b"sec-fetch-site"):
        return site == b"same-origin"
    hosts = (headers.get(name, b"").lower() for name in (b"host", b"x-forwarded-host"))
    return any(host and origin.partition(b"://")[2] == host for host in hosts)
