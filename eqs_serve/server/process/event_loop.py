"""uvloop where it is installed, and else asyncio's own loop."""

try:
    from uvloop import new_event_loop
except ImportError:
    from asyncio import SelectorEventLoop as new_event_loop  # type: ignore[assignment]

__all__ = ["new_event_loop"]
