"""A data set under study: its two parts as states, its SVM, and its surrogates."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eqs_builder.arrays import Floats, pieces
from eqs_builder.building import kernel_of
from eqs_builder.context import BuildContext, open_context
from eqs_builder.features.fitting import fit_encoder
from eqs_builder.features.settings import FeatureSettings
from eqs_builder.kernels import Teacher
from eqs_builder.kernels.selection import fit_all
from eqs_builder.paper import Encoding, encode
from eqs_builder.runtime.checkpoints import Checkpoints
from eqs_builder.runtime.workers import Workers
from eqs_builder.settings import BuildSettings
from eqs_builder.states.spectrum import Spectrum
from eqs_builder.studies.settings import CircuitSettings, SpectrumSettings
from eqs_builder.training_set import TrainingSet
from eqs_serve import __version__
from eqs_serve.errors import InputError, count, quote
from eqs_serve.limits import Limits
from eqs_serve.sources import Dataset
from eqs_serve.sources.samples import Findings

_BLOCK_ENTRIES = 1 << 24


class Parts(NamedTuple):
    """A data set to study.

    Args:
        name: What the results call it.
        train: The part to train on.
        test: The part to measure on. Without it, half of each label is set aside, as in the paper.
        features: With them, a table's encoder is fitted again on its training rows alone.

    >>> from eqs_serve.sources import read_dataset
    >>> Parts("mine", read_dataset("DATA")).test is None
    True
    """

    name: str
    train: Dataset
    test: Dataset | None = None
    features: FeatureSettings | None = None


class Subject:
    def __init__(
        self,
        parts: Parts,
        settings: SpectrumSettings,
        workers: Workers,
        limits: Limits,
        cache: Path | None = None,
    ) -> None:
        self.notes: list[str] = []
        self.workers, self._settings, self._cache = workers, settings, cache
        train, test, generator = parts.train, parts.test, np.random.default_rng(settings.seed)
        if test is None:
            train, test = _divide(train, None, generator)
            self.notes.append("it has no test part, so half of each label was set aside as one")
        if not test.samples:
            raise InputError("no label has two samples, so none is left to test on")
        if settings.per_label:
            train, _ = _divide(train, settings.per_label, generator)
        if parts.features and train.encoder:
            rows, names = Findings(train.samples), train.encoder.names
            train = fit_encoder("it", rows, names, parts.features, settings.seed, workers, limits)
            test = replace(train, samples=test.samples)
            self.notes += [f"on the training rows alone, {note}" for note in train.notes]
        test = test.on_qubits(train.num_qubits, train.register)
        if test.num_qubits != train.num_qubits:
            raise InputError(
                f"its training part has {count(train.num_qubits, 'qubit')}, and its test part "
                f"{test.num_qubits}"
            )
        if unknown := {s.label for s in test.samples} - {s.label for s in train.samples}:
            raise InputError(f"only its test part has the label {quote(min(unknown))}")
        if train.num_qubits > limits.dense_qubits:
            raise InputError(
                f"it has {train.num_qubits:,} qubits, and a study needs state vectors, whose limit "
                f"is {limits.dense_qubits} (--max-qubits)"
            )
        recipe = BuildSettings("paper", svm_c=settings.svm_c, simulator="dense")
        self._kernel = kernel_of(open_context(train, recipe, workers, limits))
        self.train, self.svm = self._kernel.context.data, fit_all(self._kernel).final.svm
        self.test = TrainingSet.simulate(test, workers, limits, self.train.task)

    @cached_property
    def spectra(self) -> list[Spectrum]:
        return self._kernel.spectra(self.svm, self._settings.rank)

    @cached_property
    def svm_scores(self) -> Floats:
        return self.svm.bias + self.weighted_fidelities(self.svm.coefficients)

    @property
    def ranks(self) -> range:
        """From 1 to the rank that was asked for, or to the highest that an observable has."""
        return range(1, max(len(spectrum.vectors) for spectrum in self.spectra) + 1)

    def weighted_fidelities(self, weights: Floats) -> Floats:
        """Σ over training states of fidelity · weights[state], for each test state."""
        used, tests = np.flatnonzero(weights.any(axis=1)), self.test.states.raw
        parts = pieces(used, _BLOCK_ENTRIES // max(tests.shape))
        terms = (np.abs(tests @ self.train.states.raw[p].conj().T) ** 2 @ weights[p] for p in parts)
        return sum(terms, np.zeros((len(tests), weights.shape[1])))

    def accuracy(self, scores: Floats) -> float:
        """The share of right answers on the test part."""
        return float(self.test.task.merits(scores, self.test.targets).mean())

    def surrogate_accuracy(self, encoding: Encoding) -> float:
        probabilities = encoding.surrogate.expectations(self.test.states, self.workers)
        return self.accuracy(encoding.surrogate.scores(probabilities))

    def context(self, settings: CircuitSettings, **changes: Any) -> BuildContext:
        """That of ``eqs build --preset paper``, with `changes` to its settings."""
        shared = {key: getattr(settings, key) for key in ("max_gates", "fidelity", "seed", "rank")}
        recipe = replace(self._kernel.context.settings, **shared | changes)
        checkpoints = Checkpoints(self._cache, repr((__version__, self.train.digest, recipe)))
        return replace(self._kernel.context, settings=recipe, checkpoints=checkpoints)

    def compiled(self, settings: CircuitSettings, **changes: Any) -> Encoding:
        """What that recipe makes of the one exact SVM."""
        context = self.context(settings, **changes)
        rank, shots = context.settings.rank, context.settings.build_shots
        self.workers.say(f"K = {rank}" + (f", at {shots:,} shots a test" if shots else ""))
        encoding = encode(Teacher(kernel_of(context), self.svm, self.train.everything))
        self.notes += [f"at K = {rank}, {warning}" for warning in encoding.warnings]
        return encoding


def _divide(
    dataset: Dataset, per_label: int | None, generator: np.random.Generator
) -> tuple[Dataset, Dataset]:
    """So many random samples of each label, or else the larger half, and the rest."""
    members: dict[str, list[int]] = {}
    for index, sample in enumerate(dataset.samples):
        members.setdefault(sample.label, []).append(index)
    chosen: set[int] = set()
    for indices in members.values():
        chosen.update(generator.permutation(indices)[: per_label or (len(indices) + 1) // 2])
    first = [sample for index, sample in enumerate(dataset.samples) if index in chosen]
    rest = [sample for index, sample in enumerate(dataset.samples) if index not in chosen]
    return replace(dataset, samples=first), replace(dataset, samples=rest)
