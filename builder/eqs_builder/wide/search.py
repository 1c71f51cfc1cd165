"""The fewest and shallowest staircases that do as well as a kernel model on held-out samples."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from eqs_builder.distill.context import BuildContext, Distillation, Selection, num_made_up
from eqs_builder.distill.distiller import Distiller, Schedule
from eqs_builder.distill.history import BuildHistory
from eqs_builder.distill.ladder import Step, Stopping, choose_step, judged
from eqs_builder.distill.spectrum import ranks_up_to
from eqs_builder.wide.eigenvectors import Spectra, most_layers
from eqs_builder.wide.staircases import deepened, from_sequences
from eqs_builder.wide.surrogate import StaircaseSurrogate
from eqs_builder.wide.tuning import tuner_for
from eqs_serve.errors import count

_MAX_RANK, _MAX_CIRCUITS, _MAX_LAYERS = 32, 48, 2
_NOISE_SHOTS, _EPOCHS, _TEMPERATURE = 8192, 14, 0.5
_PATIENCE, _FINAL_EFFORT = 2, 8
_POOR_FIDELITY, _GOOD_FIDELITY, _WORTH_A_LAYER = 0.1, 0.5, 1.4


class _Care(NamedTuple):
    close_calls: float  # of the tolerance. The rest is for the shots.
    least_gain: float  # Each step doubles the bill, so it must gain much.
    effort: int  # of the final tuning, where no step has matched


# A few dozen held-out samples cannot show which answers are close calls that cost nothing.
_FEW_SAMPLES, _WITH_FEW, _WITH_MANY = 500, _Care(0, 0.08, 20), _Care(0.5, 0.15, _FINAL_EFFORT)


def search(
    context: BuildContext, selection: Selection, kind: Callable[..., Distiller] = Distiller
) -> Distillation:
    """Add eigenvectors, and then layers, until the validated machine is matched.

    The chosen surrogate then learns once more, from the final machine on all samples.
    """
    data, settings = context.data, context.settings
    real = len(context.source.samples) - num_made_up(context.source)
    care = _WITH_FEW if real < _FEW_SAMPLES else _WITH_MANY
    schedule = Schedule(
        _NOISE_SHOTS, _EPOCHS, _TEMPERATURE, tuner_for(asdict(settings)), care.close_calls
    )
    distiller = kind(context, schedule, selection.validated, selection.held, selection.quality)
    spectra = Spectra.of(context, selection.validated.svm, settings.rank or _MAX_RANK)
    highest = min(spectra.rank, max(_MAX_CIRCUITS // len(spectra.distinct), 1))
    ranks = [spectra.rank] if settings.rank else ranks_up_to(highest)
    layers, fidelity = _depth(spectra)
    tried: list[tuple[int, Step]] = []
    steps = _climb(distiller, spectra, ranks, layers, tried)
    chosen = choose_step(distiller, steps, Stopping(_PATIENCE, care.least_gain))
    effort = _FINAL_EFFORT if chosen.is_match else care.effort
    final = replace(distiller, teacher=selection.final).tune("final", chosen.surrogate, effort)
    points = [
        (rank, len(step.surrogate.circuits[0]), distiller.held_out_quality(step.scores))
        for rank, step in tried
    ]
    spectra = Spectra.of(context, selection.final.svm, 1)
    history = BuildHistory(
        spectra.values,
        next(rank for rank, step in tried if step is chosen),
        [(rank, quality) for rank, gates, quality in points if gates == points[0][1]],
        [(gates, quality) for rank, gates, quality in points if rank == points[-1][0]],
        not data.has_truth,
        spectra.squares,
    )
    warnings = [
        f"circuits of {count(layers, 'layer')} reach a fidelity of only {fidelity:.2g} with the "
        "leading eigenvectors, so few shots tell anything: allow more --max-gates, or use "
        "shallower inputs"
    ] * (fidelity < _POOR_FIDELITY)
    return Distillation(final, chosen.surrogate, history, warnings)


def _depth(spectra: Spectra) -> tuple[int, float]:
    """The layers to start with, and the leading eigenvectors' mean fidelity at them.

    Where all inputs share much entanglement, a shallow circuit overlaps with none of them.
    """
    layers, fidelity = 1, float(spectra.staircases(range(1), 1)[1].mean())
    while fidelity < _GOOD_FIDELITY and layers < most_layers(spectra.context):
        deeper = float(spectra.staircases(range(1), layers + 1)[1].mean())
        if deeper < _WORTH_A_LAYER * fidelity:
            break
        layers, fidelity = layers + 1, deeper
    return layers, fidelity


def _climb(
    distiller: Distiller,
    spectra: Spectra,
    ranks: list[int],
    first_layers: int,
    tried: list[tuple[int, Step]],
) -> Iterator[Step]:
    """Each step starts from the tuned circuits of the one before. Extends `tried`."""
    context, labels = distiller.context, len(distiller.context.data.labels)
    deepest = most_layers(context) if context.settings.max_gates else _MAX_LAYERS
    rungs = [(rank, first_layers) for rank in ranks]
    rungs += [(ranks[-1], layers) for layers in range(first_layers + 1, deepest + 1)]
    gates, reached = np.empty((0, first_layers, context.data.num_qubits - 1, 4, 4)), 0
    for rank, layers in rungs:
        if rank > reached:
            gates = np.concatenate([gates, spectra.staircases(range(reached, rank), layers)[0]])
        start = StaircaseSurrogate.of(deepened(gates, layers), labels)
        surrogate = distiller.tune(f"{rank}-{layers}", start)
        gates, reached = from_sequences(surrogate.circuits), rank
        title = f"{count(len(gates), 'circuit')} of {len(surrogate.circuits[0])} gates"
        tried.append((rank, judged(distiller, surrogate, title)))
        yield tried[-1][1]
