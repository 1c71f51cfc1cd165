"""Advisory locks on open files, where the system has them."""

import contextlib
from typing import IO


def is_held_elsewhere(file: IO[bytes]) -> bool:
    """Lock `file` until it is closed, unless another process has. Without locks, nobody has."""
    with contextlib.suppress(ImportError, OSError):  # Windows, and some network file systems
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
