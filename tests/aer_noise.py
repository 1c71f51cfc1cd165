"""Aer's own noise model of a chip, as the judge of ours."""

import functools

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors


class AerJudge:
    """Each circuit gets only its own qubits and their errors, which spares Aer seconds a job."""

    def __init__(self, target):
        self._gates = basic_device_gate_errors(target=target)
        self._readout = {qubit: e for (qubit,), e in basic_device_readout_errors(target=target)}
        self._noise_of = functools.cache(self._noise_of)

    def narrowed(self, routed):
        """The circuit on the qubits that it uses, in their own order, and their noise."""
        gates = [gate for gate in routed.data if gate.name != "barrier"]
        used = {routed.find_bit(qubit).index for gate in gates for qubit in gate.qubits}
        places = tuple(q for q in routed.layout.initial_index_layout() if q in used)
        circuit = QuantumCircuit(len(places), routed.num_clbits)
        for gate in gates:
            qubits = [places.index(routed.find_bit(qubit).index) for qubit in gate.qubits]
            circuit.append(gate.operation, qubits, [routed.find_bit(c).index for c in gate.clbits])
        return circuit, self._noise_of(places)

    def counts(self, routed, shots, seed=0, **options):
        circuit, noise = self.narrowed(routed)
        if circuit.num_qubits > 14:
            options = {"method": "matrix_product_state"} | options
        else:
            options = {"precision": "single"} | options
        simulator = AerSimulator(noise_model=noise, seed_simulator=seed, **options)
        return simulator.run(circuit, shots=shots).result().get_counts()

    def _noise_of(self, places):
        noise = NoiseModel()
        for name, qubits, error in self._gates:
            if {*qubits} <= {*places}:
                noise.add_quantum_error(error, name, [places.index(qubit) for qubit in qubits])
        for place, qubit in enumerate(places):
            noise.add_readout_error(self._readout[qubit], [place])
        return noise


def bits_of_counts(counts):
    """(shots, bits), from bit 0 on."""
    rows = np.array([list(map(int, key[::-1])) for key in counts], np.uint8)
    return np.repeat(rows, list(counts.values()), axis=0)
