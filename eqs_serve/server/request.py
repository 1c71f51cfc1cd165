"""What a request asks, whichever protocol it came in, and the checks that all protocols make."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import NDArray

from eqs_serve.cancellation import checkpoint
from eqs_serve.encoders import FeatureEncoder
from eqs_serve.encoders.inputs import no_encoder
from eqs_serve.errors import InputError, quote
from eqs_serve.inference import Model, Options, Prediction
from eqs_serve.limits import Limits
from eqs_serve.server.errors import TooLarge
from eqs_serve.sources.tables.pasted import read_pasted
from eqs_serve.sources.tables.schema import Schema

Input = bytes | NDArray[Any]  # a circuit's text, or a row's checked cells
Results = list[Prediction | InputError]  # one for each input
INLINE_BYTES = 1 << 18  # A larger request is decoded on a thread.
OPTION_NAMES = tuple(field.name for field in fields(Options))
_DEFAULT_OPTIONS = Options()


@dataclass(slots=True)
class InferenceRequest:
    inputs: list[Input | InputError]  # an error for an item that is neither
    options: Options
    is_batch: bool = True
    item_name: str = ""  # If given, a bad item fails the request, and is called this: "qasm[{}]".
    id: str | None = None
    outputs: tuple[str, ...] = ()
    binary_outputs: tuple[str, ...] = ()  # those of them that go as bytes, not as lists


def options_from(values: Mapping[str, Any]) -> Options:
    """The options among `values`. A null is the same as leaving one out."""
    given = {}
    for name, value in values.items():
        if value is not None and name in OPTION_NAMES:
            given[name] = value
    return Options(**given) if given else _DEFAULT_OPTIONS


def too_large(limits: Limits, when: str = "") -> TooLarge:
    limit = f"{limits.max_bytes:,} bytes{when}"
    return TooLarge(f"the request is over the limit of {limit} (--max-bytes)")


def check_batch(size: int, limits: Limits) -> None:
    if size > limits.max_batch:
        raise TooLarge(
            f"the batch has {size:,} items, over the limit of {limits.max_batch:,} (--max-batch)"
        )


def encoder_of(model: Model) -> FeatureEncoder:
    if model.bundle.encoder is None:
        raise no_encoder(model.name)
    return model.bundle.encoder


def pasted_row(text: object, model: Model) -> Input:
    encoder, schema = encoder_of(model), Schema.of_bundle(model.bundle)
    if not isinstance(text, str) or schema is None:
        raise InputError(f"row must be a line of a table as text, not {quote(text)}")
    return encoder.check(read_pasted(text, schema))


def check_rows(rows: list[Any], encoder: FeatureEncoder) -> list[Input | InputError]:
    """Empties `rows` one by one: freeing a million numbers at once would hold the GIL too long."""
    checked: list[Input | InputError] = []
    while rows:
        checkpoint()
        try:
            checked.append(encoder.check(rows.pop()))
        except InputError as error:
            checked.append(InputError(str(error)))
    return checked[::-1]
