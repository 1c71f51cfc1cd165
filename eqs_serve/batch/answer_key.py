"""All that turns counts into the answers of ``eqs predict``, for counts that come later.

It is one file, so that a folder of jobs or of exported circuits still gives those answers after the
model or the inputs have changed or gone. It holds neither the inputs, nor the model's encoder.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import chain, takewhile
from pathlib import Path
from typing import Any, Self

import msgpack
import numpy as np

from eqs_serve.batch.chunks import Record, record_of
from eqs_serve.batch.formats import JsonLines, format_for
from eqs_serve.bundle import Bundle
from eqs_serve.bundle.files import from_files, to_files
from eqs_serve.engine.contract import Floats
from eqs_serve.errors import BundleError, InputError
from eqs_serve.inference import Model, Options, Prediction, bit_order
from eqs_serve.inference.counts import Counts, answer_counts, in_qubit_order, read_counts
from eqs_serve.inference.readouts import readout_of
from eqs_serve.inference.readouts.contract import Outcomes
from eqs_serve.inference.tasks import task_of
from eqs_serve.qasm import Circuit
from eqs_serve.sources.reader import Item, with_place

ANSWER_KEY = "answer-key.msgpack"
_FORMAT = 1
_ANY_TEXT = "surrogatepass"  # A file's name need not be Unicode.


@dataclass(frozen=True, slots=True)
class Entry:
    """What an input's record says, whatever its counts are. With an `error`, it is not run."""

    name: str
    kept: dict[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    excess: float = 0.0  # if positive, it is an outlier
    error: str | None = None
    familiarity: float | None = None  # of a row


@dataclass(frozen=True, slots=True)
class InputCounts:
    """An input's counts, and where they came from."""

    tables: Sequence[Counts]  # for each circuit of the model
    names: Sequence[str] = ()  # of those, for messages
    backend: str | None = None
    job_ids: tuple[str, ...] = ()


@dataclass
class AnswerKey:
    bundle: Bundle
    model: str
    version: int
    keep: tuple[str, ...]
    entries: list[Entry] = field(default_factory=list)
    expected: list[Floats] = field(default_factory=list)  # to check the order of bits by
    _wants_forecasts: bool = True  # They must be of the first inputs, without a gap.

    @functools.cached_property
    def _order(self) -> bit_order.BitOrder:
        return bit_order.BitOrder(self.bundle)

    @classmethod
    def of(cls, model: Model, keep: Sequence[str]) -> Self:
        """A key with no input yet."""
        scoring: dict[str, Any] = {"settings": {}, "measured": {}, "attachments": {}}
        bundle = replace(
            model.bundle, noisy=None, baseline=None, encoder=None, parent=None, **scoring
        )
        key = cls(in_qubit_order(bundle), model.name, model.version, tuple(dict.fromkeys(keep)))
        key.format("jsonl")  # It refuses a column whose name the answers need.
        return key

    def add(self, model: Model, item: Item, circuit: Circuit | InputError) -> None:
        """Note an input, with its circuit or the reason why it has none."""
        name, kept = item.name, dict(item.kept or {})
        if isinstance(circuit, InputError):
            self.entries.append(Entry(name, kept, error=with_place(name, circuit)))
            return
        excess = float(circuit.excess) if model.task.rejects_excess else 0.0
        self.entries.append(Entry(name, kept, circuit.warnings, excess, None, circuit.familiarity))
        if self._wants_forecasts:
            self.expected += (more := self._order([circuit]))
            self._wants_forecasts = 0 < len(self.expected) < bit_order.INPUTS * len(more)

    def to_bytes(self) -> bytes:
        document = {
            "format": _FORMAT,
            "bundle": to_files(self.bundle),
            "about": [self.model, self.version, self.keep],
            "entries": list(map(asdict, self.entries)),
            "expected": [chances.astype("<f4").tobytes() for chances in self.expected],
        }
        return bytes(msgpack.packb(document, unicode_errors=_ANY_TEXT))

    @classmethod
    def read(cls, folder: Path) -> Self:
        file = folder / ANSWER_KEY
        try:
            found = msgpack.unpackb(file.read_bytes(), unicode_errors=_ANY_TEXT)
            if found["format"] != _FORMAT:
                raise BundleError("a later release wrote it")
            model, version, keep = found["about"]
            entries = [Entry(**entry) for entry in found["entries"]]
            expected = [np.frombuffer(data, "<f4").astype(float) for data in found["expected"]]
            bundle = from_files(found["bundle"].__getitem__)
        except (BundleError, KeyError, TypeError, ValueError) as error:
            cause = error if isinstance(error, BundleError) else "it is damaged"
            raise InputError(f"{file} cannot be read: {cause}") from None
        return cls(bundle, model, version, tuple(keep), entries, expected)

    def format(self, spelling: str, has_jobs: bool = False) -> JsonLines:
        return format_for(spelling, self.bundle, self.model, self.version, self.keep, has_jobs)

    def records(
        self, measured: Sequence[InputCounts | str], order: str | None, format: JsonLines
    ) -> list[Record]:
        """One for each entry.

        Args:
            measured: For each entry that is run, its counts, or the reason why there are none.
            order: Whether bit 0 is on the ``right`` or the ``left``. None takes it to be on the
                right, unless the counts speak against that.
            format: How a record is written.
        """
        outcomes = [self._read(each, order) for each in measured]
        first = chain.from_iterable(takewhile(bool, outcomes))
        if order is None and self._order.is_reversed(self.expected, first):
            raise InputError(
                "the counts fit the circuits only with their bits reversed: pass --bit-order left, "
                "or --bit-order right if you are sure"
            )
        pairs = zip(self.entries, self._answers(measured, outcomes), strict=True)
        return [record_of(format, entry.name, answer, entry.kept) for entry, answer in pairs]

    def _read(self, measured: InputCounts | str, order: str | None) -> list[Outcomes]:
        if isinstance(measured, str):
            return []
        return read_counts(
            self.bundle, measured.tables, measured.names, -1 if order == "left" else 1
        )

    def _answers(
        self, measured: Sequence[InputCounts | str], outcomes: list[list[Outcomes]]
    ) -> Iterator[Prediction | str]:
        readout, runs = readout_of(self.bundle), zip(measured, outcomes, strict=True)
        task = task_of(self.bundle, readout)
        for entry in self.entries:
            if entry.error is not None:
                yield entry.error
                continue
            source, tables = next(runs)
            if isinstance(source, str):
                yield f"{entry.name}: {source}"
                continue
            known = entry.excess, entry.familiarity
            answer = answer_counts(self.bundle, readout, task, tables, Options(), *known)
            answer.warnings.extend(entry.warnings)
            yield replace(answer, backend=source.backend, job_ids=source.job_ids)
