"""The surrogate as a starting point for training, beside two random ones."""

import math
from statistics import median

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit

from eqs_builder.arrays import Floats, Vectors
from eqs_builder.circuits.coupling import allowed_pairs
from eqs_builder.circuits.passes import Pairs, walk_back
from eqs_builder.circuits.sequence import GateSequence, basis_states, to_stack
from eqs_builder.studies.angles import NUM_ANGLES, Angles, from_angles, to_angles
from eqs_builder.studies.settings import TrialSettings
from eqs_builder.studies.study import Row, Tables
from eqs_builder.studies.subject import Subject
from eqs_serve.errors import InputError

STARTS = ("surrogate", "random_angles", "random_circuit")


def loss_and_gradient(
    angles: Angles, pairs: Pairs, eigenvalues: Floats, states: Vectors, is_label: NDArray[np.bool_]
) -> tuple[float, Angles]:
    """The paper's loss for one label, and its gradient with respect to the angles of C.

    The loss is the cross-entropy of sigmoid(Σ λₖ |⟨k|C†|ψ⟩|²), in which the label's samples weigh
    as the share of the others, and the others as the label's share.
    """
    gates, turns = from_angles(angles)
    basis = basis_states(np.arange(len(eigenvalues)), states.shape[1], np.complex64)
    rows = GateSequence(gates, pairs).apply(basis)
    amplitudes = states @ rows.conj().T
    signs = np.where(is_label, 1, -1)
    margins = signs * (np.abs(amplitudes) ** 2 @ eigenvalues)
    weights = np.where(is_label, 1 - is_label.mean(), is_label.mean()) / len(states)
    slopes = -weights * signs * expit(-margins)
    cotangents = (amplitudes.conj() * np.outer(slopes, eigenvalues)).astype(np.complex64)
    found = walk_back(to_stack(cotangents.T @ states), to_stack(rows), gates, pairs)
    gradient = 2 * np.einsum("gaij,gij->ga", turns, found.conj()).real
    return -float(weights @ log_expit(margins)), gradient


def gradients(subject: Subject, settings: TrialSettings) -> Tables:
    test = subject.test
    if test.states.num_qubits < 2:
        raise InputError("these are gradients of two-qubit gates, and the data has one qubit")
    surrogate, spectra, *_ = subject.compiled(settings)
    states = test.states.raw.astype(np.complex64, copy=False)
    allowed = allowed_pairs("all", test.states.num_qubits)

    def measure(label: int) -> Row:
        circuit = surrogate.circuits[label]
        values = spectra[label].values[: surrogate.widths[label]]
        generator = np.random.default_rng([settings.seed, label])

        def squares(angles: Angles, pairs: Pairs) -> float:
            subject.workers.check()
            _, gradient = loss_and_gradient(
                angles, pairs, values, states, test.targets[:, label] > 0
            )
            return float(np.sum(gradient**2))

        draws = generator.uniform(0, 2 * np.pi, (2, settings.trials, len(circuit), NUM_ANGLES))
        sums = (
            squares(to_angles(circuit.gates), circuit.pairs),
            median(squares(angles, circuit.pairs) for angles in draws[0]),
            median(squares(angles, generator.choice(allowed, len(circuit))) for angles in draws[1]),
        )
        starts = dict(zip(STARTS, sums, strict=True))
        return {"label": test.task.labels[label], "gates": len(circuit), **starts}

    # The loss of a label that has all of the test part, or none of it, is zero.
    if len(tested := np.flatnonzero(test.targets.any(axis=0)).tolist()) < 2:
        raise InputError("the test part has one label, and the loss needs two")
    rows = subject.workers.map(measure, tested, "gradients")
    medians = {start: median(row[start] for row in rows) for start in STARTS}
    ours, random = medians["surrogate"], medians["random_angles"]
    gap = math.log10(ours / random) if ours and random else None
    summary = {"K": max(surrogate.widths), **medians, "orders_of_magnitude": gap}
    return {"each_label": rows, "median": [summary]}
