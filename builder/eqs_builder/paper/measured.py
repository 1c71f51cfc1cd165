"""Building from measured quantities: the Gram matrix, and the recipes of the eigenvectors."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg

from eqs_builder.arrays import Floats, Vectors
from eqs_builder.circuits.hadamard_tests import HadamardTests
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.kernels import FidelityKernel, Teacher
from eqs_builder.paper.recipe import RANK, Encoding, are_capped, grow_to_fidelity, match_spectra
from eqs_builder.runtime.checkpoints import Arrays, Checkpoints
from eqs_builder.states import DenseStates
from eqs_builder.states.spectrum import Spectrum
from eqs_builder.svm.gram import Gram, fidelity_gram
from eqs_serve.errors import InputError, count

_MISREAD = 0.02  # A fidelity that noise leaves less far below the aim is not worth a warning.
MAX_SAMPLES = 12_000  # The repair diagonalizes the whole Gram matrix.


class MeasuredKernel(FidelityKernel):
    """The fidelity kernel as Hadamard tests reveal it. Only measured numbers go into a model."""

    @cached_property
    def coordinates(self) -> Vectors:
        """(samples, dimensions): vectors whose overlaps are the measured ones, repaired."""
        context, states = self.context, self.context.data.states.raw
        if len(states) > MAX_SAMPLES:
            raise InputError(
                "--build-shots measures every pair of samples, so it takes at most "
                f"{MAX_SAMPLES:,} samples, not {len(states):,}"
            )
        context.workers.say("measuring and repairing the Gram matrix")
        gram = measure_gram(states, context.settings.build_shots or 0, context.generator())
        return repair_gram(gram, states.shape[1])

    @cached_property
    def known_gram(self) -> Gram:
        return fidelity_gram(DenseStates(self.coordinates), self.context.workers)


def follow_paper_by_tests(teacher: Teacher) -> Encoding:
    """The teacher must be of a `MeasuredKernel`."""
    assert isinstance(teacher.kernel, MeasuredKernel)
    context, svm, coordinates = teacher.kernel.context, teacher.svm, teacher.kernel.coordinates
    states, settings = context.data.states.raw, context.settings
    rank, shots = settings.rank or RANK, settings.build_shots or 0
    generators = context.generator().spawn(len(svm.bias))
    found = context.workers.map(
        lambda each: measure_spectrum(states, coordinates, *each, rank, shots),
        zip(svm.coefficients.T, generators, strict=True),
    )
    sizes = [len(states), *np.count_nonzero(svm.coefficients, axis=0)]  # of the Gram matrices
    counts = [math.comb(size, 2) * (2 if np.iscomplexobj(states) else 1) for size in sizes]

    def grow(index: int, vectors: Vectors) -> GateSequence:
        def run() -> Arrays:  # The tests have a state, so a whole circuit is one checkpoint.
            tests = HadamardTests(found[index][1], shots, generators[index])
            unsaved = replace(context, checkpoints=Checkpoints(None, ""))
            circuit = grow_to_fidelity(unsaved, index, vectors, tests)
            return {"gates": circuit.gates, "pairs": circuit.pairs, "tests": np.array(tests.count)}

        arrays = context.checkpoints.stage(f"measured-{index}", run)
        counts.append(int(arrays.pop("tests")))
        return GateSequence(**arrays)

    spectra = [spectrum for spectrum, _ in found]
    encoding = match_spectra(teacher, spectra, grow, "--max-gates or --build-shots")
    encoding.measured["hadamard_tests"] = sum(counts)
    lowest = np.array(list(map(min, encoding.measured["fidelities"])))
    is_short = lowest < settings.fidelity - _MISREAD
    if len(short := lowest[is_short & ~are_capped(context, encoding.surrogate.circuits)]):
        encoding.warnings.append(
            f"shot noise stopped {count(len(short), 'circuit')} early, at a true fidelity as "
            f"low as {short.min():.2f}: raise --build-shots"
        )
    if cut := [s for s in spectra if len(s.vectors) < len(s.values[:rank])]:
        encoding.warnings.append(
            f"shot noise hides eigenvectors of {count(len(cut), 'label')}, with |λ| up to "
            f"{max(s.truncation_error(len(s.vectors)) for s in cut):.2g}: they are left out, and "
            "more --build-shots would find them"
        )
    return encoding


def measure_spectrum(
    states: Vectors,
    coordinates: Vectors,
    coefficients: Floats,
    generator: np.random.Generator,
    rank: int,
    shots: int,
) -> tuple[Spectrum, Vectors]:
    """Up to `rank` eigenvectors, ending before the first that may be mostly noise.

    Also returns the mixtures of support states that prepare them, (rank, support states). The
    vectors are what those really prepare, and so only nearly orthonormal.
    """
    support = np.flatnonzero(coefficients)
    found = DenseStates(coordinates).diagonalize(coefficients, rank)
    # |λ⟩ = O|λ⟩ / λ is a mixture of the support, and spares inverting the Gram matrix.
    overlaps = found.vectors @ coordinates[support].conj().T
    values = found.values[: len(overlaps), None]
    mixtures = overlaps * coefficients[support] / np.where(values, values, np.inf)
    # A direction that only noise has put into the Gram matrix has no length in a second one.
    gram = measure_gram(states[support], shots, generator)
    squares = np.vecdot(mixtures, mixtures @ gram.T).real
    errors = np.linalg.norm(mixtures, axis=1) ** 2 * math.sqrt(2 / shots)
    if kept := int(np.cumprod(squares - 3 * errors > 0.5).sum()):
        mixtures = mixtures[:kept] / np.sqrt(squares[:kept, None])
    else:  # A circuit needs a target, and the nearest support state is one that exists.
        mixtures = np.eye(1, len(support), int(np.abs(overlaps[0]).argmax()), overlaps.dtype)
    return Spectrum(found.values, mixtures.astype(states.dtype) @ states[support]), mixtures


def measure_gram(states: Vectors, shots: int, generator: np.random.Generator) -> Vectors:
    """⟨a|b⟩ for all pairs, each real and imaginary part from one Hadamard test."""

    def test(exact: Vectors) -> Floats:
        zeros = generator.binomial(shots, np.clip((1 + exact.astype(np.float64)) / 2, 0, 1))
        return 2 * zeros / shots - 1

    gram = states.conj() @ states.T
    gram = gram.astype(np.result_type(gram.dtype, np.float64))
    for index, row in enumerate(gram):
        exact = row[:index]
        row[:index] = (
            test(exact.real) + 1j * test(exact.imag) if np.iscomplexobj(row) else test(exact)
        )
        gram[:index, index], row[index] = row[:index].conj(), 1
    return gram


def repair_gram(gram: Vectors, dimension: int) -> Vectors:
    """Vectors whose Gram matrix is the nearest that has the same trace and fits the `dimension`.

    Noise spreads the eigenvalues to both sides of zero. Lowering them all by one amount, and
    dropping those that end below zero, removes most of the positive side with the negative one.
    """
    values, axes = scipy.linalg.eigh(gram, driver="evd")
    values, axes = values[::-1][:dimension], axes[:, ::-1][:, :dimension]
    shifts = (np.cumsum(values) - len(gram)) / np.arange(1, len(values) + 1)
    kept = int(np.count_nonzero(values > shifts))
    coordinates: Vectors = axes[:, :kept].conj() * np.sqrt(values[:kept] - shifts[kept - 1])
    return coordinates
