"""A feature map as the OpenQASM 3 of an encoder. Qiskit's are checked against its own states."""

import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.scikit.circuits import library_of
from eqs_builder.scikit.evolutions import exact_if_possible
from eqs_builder.scikit.pennylane_maps import pennylane_template
from eqs_builder.scikit.unrolling import IDLE, Step, Unroller
from eqs_serve.encoders import expand, fit_columns
from eqs_serve.engine import simulate
from eqs_serve.errors import InputError, QasmError
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm import Register
from eqs_serve.qasm.reader import find_footprint
from eqs_serve.qasm.template import read_template

_GATES = {
    *("x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "rx", "ry", "rz", "p", "u"),
    *("cx", "cy", "cz", "ch", "cp", "crx", "cry", "crz", "swap", "ccx", "cswap"),
}
_TRIED_RANGES = ((0.1, 0.9), (-1, 1), (1, 7), (-7, 7))
_LEAST_FIDELITY = 1 - 1e-4
_MAX_CHECKED = 12  # qubits. Past these, Qiskit would take longer than the build.


def encoder_setting(encoder: Any, cells: NDArray[Any], components: Any) -> Any:
    """An estimator's `encoder` as text, for a table that may be reduced to some `components`."""
    if library_of(encoder) == "qiskit":
        return to_template(encoder, DEFAULT_LIMITS)
    if callable(encoder):
        size = components if isinstance(components, int) and components > 0 else None
        rows = expand(fit_columns(cells), cells)[:, :size]
        return pennylane_template(encoder, rows, DEFAULT_LIMITS)
    return os.fspath(encoder) if isinstance(encoder, os.PathLike) else encoder


def to_template(feature_map: Any, limits: Limits, is_trotterized: bool | None = None) -> str:
    """The `encoder` setting that prepares a Qiskit circuit's states.

    That is OpenQASM 3 with an input for each parameter, in Qiskit's order, or "amplitude" if the
    parameters are the state. By default, Pauli evolutions are exact where that is possible.
    """
    from qiskit.exceptions import QiskitError

    if is_trotterized is None:
        return exact_if_possible(partial(to_template, feature_map, limits))
    if not feature_map.num_parameters:
        raise InputError("the feature map has no parameters")
    try:
        may_be_amplitudes = feature_map.num_parameters == 1 << feature_map.num_qubits
        if may_be_amplitudes and _worst_fidelity(feature_map, np.array, 0) >= _LEAST_FIDELITY:
            return "amplitude"
        text = _written(feature_map, is_trotterized)
        _check(feature_map, text, limits, is_trotterized)
    except (QiskitError, QasmError) as error:
        raise InputError(f"the feature map cannot be written as gates: {error}") from None
    return text


def _check(feature_map: Any, text: str, limits: Limits, is_trotterized: bool) -> None:
    from qiskit import QuantumCircuit

    find_footprint(text, limits, takes_inputs=True)  # It raises for too many active qubits.
    gates = [part for part in feature_map.data if part.name not in (*IDLE, "measure", "reset")]
    active = sorted({feature_map.find_bit(qubit).index for part in gates for qubit in part.qubits})
    if not 0 < len(active) <= _MAX_CHECKED:
        return
    template = read_template(text, limits, Register(feature_map.num_qubits, tuple(active)))
    # The phase keeps a parameter that no gate uses.
    qubits, phase = [feature_map.qubits[index] for index in active], sum(feature_map.parameters)
    circuit = QuantumCircuit(qubits, feature_map.clbits, global_phase=phase)
    for part in gates:
        circuit.append(part)
    if is_trotterized:
        circuit = _transpiled(circuit)
    if _worst_fidelity(circuit, lambda row: simulate(template.bind(row)), 1) < _LEAST_FIDELITY:
        raise InputError(
            "the definitions of the feature map's gates prepare another state than their matrices: "
            "train on feature_map.decompose(), which has one meaning"
        )


def _transpiled(circuit: Any) -> Any:
    from qiskit import transpile

    basis = ["u", "cx"]
    return transpile(circuit, basis_gates=basis, optimization_level=0, qubits_initially_zero=False)


def _worst_fidelity(circuit: Any, state_of: Callable[[Any], Any], default: float) -> float:
    """Between our states and Qiskit's, at some values that both are defined for."""
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Statevector

    generator, found = np.random.default_rng(0), []
    for low, high in _TRIED_RANGES:
        values = generator.uniform(low, high, circuit.num_parameters)
        try:
            ours = state_of(values)
            with warnings.catch_warnings(action="ignore"):  # Qiskit's evolutions make SciPy warn.
                theirs = Statevector(circuit.assign_parameters(values)).data
        except (InputError, QiskitError, ArithmeticError, RuntimeError, TypeError, ValueError):
            continue
        found.append(abs(np.vdot(ours / np.linalg.norm(ours), theirs)) ** 2)
    return min(found, default=default)


def _written(circuit: Any, is_trotterized: bool) -> str:
    from qiskit.circuit import Parameter
    from qiskit.circuit.library import get_standard_gate_name_mapping

    standard = get_standard_gate_name_mapping()

    def is_basic(gate: Any) -> bool:
        return gate.name in _GATES and isinstance(gate, standard[gate.name].base_class)

    digits = len(str(circuit.num_parameters - 1))
    inputs = {old: Parameter(f"x{i:0{digits}}") for i, old in enumerate(circuit.parameters)}
    steps = Unroller(is_basic, is_trotterized).unroll(circuit)
    lines = [
        "OPENQASM 3.0;",
        'include "stdgates.inc";',
        *(f"input float[64] {parameter.name};" for parameter in inputs.values()),
        f"qubit[{circuit.num_qubits}] q;",
        *(_statement(step, inputs) for step in steps),
    ]
    return "\n".join(lines) + "\n"


def _statement(step: Step, inputs: dict[Any, Any]) -> str:
    modifiers = ["ctrl @ " if value else "negctrl @ " for _, value in step.controls]
    name = "inv @ " * step.is_inverted + ("U" if step.gate.name == "u" else step.gate.name)
    angles = f"({', '.join(_angles(step.gate, inputs))})" if step.gate.params else ""
    qubits = [*(qubit for qubit, _ in step.controls), *step.qubits]
    return f"{''.join(modifiers)}{name}{angles} {', '.join(f'q[{qubit}]' for qubit in qubits)};"


def _angles(gate: Any, inputs: dict[Any, Any]) -> Iterator[str]:
    for angle in gate.params:
        if used := getattr(angle, "parameters", None):
            yield str(angle.subs({old: inputs[old] for old in used})).replace("conj(", "(")
        else:
            yield repr(float(angle))
