"""A bundle as files that any stack can run: measured circuits, and the scoring rule as JSON."""

from typing import Any

from eqs_serve.bundle import Bundle
from eqs_serve.errors import needing_extra
from eqs_serve.inference.counts import in_qubit_order
from eqs_serve.inference.readouts import readout_of
from eqs_serve.qasm import Circuit, Register
from eqs_serve.qasm.register import moved
from eqs_serve.qasm.writer import is_plain, write_qasm

_BIT_ORDER = "Bit 0 is the rightmost, and holds qubit measured[0]."


def files_of(index: int | None, circuits: int) -> list[str]:
    """The file of each circuit after the input at `index`, or with None, of each alone."""
    folder = "circuits" if index is None else f"inputs/{index:06}"
    return [f"{folder}/{number:03}.qasm" for number in range(circuits)]


class Exporter:
    def __init__(self, bundle: Bundle, version: int) -> None:
        """`version` is OpenQASM's: 2 or 3."""
        self._bundle, self._version = in_qubit_order(bundle), version
        width = bundle.num_qubits
        self._register = bundle.register or Register(width, tuple(range(width)))
        self._gates = [list(_plain(c.read(width))) for c in bundle.circuits]

    def texts(self, circuit: Circuit | None = None) -> list[str]:
        """Each C† with its measurements: at an input's full width, or after `circuit`.

        That has only the active qubits, so that it runs on any simulator or small device.
        """
        start, register = [] if circuit is None else list(_plain(circuit)), self._register
        if circuit is not None:
            register = Register(circuit.num_qubits, tuple(range(circuit.num_qubits)))
        return [
            write_qasm(
                register.width,
                [moved(operation, register.active) for operation in start + gates],
                [register.active[qubit] for qubit in listing.qubits(self._bundle.num_qubits)],
                self._version,
            )
            for listing, gates in zip(self._bundle.circuits, self._gates, strict=True)
        ]

    def scoring(self, files: list[str]) -> dict[str, Any]:
        """The rule for the counts of `texts`, which are in `files`."""
        bundle, readout, circuits = self._bundle, readout_of(self._bundle), []
        for index, (listing, file) in enumerate(zip(bundle.circuits, files, strict=True)):
            qubits = [self._register.active[qubit] for qubit in listing.qubits(bundle.num_qubits)]
            circuits.append({"file": file, "measured": qubits} | readout.exported(index))
        return {
            "rule": f"{readout.rule} {bundle.kind.rule} {_BIT_ORDER}",
            "task": bundle.task,
            "labels": list(bundle.labels),
            "qubits": self._register.width,
            "shots": bundle.default_shots,
            "bias": bundle.bias.tolist(),
            "temperature": bundle.temperature,
            "class_weights": None
            if bundle.class_weights is None
            else bundle.class_weights.tolist(),
            **readout.exported_once(),
            "circuits": circuits,
        }


def _plain(circuit: Circuit) -> Circuit:
    if is_plain(circuit):
        return circuit
    with needing_extra("qiskit", "exporting more than one-qubit gates and cx"):
        from eqs_serve.inference.backends.devices.translation import to_plain

    return to_plain(circuit)
