"""Random circuits and bundles, for tests that need no trained model."""

from dataclasses import replace

import numpy as np

from eqs_serve.bundle import Baseline, Bundle, LocalCircuit, ReadoutCircuit
from eqs_serve.engine.terms import Terms


def random_qasm(num_qubits, seed, layers=2):
    generator = np.random.default_rng(seed)
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{num_qubits}];"]
    for _ in range(layers):
        for qubit in range(num_qubits):
            theta, phi, lam = generator.uniform(-3, 3, 3)
            lines.append(f"u3({theta:.6f},{phi:.6f},{lam:.6f}) q[{qubit}];")
        lines += [f"cx q[{qubit}],q[{qubit + 1}];" for qubit in range(num_qubits - 1)]
    return "\n".join(lines) + "\n"


def value_bundle(task, **fields):
    """A regression or a novelty model of one random circuit."""
    classes = random_bundle(labels="ab")
    circuit, kernel = classes.circuits[0], classes.baseline
    return replace(
        classes,
        task=task,
        labels=("value",),
        circuits=(replace(circuit, weights=np.array([[3.0], [-2.0]])),),
        bias=np.array([-0.1]),
        eigenvalues=classes.eigenvalues[:1],
        baseline=replace(kernel, coefficients=kernel.coefficients[:, :1], bias=kernel.bias[:1]),
        **fields,
    )


def random_bundle(num_qubits=3, labels=("a", "b", "c"), seed=0, rank=2, support=4):
    """One circuit a label, with random gates and weights. No baseline if `support` is 0."""
    generator = np.random.default_rng(seed)
    circuits = tuple(
        ReadoutCircuit(
            random_qasm(num_qubits, [seed, index]),
            2 * (num_qubits - 1),
            generator.choice(2**num_qubits, rank, replace=False),
            generator.normal(size=(rank, len(labels))),
        )
        for index in range(len(labels))
    )
    baseline = None
    if support:
        states = generator.standard_normal((support, 2 << num_qubits), np.float32).view(
            np.complex64
        )
        states /= np.linalg.norm(states, axis=1, keepdims=True)
        coefficients = generator.normal(size=(support, len(labels)))
        baseline = Baseline(states, coefficients, generator.normal(size=len(labels)))
    return Bundle(
        labels=tuple(labels),
        num_qubits=num_qubits,
        default_shots=1000,
        circuits=circuits,
        bias=generator.normal(size=len(labels)) / 10,
        eigenvalues=tuple(generator.normal(size=rank) for _ in labels),
        support_circuits=support,
        baseline=baseline,
    )


def local_bundle(width, simulator="mps", labels="abc", circuits=1, layers=0, **fields):
    """Random turns, after so many layers of cx, and random weights on all kinds of term."""
    generator, listed = np.random.default_rng(width), []
    pairs = np.array([[0, width - 1], *([low, low + 1] for low in range(width - 1))])
    for index in range(circuits):
        sums = generator.uniform(-1, 1, (3, width)) / width**0.5
        terms = Terms(generator.uniform(-0.5, 0.5, width), pairs, sums)
        turns = "".join(f"u3({a},{b},0) q[{q}];" for q, (a, b) in enumerate(3 * sums[:2].T * width))
        weights = generator.normal(size=(len(terms), len(labels)))
        listed.append(LocalCircuit(random_qasm(width, index, layers) + turns, 0, terms, weights))
    bias, none = generator.normal(size=len(labels)), (np.empty(0),) * len(labels)
    return Bundle(
        tuple(labels), width, 1000, tuple(listed), bias, none, 0, simulator=simulator, **fields
    )
