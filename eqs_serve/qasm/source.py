"""From a file as people save it to bytes that the readers understand."""

import codecs
import gzip
import io
import json
import zlib

from eqs_serve.errors import QasmError

GZIP_MAGIC = b"\x1f\x8b"
_BINARY = bytes | bytearray | memoryview


def decode(source: str | bytes, max_bytes: int) -> bytes:
    """Undo gzip, byte-order marks and wide encodings.

    Other bytes pass through: the grammar is ASCII, so a comment may be in any code page.
    """
    if isinstance(source, str):
        data = source.encode(errors="replace")
    elif isinstance(source, _BINARY):
        data = bytes(source)
    else:
        raise QasmError(f"a circuit must be OpenQASM text or bytes, not {type(source).__name__}")
    if (head := data[:4]).isascii() and 0 not in head and len(data) <= max_bytes:
        return data
    if data.startswith(GZIP_MAGIC):
        data = gunzip(data, max_bytes)
    if len(data) > max_bytes:
        raise QasmError(f"the circuit is over the limit of {max_bytes:,} bytes (--max-bytes)")
    return to_utf8(data)


def line_at(text: bytes, position: int) -> int:
    """The line that holds a byte, counting from 1."""
    return 1 + (text.count(b"\n", 0, position) or text.count(b"\r", 0, position))


def gunzip(data: bytes, max_bytes: int) -> bytes:
    """Decompress at most one byte more than `max_bytes`, so that the caller sees an excess."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            return file.read(max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise QasmError(f"the gzip data is damaged: {error}") from None


def to_utf8(data: bytes) -> bytes:
    """Recode UTF-16 and UTF-32, and drop a byte-order mark. Other bytes pass through."""
    if (encoding := json.detect_encoding(data)).startswith("utf-8"):
        return data.removeprefix(codecs.BOM_UTF8)
    return data.decode(encoding, errors="replace").encode()
