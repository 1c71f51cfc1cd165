"""Qulacs's own route from text to state, on one thread: the yardstick of several benchmarks."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["QULACS_NUM_THREADS"] = "1"  # read at import

import qulacs
from qulacs.converter import convert_QASM_to_qulacs_circuit


def qulacs_convert(text):
    return convert_QASM_to_qulacs_circuit(text.splitlines())


def qulacs_simulate(circuit):
    state = qulacs.QuantumState(circuit.get_qubit_count())
    circuit.update_quantum_state(state)
    return state


def qulacs_state(text):
    return qulacs_simulate(qulacs_convert(text)).get_vector()
