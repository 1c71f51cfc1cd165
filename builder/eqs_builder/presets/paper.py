"""The paper's recipe: match the leading eigenvectors, and keep eigenvalues and intercepts."""

import numpy as np
import scipy.linalg

from eqs_builder.circuits.aqce import Encoder
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.presets.job import Assessment, Job, Outcome, powers_of_two
from eqs_builder.spectrum import joint_vectors
from eqs_builder.surrogate import Surrogate
from eqs_builder.training_set import balanced_accuracy
from eqs_serve.errors import count

_SVM_C, _RANK, _MAX_GATES = 1.0, 10, 2000


def build_paper(job: Job) -> Outcome:
    data, settings = job.data, job.settings
    penalty, rank = settings.svm_c or _SVM_C, settings.rank or _RANK
    svm = job.svm("all", penalty, balanced=False)
    spectra = job.spectra(svm, rank)
    if settings.layout == "single":
        # No basis diagonalizes all observables at once; each keeps its diagonal in the joint one.
        targets = [joint_vectors(spectra, max(rank, len(spectra)))]
        weights = np.abs(targets[0].conj() @ data.states.T) ** 2 @ svm.coefficients
    else:
        targets = [spectrum.vectors for spectrum in spectra]
        weights = scipy.linalg.block_diag(*(s.values[: len(s.vectors), None] for s in spectra))
    encoders = [Encoder(vectors, job.allowed) for vectors in targets]
    histories = job.workers.map(
        lambda index: _encode(job, index, encoders[index]), range(len(targets))
    )

    by_gates = []
    for stage in range(max(map(len, histories))):
        circuits = tuple(history[min(stage, len(history) - 1)] for history in histories)
        surrogate = Surrogate(circuits, tuple(map(len, targets)), weights, svm.bias)
        probabilities = surrogate.probabilities(data.states, job.workers)
        accuracy = balanced_accuracy(surrogate.scores(probabilities), data.classes)
        by_gates.append((round(surrogate.num_gates / len(circuits)), accuracy))
    terms = [
        np.abs(data.states @ s.vectors.conj().T) ** 2 * s.values[: len(s.vectors)] for s in spectra
    ]
    by_rank = [
        (
            k,
            balanced_accuracy(
                svm.bias + np.array([t[:, :k].sum(axis=1) for t in terms]).T, data.classes
            ),
        )
        for k in powers_of_two(max(len(spectrum.vectors) for spectrum in spectra))
    ]
    fidelities = [e.fidelities(c).tolist() for e, c in zip(encoders, circuits, strict=True)]
    warnings = []
    if short := [min(values) for values in fidelities if min(values) < settings.fidelity - 1e-6]:
        warnings.append(
            f"{count(len(short), 'circuit')} reached the gate cap with a fidelity as low as "
            f"{min(short):.2f}: raise --max-gates, or lower --rank"
        )
    assessment = Assessment(surrogate, probabilities, svm.scores(job.kernel), data.classes, False)
    eigenvalues = [spectrum.values for spectrum in spectra]
    return Outcome(
        surrogate,
        svm,
        eigenvalues,
        penalty,
        rank,
        assessment,
        by_rank,
        by_gates,
        warnings,
        fidelities,
    )


def _encode(job: Job, index: int, encoder: Encoder) -> list[GateSequence]:
    """The circuit at a few sizes on its way, ending with the finished one."""
    settings = job.settings
    cap, step = settings.max_gates or _MAX_GATES, settings.gates_per_round
    circuit, history, size = GateSequence.empty(), [], settings.initial_gates
    with job.workers.bar(
        f"circuit {index}", 1, bar_format="{l_bar}{bar}| {elapsed}{postfix}"
    ) as bar:
        while True:
            circuit = job.encode(index, encoder, circuit, min(size, cap), settings.fidelity)
            history.append(circuit)
            lowest = float(encoder.fidelities(circuit).min())
            bar.set_postfix_str(
                f"{len(circuit)} gates, lowest fidelity {lowest:.3f}", refresh=False
            )
            bar.update(min(lowest / max(settings.fidelity, 1e-9), 1) - bar.n)
            if lowest > settings.fidelity or size >= cap or job.data.num_qubits == 1:
                return history
            size += step * min(max(size // (3 * step), 1), 10)  # whole rounds
