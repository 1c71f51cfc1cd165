"""Qiskit and Qulacs circuits as ours. Neither library is imported before one of its objects is."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eqs_serve.engine import simulate
from eqs_serve.errors import InputError, count, quote
from eqs_serve.limits import Limits
from eqs_serve.qasm import Circuit, Operation, read_qasm
from eqs_serve.qasm.circuit import MAX_TARGETS
from eqs_serve.qasm.template import read_template

_IDLE = ("barrier", "delay")
_TEMPLATE_GATES = ["cx", "cz", "h", "p", "rx", "ry", "rz", "s", "sdg", "sx", "u", "x", "y", "z"]


def library_of(value: object) -> str | None:
    """qiskit or qulacs for a circuit of theirs, or of a subclass."""
    for kind in type(value).__mro__:
        package = kind.__module__.partition(".")[0].removesuffix("_core")
        if kind.__name__ == "QuantumCircuit" and package in ("qiskit", "qulacs"):
            return package
    return None


def to_circuit(value: Any, limits: Limits, num_qubits: int | None = None) -> Circuit:
    """OpenQASM text, or a circuit of Qiskit or Qulacs that prepares one pure state."""
    if isinstance(value, str | bytes):
        return read_qasm(value, limits, num_qubits=num_qubits)
    if (library := library_of(value)) is None:
        raise InputError(f"expected OpenQASM, or a Qiskit or Qulacs circuit, not {quote(value)}")
    width = value.num_qubits if library == "qiskit" else value.get_qubit_count()
    has = f"the circuit has {count(width, 'qubit')}"
    if not 1 <= width <= limits.max_qubits:
        raise InputError(f"{has}, and the limit is 1 to {limits.max_qubits}")
    if num_qubits not in (None, width):
        raise InputError(f"{has}, and the model takes {num_qubits}")
    if library == "qulacs":
        return Circuit.from_operations(width, _from_qulacs(value))
    if value.num_parameters:
        raise InputError(f"parameter {quote(value.parameters[0].name)} is unbound: assign it first")
    return Circuit.from_operations(width, _from_qiskit(value, list(range(width)), set(), set()))


def to_template(feature_map: Any, limits: Limits) -> str:
    """A Qiskit circuit as OpenQASM 3, with an input for each parameter, in Qiskit's order."""
    from qiskit import QuantumCircuit, qasm3, transpile
    from qiskit.circuit import Parameter
    from qiskit.exceptions import QiskitError

    size = feature_map.num_parameters
    if not size:
        raise InputError("the feature map has no parameters")
    inputs = [Parameter(f"x{index:0{len(str(size - 1))}}") for index in range(size)]
    try:
        plain = QuantumCircuit(feature_map.num_qubits, feature_map.num_clbits)
        plain.compose(feature_map.assign_parameters(inputs), inplace=True)
        plain = transpile(plain, basis_gates=_TEMPLATE_GATES, optimization_level=0)
        plain.global_phase = 0
        lines = qasm3.dumps(plain, disable_constants=True).splitlines()
    except QiskitError as error:
        raise InputError(f"the feature map cannot be written as gates: {error}") from None
    # Qiskit declares only the parameters that a gate still uses.
    head, body = lines[:2], [line for line in lines[2:] if not line.startswith("input ")]
    text = "\n".join([*head, *(f"input float[64] {x.name};" for x in inputs), *body, ""])
    _check_template(text, feature_map, limits)
    return text


def _check_template(text: str, feature_map: Any, limits: Limits) -> None:
    template = read_template(text, limits)
    values = np.random.default_rng(0).uniform(0.1, 0.9, len(template.inputs))
    try:
        ours = simulate(template.bind(values))
    except InputError:  # The map is not defined at these values.
        return
    theirs = simulate(to_circuit(feature_map.assign_parameters(values), limits))
    if abs(np.vdot(ours, theirs)) < 1 - 1e-3:
        raise InputError("Qiskit's OpenQASM export of the feature map prepares another state")


def _from_qiskit(
    circuit: Any, qubits: list[int], touched: set[int], measured: set[int]
) -> Iterator[Operation]:
    from qiskit.circuit import Gate
    from qiskit.quantum_info import Operator

    index_of = dict(zip(circuit.qubits, qubits, strict=True))
    for instruction in circuit.data:
        operation, name = instruction.operation, instruction.name
        on = [index_of[qubit] for qubit in instruction.qubits]
        if name in _IDLE or not on or (name == "reset" and on[0] not in touched):
            continue
        is_small_gate = isinstance(operation, Gate) and len(on) <= (
            MAX_TARGETS if name == "unitary" else 2
        )
        if name == "measure":
            measured.update(on)
        elif measured.intersection(on):
            raise InputError(f"{quote(name)} acts on a qubit after it is measured")
        elif is_small_gate and hasattr(operation, "__array__"):
            touched.update(on)
            yield Operation(np.asarray(operation.to_matrix(), np.complex128), tuple(on))
        elif getattr(operation, "definition", None) is not None:
            yield from _from_qiskit(operation.definition, on, touched, measured)
        elif name in ("annotated", "clifford", "permutation") and len(on) <= MAX_TARGETS:
            touched.update(on)
            yield Operation(Operator(operation).data, tuple(on))
        else:
            raise InputError(f"{quote(name)} is no unitary gate, so there is no single pure state")


def _from_qulacs(circuit: Any) -> Iterator[Operation]:
    for index in range(circuit.get_gate_count()):
        gate = circuit.get_gate(index)
        targets = tuple(gate.get_target_index_list())
        place = f"gate {index} ({gate.get_name()})"
        # Noise and measurements would answer with an identity, and print a warning.
        if gate.get_name() in ("CPTP", "Probabilistic", "Generic gate", "CP", "Instrument"):
            raise InputError(f"{place} is no unitary gate, so there is no single pure state")
        if len(targets) > MAX_TARGETS:
            raise InputError(f"{place} acts on over {MAX_TARGETS} qubits")
        matrix = np.asarray(gate.get_matrix(), np.complex128)
        identity = np.eye(1 << len(targets))
        if matrix.shape != identity.shape or not np.allclose(
            matrix @ matrix.conj().T, identity, atol=1e-4
        ):
            raise InputError(f"{place} is not unitary")
        controls = dict(gate.get_control_index_value_list())
        masks = [
            sum(bit << qubit for qubit, bit in c.items())
            for c in (dict.fromkeys(controls, 1), controls)
        ]
        if targets:
            yield Operation(matrix, targets, *masks)
