"""Advisory locks on open files, where the system has them."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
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


@contextlib.contextmanager
def holding(path: Path) -> Iterator[None]:
    """Wait for the lock on a file, which is made if need be. A kill releases it."""
    is_anothers = path.exists() and not os.access(path, os.W_OK)
    with path.open("rb" if is_anothers else "ab") as file:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        yield
