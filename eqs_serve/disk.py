"""Locking a file, and replacing one so that nobody reads half of it."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO


def lock(file: IO[bytes], *, wait: bool = False) -> bool:
    """Lock `file` until it is closed or its process is killed. False if another process has it.

    Windows and some network file systems have no such locks, and there nobody has it.
    """
    with contextlib.suppress(ImportError, OSError):
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            return False
    return True


@contextlib.contextmanager
def replacing(file: Path) -> Iterator[IO[bytes]]:
    """What the block writes becomes `file` in one step, and only if the block succeeds."""
    staging = file.with_name(f".{uuid.uuid4().hex}")
    try:
        with staging.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        staging.replace(file)
    finally:
        staging.unlink(missing_ok=True)
