"""Choosing an encoder and its scaling by cross-validation, on the training rows alone.

At too small a scale all states are alike, and at too large a one they are all orthogonal.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eqs_builder.arrays import Floats, Indices
from eqs_builder.features.candidates import Candidate, Family
from eqs_builder.kernels.pairwise import among_the_best, best_held_out
from eqs_builder.runtime.workers import Workers
from eqs_builder.search.made_up.rows import outliers
from eqs_builder.states import States, states_for
from eqs_builder.states.contract import Comparable
from eqs_builder.svm.gram import fidelity_gram
from eqs_builder.svm.machine import fit_svm
from eqs_builder.tasks import Task
from eqs_builder.tasks.measures import leads, quality
from eqs_builder.training_set import TrainingSet, first_of_each
from eqs_serve.encoders import Column, expand
from eqs_serve.encoders.columns import ranges_of
from eqs_serve.errors import InputError
from eqs_serve.inference.tasks.measures import area_under_curve
from eqs_serve.limits import Limits
from eqs_serve.sources import Dataset, Sample

_MAX_ROWS, _MAX_AMPLITUDES, _LEAST_ROWS = 1000, 1 << 24, 100
MAX_SHALLOW_DENSE = 14  # qubits
_LEAST_GAIN = 0.01  # in quality, before the default is given up
_SHOTS = 16_384  # that a novelty model may be expected to take


class _Validation(NamedTuple):
    candidate: Candidate
    quality: float
    scores: Floats  # of the held-out rows


class _Supervised:
    """Judges an encoder by its machines' answers on held-out rows, in the same folds for all."""

    def __init__(self, samples: list[Sample], task: Task, seed: int) -> None:
        self.samples, self.task, self._seed = samples, task, seed
        self._folds: list[Indices] | None = None
        self._targets: Floats = np.empty(0)

    def judge(
        self, data: TrainingSet, gram: Floats, workers: Workers
    ) -> tuple[float, Floats] | None:
        """The quality and the scores of the best machine. None if nothing can be held out."""
        task = self.task
        if self._folds is None:  # Equal rows stay together, whatever else an encoder merges.
            rows = (np.asarray(sample.features).tobytes() for sample in self.samples)
            same = replace(data, originals=first_of_each(rows))
            self._folds = same.folds(np.random.default_rng(self._seed))
        if not (folds := self._folds):
            return None
        self._targets = data.targets[np.concatenate(folds)]
        return best_held_out(task, gram, data.targets, folds, workers)

    def is_clearly_better(self, rival: _Validation, default: _Validation) -> bool:
        ours, theirs = (quality(self.task, v.scores, self._targets) for v in (rival, default))
        is_clear = leads(self.task, rival.scores, default.scores, self._targets, 2)
        return is_clear and ours - theirs > _LEAST_GAIN


class _Unlabelled:
    """Judges an encoder by how well its machine ranks held-out rows above made-up outliers.

    A model that lets few of those in, for as many real rows, has wrapped the data tightly.
    """

    def __init__(self, samples: list[Sample], made_up: Floats, task: Task, seed: int) -> None:
        self.samples = samples + [Sample("", "", b"", row) for row in made_up]
        self.task, self._real = task, len(samples)
        self._noise = np.random.default_rng(seed).standard_normal((2, len(self.samples), 1))

    def judge(
        self, data: TrainingSet, gram: Floats, workers: Workers
    ) -> tuple[float, Floats] | None:
        assert data.reserved is not None
        real, found = np.arange(self._real), []
        is_reserved = np.isin(real, data.reserved)
        if is_reserved.all() or not is_reserved.any():
            return None
        for is_held, noise in zip((is_reserved, ~is_reserved), self._noise, strict=True):
            svm = fit_svm(gram, data.targets, self.task.machines(1)[0], workers, real[~is_held])
            overlaps = (gram @ svm.coefficients / svm.coefficients.sum()).clip(0, 1)
            # A scale is of no use if it packs the scores closer than shots can tell apart.
            scores = (overlaps + noise * np.sqrt(overlaps * (1 - overlaps) / _SHOTS))[:, 0]
            found.append(area_under_curve(scores[real[is_held]], scores[self._real :]))
        return float(np.average(found, weights=[is_reserved.sum(), (~is_reserved).sum()])), scores

    def is_clearly_better(self, rival: _Validation, default: _Validation) -> bool:
        return rival.quality - default.quality > _LEAST_GAIN


def select(
    families: list[Family],
    given: list[Sample],
    columns: tuple[Column, ...],
    task: Task,
    seed: int,
    workers: Workers,
    limits: Limits,
    compared: Callable[[States], Comparable] = lambda states: states,
) -> Candidate:
    """The best of the first family, unless another's is clearly better.

    `compared` gives what the kernel compares of some states.
    """
    if sum(map(len, families)) == 1:
        return families[0][0]
    dense = [
        f[0].encoder.num_qubits for f in families if quicker_simulator(f[0], limits) == "dense"
    ]
    affordable = _MAX_AMPLITUDES >> max(dense, default=0)
    size, generator = min(_MAX_ROWS, max(affordable, _LEAST_ROWS)), np.random.default_rng(seed)
    cells = np.array([sample.features for sample in given])
    strata = task.strata(task.targets([sample.label for sample in given]))
    is_held = np.array([sample.is_validation for sample in given])
    parts = (part for part in map(np.flatnonzero, (~is_held, is_held)) if len(part))
    taken = np.concatenate([part[_subsample(strata[part], size, generator)] for part in parts])
    ranges = ranges_of(columns)  # The encoders have no columns yet, and so cannot saturate.
    rows = expand(columns, cells[taken]).clip(*ranges)
    samples = [
        replace(given[index], features=row, circuit=None)
        for index, row in zip(taken, rows, strict=True)
    ]
    judge: _Supervised | _Unlabelled = _Supervised(samples, task, seed)
    if not task.kind.is_supervised:
        made_up = expand(columns, outliers(cells, columns, size // 2, generator)).clip(*ranges)
        judge = _Unlabelled(samples, made_up, task, seed)

    def validate(candidate: Candidate) -> _Validation | None:
        dataset = Dataset(judge.samples, candidate.encoder.num_qubits, encoder=candidate.encoder)
        simulator = quicker_simulator(candidate, limits)
        try:
            data = TrainingSet.simulate(dataset, workers.quietly(), limits, task, simulator)
        except InputError:  # Such as a value outside the domain of the circuit's functions.
            return None
        found = judge.judge(data, fidelity_gram(compared(data.states), workers, None), workers)
        return found and _Validation(candidate, *found)

    results = ([result for result in map(validate, family) if result] for family in families)
    bests = [_best_scale(tried) for tried in results if tried]
    if not bests:
        return usual_of(families)
    default, rival = bests[0], max(bests, key=lambda best: best.quality)
    return (rival if judge.is_clearly_better(rival, default) else default).candidate


def usual_of(families: list[Family]) -> Candidate:
    """The one to take where none can be tried."""
    return families[0][len(families[0]) // 2]


def quicker_simulator(candidate: Candidate, limits: Limits) -> str:
    """The quicker one. Both give the same kernel."""
    qubits = candidate.encoder.num_qubits
    is_quicker = candidate.is_shallow and qubits > MAX_SHALLOW_DENSE
    return states_for("mps" if is_quicker else "auto", qubits, limits).simulator


def _best_scale(tried: list[_Validation]) -> _Validation:
    """The largest of the good ones, as it needs the fewest shots."""
    return tried[int(among_the_best([validation.quality for validation in tried])[-1])]


def _subsample(strata: Indices, size: int, generator: np.random.Generator) -> Indices:
    """About `size` rows. A stratum's share goes with the root of its size, so rare ones show."""
    codes, sizes = np.unique(strata, return_inverse=True, return_counts=True)[1:]
    turns = np.empty(len(strata))
    for code, members in enumerate(sizes):
        order = generator.permutation(members)
        turns[codes == code] = np.where(order < 2, 0, order / math.sqrt(members))
    return np.sort(np.argsort(turns, kind="stable")[: max(size, 2 * len(sizes))])
