"""Fitting what tells how ordinary an input looks, and calibrating it on held-out samples."""

import random
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
from sklearn.utils.extmath import randomized_svd

from eqs_builder.arrays import Floats, Indices, pieces
from eqs_builder.context import BuildContext
from eqs_builder.standardizing import indicators_among
from eqs_builder.states import States
from eqs_serve.bundle import Bundle
from eqs_serve.engine.streams import Streams
from eqs_serve.errors import InputError
from eqs_serve.familiarity import UNFAMILIAR, Familiarity, standardized
from eqs_serve.inference import Device, Model
from eqs_serve.inference.backends.noisy import NoisyBackend
from eqs_serve.inference.readouts import Readout, readout_of
from eqs_serve.inference.shots import Tally

_FOLDS, _STEPS = 5, 200
_MOST_ROWS, _FEWEST_CIRCUITS, _MOST_CIRCUITS = 5000, 200, 1000
_AMPLITUDES, _TERMS = 1 << 25, 1 << 21  # of those circuits in all, to bound the time and memory
_NOISY_SECONDS, _FEWEST_NOISY = 10, 60  # of simulating a chip, and inputs that it always gets
_DIRECTIONS, _SAMPLES_A_DIRECTION = 8, 8
_SHRINKAGE = 0.3  # of the mean variance, which every direction gets on top of its own
_SECOND = 0.7  # The second distance has the heavier tail, so it counts for less.
_SHOTS = 2 ** np.arange(3, 12)  # of a circuit. Counts are calibrated at each, and with exact means.
_NOISES = np.append(0, 1 / _SHOTS[::-1])
# The shares of an ordinary input's shots that a chip may turn into coin tosses.
_SPOILED = np.linspace(0, 0.6, 7)


def with_familiarity(context: BuildContext, bundle: Bundle, chip: Device | None) -> Bundle:
    """For the context's samples. A model of rows also takes circuits, and so gets both kinds.

    Counts from a device are taken to have the recorded errors of the `chip`, if there is one.
    """
    data, encoder = context.data, bundle.encoder
    rows = context.generator().permutation(context.num_real)[:_MOST_ROWS]
    cells = [context.source.samples[row].features for row in rows]
    if encoder and all(row is not None for row in cells):
        is_indicator = indicators_among(encoder.columns) if encoder.columns else False
        seen = [encoder.encode_all(cells).numbers]
        of_rows = _calibrated(seen, 0, data.clusters[rows], is_indicator=is_indicator)
        bundle = replace(bundle, encoder=replace(encoder, familiarity=of_rows))
    terms = sum(circuit.num_terms for circuit in bundle.circuits)
    most = np.clip(min(_AMPLITUDES // data.states.size, _TERMS // terms), _FEWEST_CIRCUITS, None)
    rows = rows[: min(most, _MOST_CIRCUITS)]
    readout = readout_of(bundle)
    tosses = _coin_tosses(bundle, readout, context.settings.seed)
    at_random = readout.means(*(a.sum(axis=0)[None] for a in (tosses[-1].sums, tosses[-1].shots)))
    usual = int(np.abs(_NOISES - 1 / bundle.default_shots).argmin())

    def calibrated(seen: Any) -> Familiarity:
        return _calibrated(seen, usual, data.clusters[rows[: len(seen[0])]], at_random)

    if context.settings.backend:
        seen = _with_fewer_shots(data.states[rows], context.generator())
        return replace(bundle, familiarity=calibrated(seen))
    plain, each = replace(bundle, baseline=None), data.states[rows].each()
    model, places = Model(plain, limits=context.limits), np.arange(len(rows))
    clean = _drawn(context, model, each, tosses, 0 * places)
    noisy = None
    if chip and not encoder:
        with suppress(InputError):  # A device may run what its noise model cannot hold.
            noisy = _under_noise(context, plain, chip, rows, tosses)
    if noisy is None:
        noisy = _drawn(context, model, each, tosses, kinds := places % len(_SPOILED))
        noisy[0] += _SPOILED[kinds, None] * (at_random - noisy[0])
    return replace(bundle, familiarity=calibrated(clean), noisy_familiarity=calibrated(noisy))


def _under_noise(
    context: BuildContext, bundle: Bundle, chip: Device, rows: Indices, tosses: list[Tally]
) -> Floats:
    """For as many of the first `rows` as there is time for."""
    model, samples = Model(bundle, limits=context.limits, noise=chip), context.source.samples
    backend, first = cast(NoisyBackend, model.backend), model.circuit_of(samples[rows[0]].parsed)
    number = max(int(_NOISY_SECONDS / backend.seconds(first, int(_SHOTS[-1]))), _FEWEST_NOISY)
    circuits = [model.circuit_of(samples[row].parsed) for row in rows[:number]]
    return _drawn(context, model, circuits, tosses, np.zeros(len(circuits), np.int64))


def _drawn(
    context: BuildContext, model: Model, states: Sequence[Any], tosses: list[Tally], kinds: Indices
) -> Floats:
    """(levels, inputs, terms): the means at each of `_NOISES`. `kinds` are places in `_SPOILED`."""
    readout = readout_of(model.bundle)

    def run(rows: Indices) -> Floats:
        distribution = model.backend.distribution([states[row] for row in rows.tolist()], None)
        streams = Streams(len(rows), [(context.settings.seed, int(row)) for row in rows])
        own, kind, means = Tally.empty(len(rows), readout), kinds[rows], []
        for shots, tossed in zip(_SHOTS, tosses, strict=True):
            distribution.draw(shots - tossed.shots[kind] - own.shots, streams, own.sums, own.shots)
            means.append(
                readout.means(own.sums + tossed.sums[kind], own.shots + tossed.shots[kind])
            )
        try:
            return np.array([distribution.expectations, *means[::-1]], np.float32)
        except InputError:  # Under noise, there may be no exact means.
            return np.array([means[-1], *means[::-1]], np.float32)

    parts = pieces(np.arange(len(kinds)), model.batch_size)
    return np.concatenate(context.workers.map(run, parts), axis=1)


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
    seen: Sequence[Floats],
    usual: int,
    clusters: Indices,
    at_random: Floats | None = None,
    is_indicator: Any = False,
) -> Familiarity:
    """`seen` has the inputs at the first of `_NOISES`. It is fitted at the level `usual`.

    Each input's distance is from a fit that has seen neither it nor its group.
    """
    folds = np.unique(clusters, return_inverse=True)[1] % _FOLDS
    distances = np.empty((len(seen), len(clusters), 3))
    for is_held in folds == np.unique(folds)[:, None]:
        fitted = _fitted(seen[usual][~is_held | is_held.all()], at_random, is_indicator)
        distances[:, is_held] = [fitted.distances(level[is_held]) for level in seen]
    edges = np.quantile(distances[usual], 1 - UNFAMILIAR, axis=0)
    factors = np.array([1, _SECOND, 1]) / np.maximum(edges, 1e-9)
    steps = np.linspace(0, 1, _STEPS + 1)
    quantiles = np.quantile((distances * factors).max(axis=2), steps, axis=1, method="weibull").T
    final = _fitted(seen[usual], at_random, is_indicator)
    return replace(final, factors=factors, noises=_NOISES[: len(seen)], quantiles=quantiles)


def _fitted(numbers: Floats, at_random: Floats | None, is_indicator: Any) -> Familiarity:
    """Probabilistic principal components, with no calibration yet.

    An indicator is only centred, or else a rare category would outweigh all other columns.
    """
    largest = np.maximum(np.abs(numbers).max(axis=0).astype(np.float64), 1e-150)
    shrunk = numbers / largest  # Sums of raw values may overflow.
    if at_random is None:  # These are rows, of which a few giants would widen a deviation.
        centres = np.median(shrunk, axis=0)
        spreads = largest * np.abs(shrunk - centres).mean(axis=0)
    else:
        centres, spreads = shrunk.mean(axis=0), largest * shrunk.std(axis=0)
    spreads = np.where(is_indicator | (spreads <= 1e-9 * largest), 1, spreads)
    ends = numbers.min(axis=0), numbers.max(axis=0)
    scaling = np.array([largest * centres, 1 / spreads, *ends])
    z, size = standardized(numbers, scaling), numbers.shape[1]
    rank, directions = min(_DIRECTIONS, len(z) // _SAMPLES_A_DIRECTION, size - 1), z[:0]
    if rank and (whole := np.square(z).sum()):
        _, values, directions = randomized_svd(z, rank, n_iter=2, random_state=0)
        floor = _SHRINKAGE * whole / size
        rest = (whole - np.square(values).sum()) / (size - rank) + floor
        directions *= np.sqrt(np.maximum(1 - rest / (np.square(values) + floor), 0))[:, None]
    gap = np.zeros(size) if at_random is None else standardized(at_random, scaling)[0]
    towards = gap - (directions @ gap) @ directions  # Fisher's discriminant
    return Familiarity(scaling, directions, towards, np.ones(3), np.zeros(1), np.zeros((1, 2)))
