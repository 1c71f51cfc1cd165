"""Requests to a server: which are repeated, and which error each failure becomes."""

import random
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any

import httpx
import msgpack

from eqs_serve.errors import (
    BundleError,
    DeviceError,
    DeviceTimeout,
    EqsError,
    InputError,
    ServerError,
    summarize,
)

_MSGPACK = "application/msgpack"
_ERRORS: dict[int, type[EqsError]] = {
    400: InputError,
    404: BundleError,
    502: DeviceError,
    504: DeviceTimeout,
}
# With Retry-After, these say that no job was started. Any other failure may follow a paid job.
_REFUSED = 429, 503
_SHORTEST_WAIT = 0.05
# The server has a deadline of its own, and leaving before it would cancel a device's job.
_TIMEOUT = httpx.Timeout(None, connect=10)


class TooMuch(ServerError):
    """A request that was too large or too slow, and whose parts may not be."""


class Connection:
    def __init__(
        self, url: str, api_key: str | None, retry_seconds: float, options: dict[str, Any]
    ) -> None:
        address = _address_of(url)
        self._place = f"the server at {address.copy_with(userinfo=b'', query=None)}"
        self._retry_seconds = retry_seconds
        key = (api_key or "").strip()
        if not key.isprintable():
            raise InputError("api_key must be one line of text")
        self._headers = {b"accept": _MSGPACK.encode(), b"content-type": _MSGPACK.encode()}
        if key:
            self._headers[b"x-api-key"] = key.encode()
        options.setdefault("timeout", _TIMEOUT)
        self._http = httpx.Client(base_url=address, **options)

    def close(self) -> None:
        self._http.close()

    def ask(self, path: str, body: bytes | None = None, is_divisible: bool = False) -> Any:
        """The document that answers a GET, or a POST of `body`.

        A request that `is_divisible` and ran past the server's deadline is not repeated as it is.
        """
        end = time.monotonic() + self._retry_seconds
        while True:
            response = self._send(path, body)
            document = _document_of(response)
            if response.is_success and document:
                return document
            error, wait = self._error_of(response, document), _wait_of(response)
            if wait is None:
                raise error
            if is_divisible and "(--timeout)" in str(error) and wait <= self._retry_seconds:
                time.sleep(wait)
                raise TooMuch(str(error))
            if time.monotonic() + wait > end:
                raise ServerError(f"{error} (given up at retry_seconds={self._retry_seconds:g})")
            # Clients that were refused together should not come back together.
            time.sleep(wait * random.uniform(1, 1.25))

    def _send(self, path: str, body: bytes | None) -> httpx.Response:
        verb = "GET" if body is None else "POST"
        try:
            return self._http.request(verb, path, content=body, headers=self._headers)
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise ServerError(f"{self._place} cannot be reached: {summarize(error)}") from None
        except httpx.RequestError as error:
            raise ServerError(
                f"{self._place} did not answer, and may have run the request: {summarize(error)}"
            ) from None

    def _error_of(self, response: httpx.Response, document: dict[str, Any]) -> EqsError:
        """Only the server's own 502 is about a device: a proxy's has no message."""
        status, message = response.status_code, document.get("error")
        if not isinstance(message, str):
            message = f"{self._place} sent {status} {response.reason_phrase} in place of an answer"
        elif status in _ERRORS:
            return _ERRORS[status](message)
        return TooMuch(message) if status == 413 else ServerError(message)


def _address_of(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, TypeError):
        if (address := httpx.URL(url)).scheme in ("http", "https") and address.host:
            return address
    raise InputError("url must be a server's address, such as http://127.0.0.1:8000")


def _document_of(response: httpx.Response) -> dict[str, Any]:
    """It is empty if the body is something else, such as a proxy's page."""
    is_packed = response.headers.get("content-type") == _MSGPACK
    try:
        document = msgpack.unpackb(response.content) if is_packed else response.json()
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def _wait_of(response: httpx.Response) -> float | None:
    """The seconds after which the request may be repeated, or None if it may not be."""
    if response.status_code not in _REFUSED:
        return None
    text = response.headers.get("retry-after", "")
    try:
        wait = (
            float(text)
            if text.isdecimal()
            else parsedate_to_datetime(text).timestamp() - time.time()
        )
    except ValueError:
        return None
    return max(wait, _SHORTEST_WAIT)
