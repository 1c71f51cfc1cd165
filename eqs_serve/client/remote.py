"""One model on a server, for the length of one call: from inputs to requests, and back."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import cached_property
from itertools import accumulate, takewhile
from numbers import Integral
from typing import Any
from urllib.parse import quote as escape

import msgpack
import numpy as np

from eqs_serve.client.connection import Connection, TooMuch
from eqs_serve.encoders import Column, FeatureEncoder
from eqs_serve.encoders.inputs import is_row, no_encoder, not_an_input, rows_of_frame
from eqs_serve.errors import InputError, QasmError, ServerError, quote
from eqs_serve.inference.prediction import Options, Prediction, prediction_from
from eqs_serve.qasm.source import decode

Answer = Prediction | InputError
_PLAIN_CELLS = {float, int, str, bool, type(None)}
_PART_BYTES = 4 << 20  # A busy server refuses large requests first.
_HEAD_BYTES = 128  # The options and the names of the fields take fewer.


class RemoteModel:
    """Once it has been described, all its requests go to the version that was."""

    def __init__(self, connection: Connection, model: str, options: Options) -> None:
        if not isinstance(model, str) or not model or model[0] in ".@":
            raise InputError(f"model must be NAME, NAME@VERSION or NAME@ALIAS, not {quote(model)}")
        self._connection = connection
        self._name, _, self._version = model.partition("@")
        self._options = asdict(options)

    def predict(self, given: Any, is_features: bool) -> Answer:
        """A text or a plain row takes one request."""
        if is_features and isinstance(given, str | bytes):
            self._checked(given)  # This refuses it, so that it is not taken for a circuit.
        field, item = self._packed(given)
        try:
            return self._post(field, [item])[0]
        except TooMuch as error:
            return self._too_large(item, error)

    def predict_batch(self, inputs: Iterable[Any]) -> list[Answer]:
        """A request holds either circuits or rows, so each kind is sent apart."""
        encoder = self._encoder
        answers: dict[int, Answer] = {}
        by_field: dict[str, dict[int, bytes]] = {}
        inputs = rows_of_frame(inputs, encoder) if hasattr(inputs, "iterrows") else inputs
        for place, given in enumerate(inputs):
            try:
                if encoder is None and is_row(given):
                    raise no_encoder(self._name)
                field, item = self._packed(given)
                by_field.setdefault(field, {})[place] = item
            except InputError as error:
                answers[place] = error.with_traceback(None)
        if not by_field:
            self._post("qasm", [])  # Only the server can tell whether the options suit the model.
        for field, items in by_field.items():
            answers.update(zip(items, self._in_parts(field, [*items.values()]), strict=True))
        return [answers[place] for place in range(len(answers))]

    @property
    def _path(self) -> str:
        version = f"/versions/{escape(self._version, safe='')}" if self._version else ""
        return f"v1/models/{escape(self._name, safe='')}{version}"

    @cached_property
    def _description(self) -> Any:
        description = self._connection.ask(self._path)
        if "max_batch" not in description:
            raise ServerError("the server does not state its limits: upgrade its eqs-serve")
        self._version = str(description["version"])
        return description

    @cached_property
    def _encoder(self) -> FeatureEncoder | None:
        """A stand-in that checks a row as the model's encoder does, and is never used to encode."""
        if (features := self._description["features"]) is None:
            return None
        columns = tuple(map(_column_of, features["columns"] or ())) or None
        names = tuple(features["names"] or ()) or None
        ones = np.ones(sum(column.width for column in columns) if columns else features["count"])
        return FeatureEncoder("amplitude", ones, ones, names=names, columns=columns)

    def _packed(self, given: Any) -> tuple[str, bytes]:
        """The field of a request that takes this input, and the input as msgpack."""
        if isinstance(given, InputError):
            raise given
        if isinstance(given, str | bytes):
            return "qasm", _pack(given)
        if not is_row(given):
            raise not_an_input(given)
        return "features", _plain_row(given) or _pack(self._checked(given))

    def _checked(self, row: Any) -> Any:
        """Any row, such as one with dates or one of pandas, as a list of plain cells."""
        if self._encoder is None:
            raise no_encoder(self._name)
        return self._encoder.check(row).tolist()

    def _in_parts(self, field: str, items: list[bytes]) -> Iterator[Answer]:
        """Parts fit the server's limits. They are halved if a proxy or the deadline needs that."""
        start, most = 0, self._description["max_batch"]
        room = min(self._description["max_bytes"], _PART_BYTES) - _HEAD_BYTES
        while part := items[start : start + most]:
            fitting = takewhile(lambda total: total <= room, accumulate(map(len, part)))
            part = part[: max(len([*fitting]), 1)]
            try:
                yield from self._post(field, part)
            except TooMuch as error:
                if len(part) > 1:
                    most = (len(part) + 1) // 2
                    continue
                yield self._too_large(part[0], error)
            start += len(part)

    def _post(self, field: str, items: list[bytes]) -> list[Answer]:
        packer = msgpack.Packer()
        body = [packer.pack_map_header(len(self._options) + 1)]
        body += (_pack(part) for pair in self._options.items() for part in pair)
        body += [_pack(field), packer.pack_array_header(len(items)), *items]
        document = self._connection.ask(f"{self._path}/predict", b"".join(body), len(items) > 1)
        if "predictions" not in document:
            raise ServerError("the server's answer holds no predictions: is it eqs-serve?")
        return list(map(_answer_of, document["predictions"]))

    def _too_large(self, item: bytes, refusal: TooMuch) -> InputError:
        """The error that a loaded model has for a circuit of this size, or else the server's."""
        if isinstance(text := msgpack.unpackb(item), str | bytes):
            try:
                decode(text, self._description["max_bytes"])
            except QasmError as error:
                return error.with_traceback(None)
        return InputError(str(refusal))


def _pack(value: Any) -> bytes:
    """An option may be any kind of number, such as one of NumPy's."""
    return bytes(msgpack.packb(value, default=_plain_number, unicode_errors="replace"))


def _plain_number(number: Any) -> int | float:
    return int(number) if isinstance(number, Integral) else float(number)


def _plain_row(row: Any) -> bytes | None:
    """The row as msgpack, if the server would read from that just what was given."""
    if type(row) is np.ndarray and row.ndim == 1 and row.dtype.kind in "fiu":
        row = row.tolist()
    if type(row) is dict and set(map(type, row)) <= {str}:
        cells = row.values()
    elif type(row) in (list, tuple):
        cells = row
    else:
        return None
    try:
        return msgpack.packb(row) if set(map(type, cells)) <= _PLAIN_CELLS else None
    except (OverflowError, UnicodeError):
        return None


def _column_of(about: dict[str, Any]) -> Column:
    """A description does not list the category of missing cells, which may be the only one."""
    categories = tuple(about["categories"] or [""]) if about["kind"] == "category" else None
    low, high = about["range"] or (0.0, 0.0)
    is_date = about["kind"] == "date"
    return Column(categories, about["typical"], low, high, about["used"], is_date=is_date)


def _answer_of(fields: dict[str, Any]) -> Answer:
    if "qasm" in fields:
        return QasmError(fields["qasm"]["reason"], fields["qasm"]["line"])
    return InputError(fields["error"]) if "error" in fields else prediction_from(fields)
