"""The peers, and the settings to try for each.

A setting takes a text and returns a *run*, which returns its seconds and a function that gives the
state. Whatever a setting does before that, such as reading, translating and optimizing, is free.
Qulacs reads the text itself; for the others Qiskit does, so that none depends on our reader.
"""

import functools
from time import perf_counter

import numpy as np
from qiskit import qasm2
from qiskit_aer import AerSimulator
from qsimcirq import QSimOptions, qsim
from qulacs.circuit import QuantumCircuitOptimizer

from benchmarks.qulacs_route import qulacs_convert, qulacs_simulate


def timed(function, *arguments, state=lambda result: result):
    start = perf_counter()
    result = function(*arguments)
    return perf_counter() - start, lambda: state(result)


def _optimized(text, block_size):
    """A block size of 0 stands for the light optimizer alone, and None for no optimizer."""
    circuit, optimizer = qulacs_convert(text), QuantumCircuitOptimizer()
    if block_size is not None:
        optimizer.optimize_light(circuit)
    if block_size:
        optimizer.optimize(circuit, block_size)
    return circuit


def _qulacs(text, block_size):
    circuit = _optimized(text, block_size)
    return lambda: timed(qulacs_simulate, circuit, state=lambda state: state.get_vector())


def _qulacs_from_text(text, block_size):
    return lambda: timed(lambda: qulacs_simulate(_optimized(text, block_size)).get_vector())


def _qulacs_settings(route):
    names = {**{k: f"blocks of {k}" for k in (2, 3, 4)}, 0: "light optimizer", None: "no optimizer"}
    return {name: functools.partial(route, block_size=size) for size, name in names.items()}


@functools.cache
def _qiskit_circuit(text):
    return qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


@functools.cache
def _qsim_circuit(text):
    """Each gate in the earliest moment open to it, as Cirq would hand them over."""
    source, gates = _qiskit_circuit(text), []
    free_from = [0] * source.num_qubits
    for step in source.data:
        qubits = [source.find_bit(qubit).index for qubit in step.qubits]
        moment = max(free_from[qubit] for qubit in qubits)
        for qubit in qubits:
            free_from[qubit] = moment + 1
        gates.append((moment, qubits, step.matrix.ravel().view(np.float64).tolist()))
    circuit = qsim.Circuit()
    circuit.num_qubits = source.num_qubits
    for moment, qubits, matrix in sorted(gates):
        qsim.add_matrix_gate(moment, qubits[::-1], matrix, circuit)
    return circuit


def _qsim(text, fused):
    options = QSimOptions(max_fused_gate_size=fused, cpu_threads=1, denormals_are_zeros=True)
    arguments = {**options.as_dict(), "c": _qsim_circuit(text), "s": 0}
    simulate = qsim.qsim_simulate_fullstate
    return lambda: timed(simulate, arguments, 0, state=lambda floats: floats.view(np.complex64))


def _aer(text, fused, precision):
    fusion = {"fusion_enable": fused > 0, "fusion_max_qubit": fused or 1, "fusion_threshold": 1}
    simulator = AerSimulator(
        method="statevector", precision=precision, max_parallel_threads=1, **fusion
    )
    circuit = _qiskit_circuit(text).copy()
    circuit.save_statevector()

    def run():
        result = simulator.run(circuit, shots=1).result()
        # Aer's own clock leaves out the translation from Python.
        return result.results[0].time_taken, lambda: np.asarray(result.get_statevector())

    return run


# The first setting of each is a likely winner, so that the search can drop others early.
SIMULATORS = {
    "qsim": {f"fusing {k}": functools.partial(_qsim, fused=k) for k in (3, 2, 4, 5)},
    "Aer": {
        f"{precision}, {f'fusing {k}' if k else 'no fusion'}": functools.partial(
            _aer, fused=k, precision=precision
        )
        for k, precision in [*((k, "single") for k in (3, 2, 4, 5, 0)), (3, "double")]
    },
    "Qulacs": _qulacs_settings(_qulacs),
}
QULACS_FROM_TEXT = _qulacs_settings(_qulacs_from_text)
