"""Fitting what tells how ordinary an input looks, and calibrating it on held-out samples."""

import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.extmath import randomized_svd

from eqs_builder.arrays import Floats, Indices, pieces
from eqs_builder.context import BuildContext
from eqs_builder.standardizing import indicators_among
from eqs_builder.states import States
from eqs_serve.bundle import Bundle
from eqs_serve.engine.streams import Streams
from eqs_serve.familiarity import UNFAMILIAR, Familiarity, standardized
from eqs_serve.inference import Model
from eqs_serve.inference.readouts import Readout, readout_of
from eqs_serve.inference.shots import Tally

_FOLDS, _STEPS = 5, 200
_MOST_ROWS, _FEWEST_CIRCUITS, _MOST_CIRCUITS = 5000, 200, 1000
_AMPLITUDES, _TERMS = 1 << 25, 1 << 21  # of those circuits in all, to bound the time and memory
_DIRECTIONS, _SAMPLES_A_DIRECTION = 8, 8
_SHRINKAGE = 0.3  # of the mean variance, which every direction gets on top of its own
_SECOND = 0.7  # The second distance has the heavier tail, so it counts for less.
_SHOTS = 2 ** np.arange(3, 12)  # of a circuit. Counts are calibrated at each, and with exact means.
_NOISES = np.append(0, 1 / _SHOTS[::-1])
# The shares of an ordinary input's shots that a chip may turn into coin tosses.
_SPOILED = np.linspace(0, 0.6, 7)


def with_familiarity(context: BuildContext, bundle: Bundle) -> Bundle:
    """For the context's samples. A model of rows also takes circuits, and so gets both kinds."""
    data, encoder = context.data, bundle.encoder
    rows = context.generator().permutation(context.num_real)[:_MOST_ROWS]
    cells = [context.source.samples[row].features for row in rows]
    if encoder and all(row is not None for row in cells):
        is_indicator = indicators_among(encoder.columns) if encoder.columns else False
        seen = [encoder.encode_all(cells).numbers]
        of_rows = _calibrated(seen, 0, data.clusters[rows], is_indicator)
        bundle = replace(bundle, encoder=replace(encoder, familiarity=of_rows))
    terms = sum(circuit.num_terms for circuit in bundle.circuits)
    most = np.clip(min(_AMPLITUDES // data.states.size, _TERMS // terms), _FEWEST_CIRCUITS, None)
    rows = rows[: min(most, _MOST_CIRCUITS)]
    how = int(np.abs(_NOISES - 1 / bundle.default_shots).argmin()), data.clusters[rows]
    if context.settings.backend:
        seen = _with_fewer_shots(data.states[rows], context.generator())
        return replace(bundle, familiarity=_calibrated(seen, *how))
    clean, noisy = (_calibrated(s, *how) for s in _simulated(context, bundle, data.states[rows]))
    return replace(bundle, familiarity=clean, noisy_familiarity=noisy)


def _simulated(context: BuildContext, bundle: Bundle, states: States) -> Floats:
    """(2, levels, inputs, terms): the means at each of `_NOISES`, clean and partly spoiled."""
    model, readout = (
        Model(replace(bundle, baseline=None), limits=context.limits),
        readout_of(bundle),
    )
    tosses = _coin_tosses(bundle, readout, context.settings.seed)
    at_random = readout.means(*(a.sum(axis=0)[None] for a in (tosses[-1].sums, tosses[-1].shots)))

    def run(rows: Indices) -> Floats:
        distribution, found = model.backend.distribution(states[rows].each(), None), []
        streams = Streams(len(rows), [(context.settings.seed, int(row)) for row in rows])
        for kinds in 0 * rows, rows % len(_SPOILED):
            own, means = Tally.empty(len(rows), readout), []
            for shots, tossed in zip(_SHOTS, tosses, strict=True):
                more = shots - tossed.shots[kinds] - own.shots
                distribution.draw(more, streams, own.sums, own.shots)
                sums = own.sums + tossed.sums[kinds]
                means.append(readout.means(sums, own.shots + tossed.shots[kinds]))
            exact, share = distribution.expectations, _SPOILED[kinds, None]
            found.append([exact + share * (at_random - exact), *means[::-1]])
        return np.array(found, np.float32)

    parts = pieces(np.arange(len(states)), model.batch_size)
    return np.concatenate(context.workers.map(run, parts), axis=2)


def _coin_tosses(bundle: Bundle, readout: Readout, seed: int) -> list[Tally]:
    """For each of `_SHOTS`, the part of those that each of `_SPOILED` makes random."""
    tally, found = Tally.empty(len(_SPOILED), readout), []
    bits = random.Random(seed).getrandbits
    for shots in _SHOTS:
        for (kind, circuit), had in np.ndenumerate(tally.shots):
            width = len(bundle.circuits[circuit].qubits(bundle.num_qubits))
            tally.shots[kind, circuit] = number = round(float(_SPOILED[kind] * shots))
            readout.add(tally.sums[kind], circuit, Counter(map(bits, [width] * (number - had))))
        found.append(replace(tally, sums=tally.sums.copy(), shots=tally.shots.copy()))
    return found


def _with_fewer_shots(measured: States, generator: np.random.Generator) -> list[Floats]:
    """The means at each of `_NOISES`. They have the noise of their own shots already."""
    variances = 1 - np.square(measured.raw)
    own = measured.variance / variances.sum(axis=1).mean()
    spreads = (np.sqrt(variances * max(noise - own, 0)) for noise in _NOISES)
    return [generator.normal(measured.raw, spread).clip(-1, 1) for spread in spreads]


def _calibrated(
    seen: Sequence[Floats], usual: int, clusters: Indices, is_indicator: Any = False
) -> Familiarity:
    """`seen` has the inputs at the first of `_NOISES`. It is fitted at the level `usual`.

    Each input's distance is from a fit that has seen neither it nor its group.
    """
    folds = np.unique(clusters, return_inverse=True)[1] % _FOLDS
    distances = np.empty((len(seen), len(clusters), 2))
    for is_held in folds == np.unique(folds)[:, None]:
        fitted = _fitted(seen[usual][~is_held | is_held.all()], is_indicator)
        distances[:, is_held] = [fitted.distances(level[is_held]) for level in seen]
    edges = np.quantile(distances[usual], 1 - UNFAMILIAR, axis=0)
    factors = np.array([1, _SECOND]) / np.maximum(edges, 1e-9)
    steps = np.linspace(0, 1, _STEPS + 1)
    quantiles = np.quantile((distances * factors).max(axis=2), steps, axis=1, method="weibull").T
    final = _fitted(seen[usual], is_indicator)
    return replace(final, factors=factors, noises=_NOISES[: len(seen)], quantiles=quantiles)


def _fitted(numbers: Floats, is_indicator: Any) -> Familiarity:
    """Probabilistic principal components, with no calibration yet.

    An indicator is only centred, or else a rare category would outweigh all other columns.
    """
    largest = np.maximum(np.abs(numbers).max(axis=0).astype(np.float64), 1e-150)
    shrunk = numbers / largest  # Squares of raw values may overflow.
    spreads = largest * shrunk.std(axis=0)
    spreads = np.where(is_indicator | (spreads <= 1e-9 * largest), 1, spreads)
    ends = numbers.min(axis=0), numbers.max(axis=0)
    scaling = np.array([largest * shrunk.mean(axis=0), 1 / spreads, *ends])
    z, size = standardized(numbers, scaling), numbers.shape[1]
    rank, directions = min(_DIRECTIONS, len(z) // _SAMPLES_A_DIRECTION, size - 1), z[:0]
    if rank and (whole := np.square(z).sum()):
        _, values, directions = randomized_svd(z, rank, n_iter=2, random_state=0)
        floor = _SHRINKAGE * whole / size
        rest = (whole - np.square(values).sum()) / (size - rank) + floor
        directions *= np.sqrt(np.maximum(1 - rest / (np.square(values) + floor), 0))[:, None]
    return Familiarity(scaling, directions, np.ones(2), np.zeros(1), np.zeros((1, 2)))
