"""What a worker is sent, and what it sends back. Neither holds a path to be opened."""

import sys
import threading
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from eqs_serve import DeviceSettings, InputError, Limits, Model, Options, Prediction
from eqs_serve.batch.formats import JsonLines
from eqs_serve.bundle import Bundle
from eqs_serve.inference import open_backend
from eqs_serve.sources.reader import Item, with_place
from eqs_serve.sources.samples import Kept
from eqs_serve.sources.text import take

_CHUNK_INPUTS, _CHUNK_AMPLITUDES = 256, 1 << 18  # Either makes a chunk last some tens of ms.
_CHUNK_BYTES = 4 << 20
_loading = threading.Lock()


class Record(NamedTuple):
    """The answer to one input."""

    line: bytes
    checksum: int  # of the input
    error: str | None
    has_warnings: bool = False


@dataclass(frozen=True, slots=True)
class Chunk:
    """Not a bare list, which Dask would search item by item."""

    items: list[Item]


@dataclass
class Predictor:
    """All that turns inputs into records. Each process loads the model once, when first needed."""

    bundle: Bundle
    backend: str
    device_settings: DeviceSettings
    limits: Limits
    options: Options
    format: JsonLines
    noise: str | None = None
    _model: Model | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": None}

    def model(self) -> Model:
        with _loading:
            if self._model is None:
                backend = open_backend(self.backend, self.device_settings, noise=self.noise)
                name, version = self.format.model, self.format.version
                self._model = Model(self.bundle, name, version, backend=backend, limits=self.limits)
            return self._model

    def within_cap(self, items: Iterator[Item]) -> Iterator[Item]:
        """The same items. If a device's shots are capped, all are counted before the first."""
        model = self.model()
        if model.device and model.device.settings.max_total_shots:
            listed = list(items)
            groups = model.groups((item.given for item in listed), [self.options], {})
            model.check_total(self.options, sum(len(group.places) for group in groups))
            items = iter(listed)
        yield from items

    def chunks(self, items: Iterator[Item]) -> Iterator[Chunk]:
        """A job's worth on a device. Fewer if the inputs are large."""
        model = self.model()
        size = max(min(_CHUNK_INPUTS, _CHUNK_AMPLITUDES >> model.num_qubits), 1)
        size = model.batch_size if model.backend.has_jobs or self.noise else size
        while held := take(
            islice(items, size), lambda item: sys.getsizeof(item.given), _CHUNK_BYTES
        ):
            yield Chunk(held)

    def run(self, chunk: Chunk) -> list[Record]:
        answers = self.model().score_batch([item.given for item in chunk.items], self.options)
        return list(map(self._record, chunk.items, answers))

    def _record(self, item: Item, answer: Prediction | InputError) -> Record:
        said = with_place(item.name, answer) if isinstance(answer, InputError) else answer
        return record_of(self.format, item.name, said, item.kept or {}, checksum(item))


def record_of(
    format: JsonLines, name: str, answer: Prediction | str, kept: Kept, checksum: int = 0
) -> Record:
    """`answer` is a prediction, or an error's message."""
    line = format.record(name, answer, kept)
    if isinstance(answer, str):
        return Record(line, checksum, answer)
    return Record(line, checksum, None, bool(answer.warnings))


def one_blas_thread() -> Any:
    """Cores go to chunks, and a sum's last bits must not depend on how many there are."""
    return threadpool_limits(1, "blas")


def checksum(item: Item) -> int:
    name, given, kept = item
    name += ascii(kept) if kept else ""
    if isinstance(given, InputError):
        given = str(given).encode(errors="backslashreplace")
    elif getattr(given, "dtype", None) == "O":  # Its own bytes are addresses.
        given = ascii(given.tolist()).encode()
    return zlib.crc32(bytes(given), zlib.crc32(name.encode(errors="backslashreplace")))
