"""``--preset paper`` on exact numbers. Nothing is searched for, and nothing is tuned."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from eqs_builder.ansatz import EXACT, Surrogate
from eqs_builder.ansatz.dense import FirstOutcomes
from eqs_builder.ansatz.eigenvectors import joint_vectors
from eqs_builder.ansatz.staircases import StaircaseAnsatz
from eqs_builder.ansatz.staircases.surrogate import FLIPS
from eqs_builder.arrays import Floats, Vectors
from eqs_builder.circuits.aqce import Aqce
from eqs_builder.circuits.hadamard_tests import HadamardTests
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.context import BuildContext
from eqs_builder.kernels import Teacher
from eqs_builder.states import WideStates
from eqs_builder.states.spectrum import Spectrum
from eqs_serve.errors import count

RANK, MAX_GATES = 10, 2000


class Encoding(NamedTuple):
    surrogate: Surrogate
    spectra: list[Spectrum]
    measured: dict[str, Any]
    warnings: list[str]


def follow_paper(teacher: Teacher) -> Encoding:
    context = teacher.kernel.context
    for exact in (kind(teacher) for kind in EXACT):
        if sizes := exact.sizes():
            return Encoding(exact.grow(None, sizes[0]), teacher.spectra, {}, [])
    if isinstance(context.data.states, WideStates):
        return _match_on_a_line(teacher)
    spectra = teacher.kernel.spectra(teacher.svm, context.settings.rank or RANK)
    return match_spectra(teacher, spectra, partial(grow_to_fidelity, context), "--max-gates")


def match_spectra(
    teacher: Teacher,
    spectra: list[Spectrum],
    grow: Callable[[int, Vectors], GateSequence],
    remedy: str,
) -> Encoding:
    """`grow` makes each numbered circuit for its vectors. Raising `remedy` lets it get closer."""
    context, svm = teacher.kernel.context, teacher.svm
    if context.settings.layout == "single":
        # No basis diagonalizes all observables at once; each keeps its diagonal in the joint one.
        vectors = [joint_vectors(spectra, max(context.settings.rank or RANK, len(spectra)))]
        weights = np.abs(vectors[0].conj() @ context.data.states.raw.T) ** 2 @ svm.coefficients
    else:
        vectors = [spectrum.vectors for spectrum in spectra]
        weights = scipy.linalg.block_diag(*(s.values[: len(s.vectors), None] for s in spectra))
    circuits = tuple(context.workers.map(lambda each: grow(*each), enumerate(vectors)))
    pairs = zip(vectors, circuits, strict=True)
    reached = [Aqce(targets, context.hardware.pairs).fidelities(c) for targets, c in pairs]
    lowest = np.array([values.min() for values in reached])[are_capped(context, circuits)]
    return Encoding(
        FirstOutcomes(circuits, tuple(map(len, vectors)), weights, svm.bias),
        spectra,
        {"fidelities": [values.round(6).tolist() for values in reached]},
        _cap_warnings(context, lowest, f"raise {remedy}, or lower --rank"),
    )


def are_capped(context: BuildContext, circuits: tuple[GateSequence, ...]) -> Vectors:
    return np.array(list(map(len, circuits))) >= (context.settings.max_gates or MAX_GATES)


def grow_to_fidelity(
    context: BuildContext, index: int, vectors: Vectors, tests: HadamardTests | None = None
) -> GateSequence:
    settings, aqce = context.settings, Aqce(vectors, context.hardware.pairs, tests=tests)
    cap, step = settings.max_gates or MAX_GATES, settings.gates_per_round
    circuit, size = GateSequence.empty(), settings.initial_gates
    style = "{l_bar}{bar}| {elapsed}{postfix}"
    with context.workers.bar(f"circuit {index}", 1, bar_format=style) as bar:
        while True:
            circuit = context.grow("paper", index, aqce, circuit, min(size, cap), settings.fidelity)
            lowest = float(aqce.fidelities(circuit).min())
            bar.set_postfix_str(f"{len(circuit)} gates, lowest fidelity {lowest:.3f}", False)
            bar.update(min(lowest / max(settings.fidelity, 1e-9), 1) - bar.n)
            if lowest > settings.fidelity or size >= cap or context.source.num_qubits == 1:
                return circuit
            size += step * min(max(size // (3 * step), 1), 10)  # whole rounds


def _match_on_a_line(teacher: Teacher) -> Encoding:
    context, ansatz = teacher.kernel.context, StaircaseAnsatz(teacher)
    eigenvectors = sorted(ansatz.eigenvectors(context.settings.rank or RANK))
    for layers in range(1, ansatz.most_layers + 1):
        gates, fidelities = ansatz.encode(eigenvectors, layers)
        if fidelities.min() >= context.settings.fidelity:
            break
    surrogate, labels = ansatz.surrogate(gates), len(teacher.spectra)
    shares = np.array([[1, -1]]) if labels == 2 else np.eye(labels)
    values = [ansatz.spectra[at].values[k] * shares[at] for at, k in eigenvectors]
    surrogate.weights[:: len(FLIPS)] = values
    return Encoding(
        replace(surrogate, bias=teacher.svm.bias),
        teacher.spectra,
        {"fidelities": fidelities.round(6)[:, None].tolist()},
        _cap_warnings(context, fidelities, "lower --rank, or try --preset auto"),
    )


def _cap_warnings(context: BuildContext, fidelities: Floats, remedy: str) -> list[str]:
    if not len(short := fidelities[fidelities < context.settings.fidelity - 1e-6]):
        return []
    return [
        f"{count(len(short), 'circuit')} reached the gate cap with a fidelity as low as "
        f"{short.min():.2f}: {remedy}"
    ]
