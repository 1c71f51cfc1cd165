"""From a request's bytes to a document, within the limits on size."""

import io
from typing import Any

import msgpack

from eqs_serve.cancellation import checkpoint
from eqs_serve.errors import InputError, quote
from eqs_serve.inference import Model
from eqs_serve.server.errors import TooLarge
from eqs_serve.server.protocols import long_json
from eqs_serve.server.request import INLINE_BYTES

JSON, MSGPACK = (b"content-type: application/%b\r\n" % kind for kind in (b"json", b"msgpack"))
MSGPACK_MAPS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])  # first bytes
MSGPACK_LISTS = frozenset([*range(0x90, 0xA0), 0xDC, 0xDD])
_SPARE_CONTAINERS = 64  # besides the rows; millions of lists and maps would fill the memory
_SPARE_VALUES = INLINE_BYTES // 2  # as many as a short body can hold


def max_values(model: Model) -> int:
    """Enough for a full batch of rows."""
    encoder = model.bundle.encoder
    return _SPARE_VALUES + model.limits.max_batch * (2 + (encoder.num_features if encoder else 0))


def parse_json(body: bytes, model: Model) -> Any:
    if len(body) <= INLINE_BYTES:
        return long_json.parse(body)
    return long_json.parse_in_pieces(body, max_values(model))


def parse_msgpack(body: bytes, model: Model) -> Any:
    """A list in the outer map is read item by item, so that the GIL is never held for long."""
    most = values = max_values(model)
    containers = _SPARE_CONTAINERS + model.limits.max_batch

    def count(container: Any) -> Any:
        nonlocal containers, values
        checkpoint()
        containers, values = containers - 1, values - len(container)
        if containers < 0 or values < 0:
            raise TooLarge("the msgpack holds far more lists and values than any request needs")
        return container

    def field() -> tuple[Any, Any]:
        if not isinstance(name := stream.unpack(), str | bytes):
            raise ValueError(f"{quote(name)} cannot name a field")
        if stream.tell() < len(body) and body[stream.tell()] in MSGPACK_LISTS:
            return name, [stream.unpack() for _ in count(range(stream.read_array_header()))]
        return name, stream.unpack()

    stream = msgpack.Unpacker(
        io.BytesIO(body),
        read_size=min(len(body), 1 << 16),
        max_buffer_size=len(body),
        unicode_errors="replace",
        list_hook=count,
        object_hook=count,
        max_array_len=min(len(body), most // model.limits.max_batch + (1 << 14)),
        max_map_len=min(len(body), 1 << 14),
        max_ext_len=0,
    )
    try:
        if body[0] in MSGPACK_MAPS:
            document = dict(field() for _ in count(range(stream.read_map_header())))
        else:
            document = stream.unpack()
        if stream.tell() < len(body):
            raise ValueError("data follows the document")
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        cause = str(error) or type(error).__name__
        raise InputError(f"the body is not valid msgpack: {cause}") from None
    return document
