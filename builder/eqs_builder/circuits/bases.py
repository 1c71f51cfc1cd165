"""The three circuits that measure every qubit along X, along Y and along Z."""

import numpy as np

from eqs_builder.arrays import Floats
from eqs_builder.circuits.synthesis import qasm_header
from eqs_serve.bundle import LocalCircuit
from eqs_serve.engine.terms import Terms

BASES = ("h q;\n", "sdg q;\nh q;\n", "")


def basis_texts(num_qubits: int) -> list[str]:
    return [f"{qasm_header(num_qubits)}\n{gates}" for gates in BASES]


def weighed_bases(weights: Floats) -> tuple[LocalCircuit, ...]:
    """`weights` is (3 · qubits, labels): those of each ⟨X⟩, then of each ⟨Y⟩, then of each ⟨Z⟩."""
    width = len(weights) // len(BASES)
    terms = Terms(np.zeros(width), np.zeros((0, 2), np.int64), np.zeros((0, width)))
    parts = zip(basis_texts(width), np.split(weights, len(BASES)), strict=True)
    return tuple(LocalCircuit(text, 0, terms, part) for text, part in parts)
