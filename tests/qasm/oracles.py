"""Routes to expected values that share no code with the reader or the engine."""

import numpy as np

from eqs_serve import QasmError
from eqs_serve.qasm import read_qasm

X = np.array([[0, 1], [1, 0]], complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1 + 0j, -1])
H = (X + Z) / np.sqrt(2)


def matrix_of(circuit):
    """A circuit's whole matrix by plain indexing, with qubit 0 in the lowest bit."""
    basis = np.arange(1 << circuit.num_qubits)
    product = np.eye(len(basis), dtype=complex)
    for matrix, targets, controls, values in circuit:
        mask = sum(1 << qubit for qubit in targets)
        bases = basis[(basis & mask == 0) & (basis & controls == values)]
        offsets = [
            sum((row >> bit & 1) << qubit for bit, qubit in enumerate(targets))
            for row in range(len(matrix))
        ]
        groups = bases[:, None] + offsets
        product[groups] = matrix @ product[groups]
    return product


def assert_reads_as(text, expected):
    """Both readers give exactly this matrix, global phase included."""
    for shortcut in (True, False):
        found = matrix_of(read_qasm(text, shortcut=shortcut))
        np.testing.assert_allclose(found, expected, atol=1e-9)


def assert_same_state(found, expected, tolerance=1e-5):
    """Every amplitude agrees, up to one global phase."""
    expected = np.asarray(expected) / np.linalg.norm(expected)
    assert found.shape == expected.shape
    phase = np.exp(1j * np.angle(np.vdot(found, expected)))
    assert np.abs(found * phase - expected).max() < tolerance


def refusal(text, *arguments, **options):
    """The error for a text, which both readers must word alike."""
    errors = []
    for shortcut in (True, False):
        try:
            read_qasm(text, *arguments, shortcut=shortcut, **options)
        except QasmError as error:
            errors.append(error)
    assert len(errors) == 2, "the text was accepted"
    assert str(errors[0]) == str(errors[1])
    return errors[0]
