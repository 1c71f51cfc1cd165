"""Stopping long work: a request's at places that the work chooses, and a start at once."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
_CHECKS: ContextVar[tuple[Callable[[], None], ...]] = ContextVar("checks", default=())


class Interrupted(BaseException):
    """A check has ended the work. As a cancellation, it passes `except Exception`."""


@contextmanager
def checking(check: Callable[[], None]) -> Iterator[None]:
    """Call `check` at each checkpoint of a block. It may pause the work, or raise `Interrupted`."""
    token = _CHECKS.set((*_CHECKS.get(), check))
    try:
        yield
    finally:
        _CHECKS.reset(token)


def checkpoint() -> None:
    """Call this in each turn of a loop whose length an input decides, with no lock held."""
    for check in _CHECKS.get():
        check()


def checked(items: Iterable[Item]) -> Iterator[Item]:
    """The same items, with a checkpoint before each."""
    for item in items:
        checkpoint()
        yield item


@contextmanager
def exiting_on_sigterm() -> Iterator[None]:
    """For work with nothing to lose. A handler of the program's own is left in place.

    The system's default would do, but it does not apply to process 1 of a container.
    """
    before = signal.getsignal(signal.SIGTERM)
    if callable(before) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))  # A thread that compiles cannot be ended.
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
