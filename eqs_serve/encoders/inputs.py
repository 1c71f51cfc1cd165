"""The one place that tells a text, a row and a circuit apart."""

import os
from collections.abc import Sequence
from typing import Any, Protocol

from eqs_serve.encoders.encoder import FeatureEncoder, Row
from eqs_serve.errors import InputError, count, quote
from eqs_serve.limits import Limits
from eqs_serve.qasm import Circuit, Register, read_qasm

Input = str | bytes | Row | Circuit


class Encodes(Protocol):
    def encode(self, row: Row, /) -> Circuit: ...


def is_row(given: object) -> bool:
    """Whether it is meant as cells, in order or by name, whatever may be wrong with them."""
    return (
        hasattr(given, "tolist")
        or hasattr(given, "keys")
        or (isinstance(given, Sequence) and not isinstance(given, str | bytes))
    )


def to_circuit(
    given: Input,
    encoder: Encodes | None,
    limits: Limits,
    num_qubits: int | None,
    register: Register | None = None,
) -> Circuit:
    """The circuit of any input.

    Args:
        given: OpenQASM text or bytes, a row of features, or a `Circuit`.
        encoder: Turns a row into a circuit.
        limits: Bounds on a text.
        num_qubits: The width that the circuit must have, or None for any.
        register: In place of `num_qubits`, a model's qubits among those of a wider circuit.

    >>> len(to_circuit("qreg q[2]; h q;", None, Limits(), 2))
    2
    """
    if isinstance(given, str | bytes):
        return read_qasm(given, limits, num_qubits=num_qubits, register=register)
    if isinstance(given, Circuit):
        if register is not None:
            return register.fit(given, limits.max_qubits)
        if num_qubits not in (None, given.num_qubits):
            has = count(given.num_qubits, "qubit")
            raise InputError(f"the circuit has {has}, and the model takes {num_qubits}")
        return given
    if not is_row(given):
        raise not_an_input(given)
    if encoder is None:
        raise InputError("there is no encoder, so a row of features cannot become a circuit")
    return encoder.encode(given)


def check_one(qasm: object, features: object) -> None:
    """Refuse the arguments of a `predict` that do not give exactly one input."""
    if (features is None) == (qasm is None):
        raise InputError("give either a circuit as qasm, or a row of numbers as features")
    if is_row(qasm):
        raise InputError("qasm must be a circuit's text: pass a row as features=")


def check_many(inputs: object) -> None:
    """Refuse a text in place of a batch, as each of its characters would count as an input."""
    if isinstance(inputs, str | bytes):
        raise InputError("predict_batch takes a list of inputs: for one, use predict")


def rows_of_frame(frame: Any, encoder: FeatureEncoder | None) -> Any:
    """A data frame's cells in the encoder's order or, if that is not plain, its rows by name."""
    if encoder is not None:
        names = list(encoder.names or map(str, range(1, encoder.num_features + 1)))
        if not set(names) & set(frame.columns):
            return frame.to_numpy()
        if set(names) <= set(frame.columns) and frame.columns.is_unique:
            return frame[names].to_numpy()
    return (row for _, row in frame.iterrows())


def no_encoder(name: str) -> InputError:
    return InputError(
        f"model {quote(name)} has no encoder, so it takes no features: send a circuit as qasm"
    )


def not_an_input(given: object) -> InputError:
    wanted = "an input must be OpenQASM text or bytes, or a row of features"
    if isinstance(given, os.PathLike):
        return InputError(f"{wanted}, not a path: pass the file's contents")
    if "Circuit" in (kind := type(given).__name__):
        return InputError(f"{wanted}, not a {kind}: export the circuit, as qiskit.qasm3.dumps does")
    return InputError(f"{wanted}, not {quote(given)}")
