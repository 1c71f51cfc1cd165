"""A data set in memory."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from eqs_serve.encoders import Column, FeatureEncoder
from eqs_serve.errors import InputError, Lines, count
from eqs_serve.qasm import Circuit, Register

Notify = Callable[[str], None]  # takes what the user should know about the reading
Keep = Mapping[str, str]  # columns to keep, each with the flag that needs it, or "" if none does
Kept = Mapping[str, str]  # their cells in one row
_MAX_LISTED = 200


class NoLabels(InputError):
    """There may be circuits, but nothing gives them labels.

    >>> from eqs_serve.sources import read_dataset
    >>> try:
    ...     read_dataset("x.qasm")
    ... except NoLabels:
    ...     print("a circuit alone is no data set")
    a circuit alone is no data set
    """


@dataclass(frozen=True, slots=True)
class Sample:
    """One input with its label.

    Args:
        name: Where it came from, for messages.
        label: Its class.
        text: The circuit as OpenQASM. Empty for a row of a table.
        features: A table's row, of shape (features,): floats, with NaN for a missing cell or,
            where the table has categories, objects: floats, texts and None.
        circuit: The circuit once it has been read or encoded, or one that never was a text.
        encoder: What made `circuit` of `features`.
        kept: The cells of the columns that its reader was asked to keep.
        group: Samples that share one are held out together.
        time: If samples have one, the latest are held out.
        is_validation: Whether it is only to judge on, and never to learn from.

    >>> Sample("bell.qasm", "entangled", b"qreg q[2]; h q[0]; cx q[0], q[1];").label
    'entangled'
    """

    name: str
    label: str
    text: bytes
    features: NDArray[Any] | None = field(default=None, compare=False)
    circuit: Circuit | None = field(default=None, compare=False, repr=False)
    encoder: FeatureEncoder | None = field(default=None, compare=False, repr=False)
    kept: Kept | None = field(default=None, compare=False, repr=False)
    group: str | None = None
    time: float | None = None
    is_validation: bool = False

    @property
    def input(self) -> bytes | NDArray[Any] | Circuit:
        """The row or the text, as `Model.predict` takes it, or a circuit that has neither."""
        if self.features is not None:
            return self.features
        return self.text if self.text or self.circuit is None else self.circuit

    @property
    def parsed(self) -> bytes | NDArray[Any] | Circuit:
        """What `Model.circuit_of` takes with the least work: the circuit, if that was kept."""
        return self.input if self.circuit is None else self.circuit


@dataclass(frozen=True, slots=True)
class Dataset:
    """Labelled circuits of one width, or rows for one encoder, each known to be readable.

    Args:
        samples: The samples. A circuit that another encoder made of a row is dropped.
        num_qubits: The width of every circuit or, with a `register`, its active qubits.
        notes: What the user should know about the reading.
        encoder: What turns the rows of a table into circuits.
        settings: How a table was read and encoded, for the bundle's manifest.
        warnings: What may make a model of this data misleading. A build repeats them.
        register: The qubits to simulate of wider circuits. By default, the encoder's.
        path: Where it was read from.

    >>> flips = [Sample("0", "down", b"qreg q[1];"), Sample("1", "up", b"qreg q[1]; x q[0];")]
    >>> len(Dataset(flips, num_qubits=1).samples)
    2
    """

    samples: list[Sample]
    num_qubits: int
    notes: list[str] = field(default_factory=list)
    encoder: FeatureEncoder | None = None
    settings: dict[str, object] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    register: Register | None = None
    path: Path | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        def checked(sample: Sample) -> Sample:
            is_stale = sample.encoder is not None and sample.encoder is not self.encoder
            is_stale |= bool(self.register and sample.text)  # Another model has other qubits.
            return replace(sample, circuit=None, encoder=None) if is_stale else sample

        object.__setattr__(self, "samples", list(map(checked, self.samples)))
        if self.encoder is not None and self.register is None:
            object.__setattr__(self, "register", self.encoder.register)

    def on_qubits(self, num_qubits: int, register: Register | None) -> "Dataset":
        """The same samples, for a model or another set that leaves other qubits idle."""
        if self.register == register:
            return self
        if self.register is not None and not all(sample.text for sample in self.samples):
            wanted = register or f"all of {count(num_qubits, 'qubit')}"
            raise InputError(f"the data is on {self.register}, and the model on {wanted}")
        return replace(self, num_qubits=num_qubits, register=register)


class Fault(NamedTuple):
    """What stands in the place of a sample that cannot be read."""

    name: str
    error: InputError
    kept: Kept | None = None

    @classmethod
    def at(cls, name: str, reason: object, kept: Kept | None = None) -> Self:
        return cls(name, InputError(f"{name}: {reason}"), kept)


@dataclass(slots=True)
class Findings:
    """What the reader collects. It goes on after a bad input, so that all can be named."""

    samples: list[Sample] = field(default_factory=list)
    bad: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)  # what the bad inputs have in common

    def add(self, samples: Iterable[Sample | Fault]) -> Self:
        for sample in samples:
            if isinstance(sample, Fault):
                self.bad.append(str(sample.error))
            else:
                self.samples.append(sample)
        return self

    def settle(self, source: object, skip_bad: bool) -> None:
        """Raise `InputError` for the bad inputs or, with `skip_bad`, make a note of them."""
        if self.bad:
            listing = [f"  {problem}" for problem in self.bad[:_MAX_LISTED]]
            if rest := len(self.bad[_MAX_LISTED:]):
                listing.append(f"  and {rest:,} more")
            bad = count(len(self.bad), "bad input")
            if not (skip_bad and self.samples):
                advice = " (--skip-bad goes on without them)" if self.samples else ""
                raise InputError(Lines.of(f"{source} has {bad}{advice}:", *listing, *self.advice))
            self.notes.append(Lines.of(f"skipped {bad}:", *listing, *self.advice))
        if not self.samples:
            raise InputError(f"{source} holds no circuits or rows")
        self.bad, self.advice = [], []


def columns_of(
    samples: Sequence[Sample], encoder: FeatureEncoder | None
) -> list[tuple[str, Column, NDArray[Any]]]:
    """Each column's title, what training saw of it, and its cells. Empty unless all are rows."""
    rows = [sample.features for sample in samples]
    if encoder is None or encoder.columns is None or any(row is None for row in rows):
        return []
    titles = map(encoder.title, range(encoder.num_features))
    return list(zip(titles, encoder.columns, np.array(rows).T, strict=True))


def natural_order(text: str) -> tuple[int, int, str]:
    """A sort key that puts 2 before 10."""
    is_number = text.isascii() and text.isdigit() and len(text) < 19
    return (0, int(text), text) if is_number else (1, 0, text)
