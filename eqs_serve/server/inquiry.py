"""What a request asks, whichever protocol it came in."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from eqs_serve.errors import InputError
from eqs_serve.inference import Options

OPTION_NAMES = tuple(field.name for field in fields(Options))
NO_ENCODER = "this model has no encoder, so it takes no features: send a circuit as qasm"
_DEFAULT_OPTIONS = Options()


@dataclass(slots=True)
class Inquiry:
    texts: list[bytes | InputError]  # an error for an item that is no text
    options: Options
    is_batch: bool = True
    all_or_nothing: bool = False  # one bad item fails the request
    id: str | None = None
    outputs: tuple[str, ...] = ()


def options_from(values: Mapping[str, Any]) -> Options:
    """The options among `values`. A null is the same as leaving one out."""
    given = {name: values[name] for name in OPTION_NAMES if values.get(name) is not None}
    return Options(**given) if given else _DEFAULT_OPTIONS
