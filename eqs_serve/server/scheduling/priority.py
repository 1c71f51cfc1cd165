"""Letting the event loop have a core the moment it wakes, although a simulation runs there."""

import contextlib
import ctypes
import os
import platform
import struct
import sys

_NICENESS = 10
# Linux lets a thread finish its time slice, however nice it is. From 6.12 on, a thread that wakes
# cuts that short if its own slice is shorter. The default is at most 3 ms.
_SLICE_NANOSECONDS = 10_000_000
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # The C library has no function for it.
_ATTRIBUTES = struct.Struct("IIQiIQQQ")  # size, policy, flags, niceness, priority, slice, unused


def lower_priority() -> None:
    """Of the calling thread. It still gets about a tenth of a crowded core."""
    if sys.platform != "linux":  # Elsewhere it would apply to the whole process.
        return
    with contextlib.suppress(OSError):
        niceness = os.nice(_NICENESS)
        if sys.maxsize > 1 << 32 and (call := _SCHED_SETATTR.get(platform.machine())):
            wanted = _ATTRIBUTES.size, os.SCHED_BATCH, 0, niceness, 0, _SLICE_NANOSECONDS, 0, 0
            ctypes.CDLL(None).syscall(call, 0, _ATTRIBUTES.pack(*wanted), 0)
