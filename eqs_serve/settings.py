"""Settings are declared once, as dataclass fields; flags and range checks follow from them."""

import math
from collections.abc import Sequence
from dataclasses import field, fields
from typing import Any

from eqs_serve.errors import InputError, quote


def setting(
    default: Any,
    help: str,
    *,
    kind: type | None = None,
    low: float = -math.inf,
    high: float = math.inf,
    choices: Sequence[str] | None = None,
    word: str | None = None,
) -> Any:
    """Declare a field. `kind` is needed only where the default is None.

    A `word` may stand in place of a number. With a default of `()`, the field holds any number of
    texts, and its flag may be repeated.
    """
    about = {"help": help, "kind": kind or type(default), "range": (low, high), "choices": choices}
    return field(default=default, metadata=about | {"word": word})


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-").lower()


class Settings:
    """The base of a dataclass whose fields are declared with `setting`. It checks them."""

    __slots__ = ()

    def __post_init__(self) -> None:
        check_settings(self)


def check_settings(settings: Any) -> None:
    """Raise `InputError` for the first field whose value is outside its declaration."""
    for declared in fields(settings):
        value, about = getattr(settings, declared.name), declared.metadata
        is_word = isinstance(value, str) and value == about["word"]
        if is_word or (value is None and declared.default is None):
            continue
        kind, (low, high) = about["kind"], about["range"]
        if about["choices"]:
            valid, wanted = value in about["choices"], "one of " + ", ".join(about["choices"])
        elif kind in (int, float):
            valid = isinstance(value, int | kind) and low <= value <= high and value != math.inf
            wanted = "a whole number" if kind is int else "a number"
            wanted += f" of at least {low:,}" if high == math.inf else f" from {low:,} to {high:,}"
            wanted += f", or {about['word']}" if about["word"] else ""
        else:
            valid, wanted = isinstance(value, kind), f"a {kind.__name__}"
        if not valid:
            raise InputError(f"{flag_of(declared.name)} must be {wanted}, not {quote(value)}")
