"""The server under test, and the bytes of each request to it."""

import http.client
import ssl
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote as escape
from urllib.parse import urlencode, urlsplit

import msgpack
import orjson

from eqs_serve.encoders import Row
from eqs_serve.errors import EqsError, InputError, quote
from eqs_serve.inference import Options
from eqs_serve.loadtest.settings import LoadSettings

_CONTENT_TYPES = {
    "json": "application/json",
    "msgpack": "application/msgpack",
    "text": "text/plain",
}


class Input(NamedTuple):
    """What one prediction of a load test is about.

    Args:
        content: A circuit's text, or a row of features, which may hold categories and None.
        label: The true label, or a regression's target as text, if answers are to be judged.

    >>> Input(b"qreg q[6]; h q;", "0").label
    '0'
    """

    content: bytes | Row
    label: str | None = None


class Request(NamedTuple):
    wire: bytes  # head and body, made once so that sending costs one write
    labels: tuple[str | None, ...]


class Target:
    """One model on a running server.

    Args:
        url: The server's base URL, with any path prefix.
        model: The model's name.
        version: A version's number or alias, in place of the default version.
        api_key: Sent as a bearer token.
        ca_file: PEM certificates to trust, in place of the system's.

    Raises:
        InputError: If the URL or the key is malformed.

    >>> Target("https://example.org/eqs", "digits").port
    443
    """

    def __init__(
        self,
        url: str,
        model: str,
        *,
        version: str | None = None,
        api_key: str | None = None,
        ca_file: Path | None = None,
    ) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.username:
                raise ValueError
            self.host = parts.hostname
            self.port = parts.port or (443 if parts.scheme == "https" else 80)
            self._headers = {"Host": parts.netloc.encode("idna").decode()}
        except ValueError:
            raise InputError(f"{quote(url)} is not a URL such as http://127.0.0.1:8000") from None
        self.url, self.model = url, model
        self.tls = ssl.create_default_context(cafile=ca_file) if parts.scheme == "https" else None
        self._path = f"{escape(parts.path.rstrip('/'), '/%')}/v1/models/{escape(model, '')}"
        self._path += f"/versions/{escape(version, '')}" if version else ""
        if api_key:
            if not (api_key.isascii() and api_key.isprintable()):
                raise InputError("the API key must be printable ASCII")
            self._headers["Authorization"] = f"Bearer {api_key}"

    def describe(self) -> dict[str, Any]:
        """What the server says of the model. Fails early on a wrong URL, name or key."""
        connection = (
            http.client.HTTPSConnection(self.host, self.port, timeout=30, context=self.tls)
            if self.tls
            else http.client.HTTPConnection(self.host, self.port, timeout=30)
        )
        try:
            with closing(connection):
                connection.request("GET", self._path, headers=self._headers)
                response = connection.getresponse()
                body = response.read()
        except (OSError, http.client.HTTPException) as error:
            raise EqsError(f"cannot reach {self.url}: {error}") from None
        try:
            document = dict(orjson.loads(body))
        except (ValueError, TypeError):
            document = {}
        if response.status != 200 or "methods" not in document:
            cause = document.get("error", "it does not seem to be an eqs server")
            raise EqsError(f"{self.url} answered {response.status}: {cause}")
        return document

    def requests(
        self, inputs: Sequence[Input], options: Options, settings: LoadSettings
    ) -> list[Request]:
        """One pass over `inputs`. The last batch is filled up from the first."""
        given = {name: value for name, value in asdict(options).items() if value is not None}
        query = f"?{urlencode(given)}" if settings.format == "text" else ""
        headers = self._headers | {"Content-Type": _CONTENT_TYPES[settings.format]}
        lines = [f"POST {self._path}/predict{query} HTTP/1.1", *map(": ".join, headers.items())]
        head = "\r\n".join(lines).encode()
        requests = []
        for start in range(0, len(inputs), settings.batch):
            batch = [inputs[(start + offset) % len(inputs)] for offset in range(settings.batch)]
            body = _body([item.content for item in batch], given, settings.format)
            wire = b"%b\r\nContent-Length: %d\r\n\r\n%b" % (head, len(body), body)
            requests.append(Request(wire, tuple(item.label for item in batch)))
        return requests


def _body(contents: list[bytes | Row], options: dict[str, Any], format: str) -> bytes:
    first = contents[0]
    if format == "text":
        if not isinstance(first, bytes):
            raise InputError("a bare text is a circuit: a table needs --format json or msgpack")
        return first
    items = [x.decode(errors="replace") if isinstance(x, bytes) else x for x in contents]
    field = "qasm" if isinstance(first, bytes) else "features"
    document = {field: items if len(items) > 1 else items[0], **options}
    pack = orjson.dumps if format == "json" else msgpack.packb
    return bytes(pack(document, default=lambda array: array.tolist()))  # In JSON, NaN is null.
