"""From a file as people save it to bytes that the readers understand."""

import codecs
import gzip
import io
import zlib

from eqs_serve.errors import QasmError

GZIP_MAGIC = b"\x1f\x8b"
_BINARY = bytes | bytearray | memoryview
# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}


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
    """Recode UTF-16 and UTF-32, with or without a mark, and drop UTF-8's mark."""
    head = data[:4]
    if head.isascii() and 0 not in head:
        return data
    if encoding := wide_encoding(head):
        data = data.decode(encoding, errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if the first four bytes of a text show it."""
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if encoding is None and len(head) == 4:
        return _ZERO_PATTERNS.get((not head[0], not head[1], not head[2], not head[3]))
    return encoding
