"""One JSON object a line on standard error, written by a thread so that no request waits for it.

Lines hold no text from a request but its id: not the path, and not an error's message, which may
quote the circuit.
"""

import contextlib
import functools
import logging
import os
import select
import stat
import threading
import traceback
from collections import deque
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import orjson

from eqs_serve.jit import reporting
from eqs_serve.scrubbing import scrubbed

_FLUSH_SECONDS = 0.1
_WHOLE_WRITE = getattr(select, "PIPE_BUF", 512)  # Workers' writes up to this size never interleave.
_STYLE = orjson.OPT_APPEND_NEWLINE | orjson.OPT_UTC_Z
# If nobody reads, the oldest are dropped.
_pending: deque[bytes] = deque(maxlen=20_000)
_pid = functools.cache(os.getpid)  # Asking is a system call.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pid.cache_clear)


def log(event: str, level: str = "info", **fields: Any) -> None:
    """The caller makes the line. The writer would have to take turns with it for the GIL."""
    entry = {"time": datetime.now(UTC), "level": level, "event": event, **fields, "pid": _pid()}
    _pending.append(_encode(entry))


def describe_bug(error: BaseException) -> dict[str, Any]:
    """An exception's type and stack, without its message."""
    stack = [f"{f.filename}:{f.lineno} {f.name}" for f in traceback.extract_tb(error.__traceback__)]
    return {"exception": type(error).__name__, "stack": stack}


@contextlib.contextmanager
def writing(*, with_libraries: bool = True) -> Iterator[None]:
    """Write what is logged. The warnings of libraries are left alone in another's process."""
    finished, handler = threading.Event(), _Forwarder(logging.WARNING)

    def keep_writing() -> None:
        while not finished.wait(_FLUSH_SECONDS):
            _flush()
        _flush()

    writer = threading.Thread(target=keep_writing, name="log", daemon=True)
    writer.start()
    if with_libraries:
        logging.getLogger().addHandler(handler)
    try:
        with reporting(lambda part: log("compiling", part=part)):
            yield
    finally:
        logging.getLogger().removeHandler(handler)
        finished.set()
        writer.join(2)


def _flush() -> None:
    """In few writes, as each hands the GIL to and fro."""
    text, start = b"".join([_pending.popleft() for _ in range(len(_pending))]), 0
    with contextlib.suppress(OSError):
        most = len(text) if text and stat.S_ISREG(os.fstat(2).st_mode) else _WHOLE_WRITE
        while start < len(text):
            end = text.rfind(b"\n", start, start + most) + 1 or text.index(b"\n", start) + 1
            start += os.write(2, text[start:end])


def _encode(entry: dict[str, Any]) -> bytes:
    try:
        return orjson.dumps(entry, option=_STYLE)
    except orjson.JSONEncodeError:  # a file name that is not UTF-8
        return _encode(
            {key: str(value).encode(errors="replace").decode() for key, value in entry.items()}
        )


class _Forwarder(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        details = describe_bug(error) if error else {}
        message = scrubbed(record.getMessage().partition("\n")[0][:_WHOLE_WRITE])
        log("library", record.levelname.lower(), source=record.name, message=message, **details)
