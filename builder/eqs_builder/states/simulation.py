"""A data set's inputs to their states."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from eqs_builder.runtime.workers import Workers
from eqs_builder.states.contract import States
from eqs_serve.encoders import FeatureEncoder, to_circuit
from eqs_serve.engine import NATURAL, Order
from eqs_serve.errors import InputError, QasmError
from eqs_serve.limits import Limits
from eqs_serve.qasm import Circuit, Register
from eqs_serve.sources import Dataset

_CHUNK_STATES, _CHUNK_NUMBERS = 100, 1 << 21  # that one task simulates
_ORDERED_BY = 256  # samples
GOOD_BOND = 4  # Up to here, no other order of the qubits is worth looking for.


def order_of(
    dataset: Dataset, kind: type[States], limits: Limits, good_bond: int = GOOD_BOND
) -> Order:
    """The order to hold its states in. A bad sample is left for `simulate_each` to name."""

    def circuits() -> Iterator[Circuit]:
        shape = dataset.encoder, limits, dataset.num_qubits, dataset.register
        for row in np.random.default_rng(0).permutation(len(dataset.samples))[:_ORDERED_BY]:
            with suppress(InputError):
                yield to_circuit(dataset.samples[row].parsed, *shape)

    return kind.order_for(circuits(), limits, good_bond)


def simulate_each(
    dataset: Dataset,
    kind: type[States],
    workers: Workers,
    limits: Limits,
    skip_bad: bool = False,
    order: Order = NATURAL,
) -> list[Any]:
    """The state of each sample. With `skip_bad`, one that cannot be simulated gets None."""
    inputs = [(sample.name, sample.parsed) for sample in dataset.samples]
    how = kind, limits, dataset.num_qubits, dataset.register, skip_bad, order
    found = _simulate(inputs[:1], dataset.encoder, *how)
    step = max(min(_CHUNK_NUMBERS // found[0].size, _CHUNK_STATES), 1) if found and found[0] else 1
    with workers.sharing(dataset.encoder) as encoder:
        parts = workers.map(
            lambda start: workers.offload(_simulate, inputs[start : start + step], encoder, *how),
            range(1, len(inputs), step),
            "simulating",
        )
    return found + [state for part in parts for state in part]


def _simulate(
    inputs: list[tuple[str, Any]],
    encoder: FeatureEncoder | None,
    kind: type[States],
    limits: Limits,
    num_qubits: int,
    register: Register | None,
    skip_bad: bool,
    order: Order,
) -> list[Any]:
    found: list[States | None] = []
    if encoder and inputs and all(isinstance(given, np.ndarray) for _, given in inputs):
        encoded = encoder.encode_all([row for _, row in inputs])  # Far quicker than one by one.
        if not encoded.errors:
            inputs = [(name, encoded.circuits[row]) for row, (name, _) in enumerate(inputs)]
    for name, given in inputs:
        try:
            circuit = to_circuit(given, encoder, limits, num_qubits, register)
            found.append(kind.prepare(circuit, limits, order))
        except InputError as error:
            if not skip_bad:
                raise error.in_file(name) if isinstance(error, QasmError) else error from None
            found.append(None)
    return found
