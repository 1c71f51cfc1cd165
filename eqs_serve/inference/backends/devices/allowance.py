"""The shots that a device has been sent, against ``--max-total-shots``."""

import ctypes
import multiprocessing
import threading
from typing import Any

from eqs_serve.errors import OverAllowance


class Allowance:
    """A job counts from just before it is submitted, whatever becomes of it.

    One that `is_shared` can be handed to a process as that process starts.
    """

    def __init__(self, is_shared: bool = False) -> None:
        context = multiprocessing.get_context("spawn")
        self._spent: Any = context.RawValue("q") if is_shared else ctypes.c_int64()
        self._lock: Any = context.Lock() if is_shared else threading.Lock()

    def check(self, shots: int, most: int | None) -> None:
        """Raise `OverAllowance` unless so many more shots fit within `most`."""
        if most is not None and (spent := self._spent.value) + shots > most:
            so_far = f", after {spent:,} so far," if spent else ""
            raise OverAllowance(
                f"this needs {shots:,} shots, which{so_far} would pass --max-total-shots {most:,}"
            )

    def spend(self, shots: int, most: int | None) -> None:
        if most is not None:
            with self._lock:
                self.check(shots, most)
                self._spent.value += shots
