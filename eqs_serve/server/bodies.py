"""From a request's bytes to a document, within the limits on size."""

import zlib
from typing import Any

import msgpack
import orjson

from eqs_serve.errors import InputError, quote
from eqs_serve.limits import Limits
from eqs_serve.qasm.source import GZIP_MAGIC, gunzip
from eqs_serve.server.cost import INLINE_BYTES
from eqs_serve.server.failures import TooLarge, UnknownEncoding

_MAX_CONTAINERS = 64  # A request is a few maps and lists; millions of them would fill the memory.


def too_large(limits: Limits, when: str = "") -> TooLarge:
    return TooLarge(
        f"the request is over the limit of {limits.max_bytes:,} bytes{when} (--max-bytes)"
    )


def check_batch(size: int, limits: Limits) -> None:
    if size > limits.max_batch:
        raise TooLarge(
            f"the batch has {size:,} circuits, over the limit of {limits.max_batch:,} (--max-batch)"
        )


def is_compressed(body: bytes, encoding: bytes) -> bool:
    return encoding not in (b"", b"identity") or body.startswith(GZIP_MAGIC)


def decompress(body: bytes, encoding: bytes, limits: Limits) -> bytes:
    """Undo a Content-Encoding, or the gzip of a file that was sent as it lay on disk."""
    if encoding == b"deflate":
        stream = zlib.decompressobj()
        try:
            body = stream.decompress(body, limits.max_bytes + 1)
        except zlib.error as error:
            raise InputError(f"the deflate data is damaged: {error}") from None
        if not stream.eof and len(body) <= limits.max_bytes:
            raise InputError("the deflate data ends too soon")
    elif encoding in (b"", b"identity", b"gzip", b"x-gzip"):
        body = gunzip(body, limits.max_bytes)
    else:
        named = quote(encoding.decode("latin-1"))
        raise UnknownEncoding(f"Content-Encoding {named} is not supported: use gzip or deflate")
    if len(body) > limits.max_bytes:
        raise too_large(limits, " once decompressed")
    return body


def parse_json(body: bytes, limits: Limits) -> Any:
    if len(body) > INLINE_BYTES:
        _check_mostly_text(body, INLINE_BYTES + 64 * limits.max_batch)
    try:
        try:
            return orjson.loads(body)
        except orjson.JSONDecodeError:
            if body.isascii():
                raise
            return orjson.loads(body.decode(errors="replace"))  # a comment in an old code page
    except orjson.JSONDecodeError as error:
        raise InputError(f"the body is not valid JSON: {error}") from None


def _check_mostly_text(body: bytes, allowed: int) -> None:
    """Parsing holds the GIL, and brackets and numbers take many times their size in memory."""
    position = 0
    while position < len(body):
        opening = body.find(b'"', position)
        allowed -= (len(body) if opening < 0 else opening) - position + 2
        if allowed < 0:
            raise TooLarge("the JSON holds far more values than any request needs")
        if opening < 0:
            return
        closing = body.find(b'"', opening + 1)
        while closing > 0 and _is_escaped(body, closing):
            closing = body.find(b'"', closing + 1)
        position = closing + 1 or len(body)


def _is_escaped(body: bytes, position: int) -> bool:
    start = position
    while body[start - 1] == 0x5C:
        start -= 1
    return (position - start) % 2 == 1


def parse_msgpack(body: bytes, limits: Limits) -> Any:
    containers = 0

    def count(container: Any) -> Any:
        nonlocal containers
        containers += 1
        if containers > _MAX_CONTAINERS:
            raise TooLarge("the msgpack holds far more lists and maps than any request needs")
        return container

    try:
        return msgpack.unpackb(
            body,
            unicode_errors="replace",
            list_hook=count,
            object_hook=count,
            max_array_len=max(2 * limits.max_batch, 1 << 14),
            max_map_len=_MAX_CONTAINERS,
            max_ext_len=0,
        )
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        cause = str(error) or type(error).__name__
        raise InputError(f"the body is not valid msgpack: {cause}") from None
