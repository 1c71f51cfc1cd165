"""Matrix product states by other routes: dense algebra, and Aer."""

import re

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator


def amplitudes(tensors):
    """The dense vector, with qubit 0 in the lowest bit."""
    vector = np.ones((1, 1))
    for tensor in tensors:
        vector = np.einsum("ia,asb->sib", vector, tensor).reshape(-1, tensor.shape[2])
    return vector[:, 0]


def aer_tensors(text):
    circuit = QuantumCircuit.from_qasm_str(text).remove_final_measurements(inplace=False)
    plain = transpile(circuit, basis_gates=["u", "cx", "ccx", "cswap"], optimization_level=0)
    simulator = AerSimulator(method="matrix_product_state", max_parallel_threads=1)
    plain.save_matrix_product_state(label="state")
    gammas, lambdas = simulator.run(plain, shots=1).result().data()["state"]
    return [np.stack(g, axis=1) * s for g, s in zip(gammas, [*lambdas, 1], strict=True)]


def squared_overlap(first, second):
    left = np.ones((1, 1))
    for bra, ket in zip(first, second, strict=True):
        left = np.einsum("ax,asb,xsy->by", left, bra.conj(), ket)
    return abs(left.item()) ** 2


def slightly_turned(text):
    """The circuit without its measurements, and then with a small turn on every qubit."""
    plain = re.sub(r"(?m)^\s*(measure|barrier) .*$", "", text)
    registers = [(name, int(size)) for name, size in re.findall(r"qreg (\w+)\[(\d+)\]", plain)]
    angle = 1.5 / sum(size for _, size in registers) ** 0.5
    return plain, plain + "".join(f"\nu3({angle},{angle / 4},0) {name};" for name, _ in registers)


def zz_text(values, layers=2):
    """Qiskit's linear ZZ map, written out."""
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{len(values)}];"]
    for _ in range(layers):
        lines += [f"h q[{i}];\nu1({2 * x:.12f}) q[{i}];" for i, x in enumerate(values)]
        for i in range(len(values) - 1):
            pair, angle = (
                f"cx q[{i}],q[{i + 1}];",
                2 * (np.pi - values[i]) * (np.pi - values[i + 1]),
            )
            lines += [pair, f"u1({angle:.12f}) q[{i + 1}];", pair]
    return "\n".join(lines) + "\n"
