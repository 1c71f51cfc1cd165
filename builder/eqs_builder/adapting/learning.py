"""Fitting a published surrogate to new samples, without forgetting what they do not show."""

import math
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from eqs_builder.adapting.coverage import anchors
from eqs_builder.ansatz import Surrogate
from eqs_builder.ansatz.reopening import reopened, with_terms
from eqs_builder.arrays import Floats, Indices, pieces
from eqs_builder.assessment import Reference, assess
from eqs_builder.compiled import CompiledModel
from eqs_builder.context import BuildContext
from eqs_builder.gate.trial import has_learned
from eqs_builder.search.made_up import SIMULATED, filled_up
from eqs_builder.search.made_up.contract import MOST_NUMBERS, extended
from eqs_builder.search.policy import with_shots
from eqs_builder.search.tuning import tune
from eqs_builder.search.weights import Objective, fit_weights
from eqs_builder.states import States
from eqs_builder.states.measured import Frequencies
from eqs_serve.bundle import Bundle
from eqs_serve.inference import Device, Model, Options
from eqs_serve.inference.backends.noisy import NoiseModel
from eqs_serve.qasm import Circuit

_LEAST_WEIGHT = 4.0  # It moves a score by 1 where a probability changes by a quarter.
_MAX_ANCHORS = 4000


def learn_from(
    context: BuildContext,
    parent: Bundle,
    title: str,
    gates: bool,
    device: Device | NoiseModel | None,
    shots: int,
) -> CompiledModel:
    """`parent`, which is called `title`, with new weights and perhaps new `gates`.

    On a `device`, each sample runs for `shots`.
    """
    data, task, size = context.data, context.data.task, len(context.data)
    parent = with_terms(parent.rescaled(1 / task.unit, -task.offset / task.unit))
    start, simulator = reopened(parent, gates, context.limits), Model(parent, limits=context.limits)
    known = max(size, known_samples(parent))
    # The data alone would let it forget all else. On a device, more inputs would cost.
    states = data.states if device else _with_made_up(context, known)
    ideal = _expectations(simulator, states)
    means = _measure(context, parent, device, shots) if device else ideal
    exact, seen = start.terms_of(ideal), start.terms_of(means)
    answers = start.scores(exact)
    if not task.kind.is_supervised and parent.baseline:
        answers = _kernel_scores(simulator, states)
    targets = task.soft_targets(answers, parent.temperature)
    if task.kind.is_supervised:
        targets[:size] = data.targets
    rows, held = data.split(context.generator())
    references = (
        {"kernel": Reference(_kernel_scores(simulator, states[held]))} if parent.baseline else {}
    )
    references["parent"] = Reference(
        start.scores(seen[held]),
        f"{title} does better on this data ({{theirs}} against {{ours}}), unless "
        "that is because it was trained on it",
    )
    states = states if gates else cast(States, Frequencies(means, data.states.describe()))
    context = replace(context, data=replace(data, states=states[:size], targets=targets[:size]))

    # Noise adds a share of every outcome to every input, which only a bias can take away.
    # The terms of a local readout are not all zero for an outlier, so its bias has no meaning.
    is_free = bool(device or (task.kind.is_supervised and parent.bias.any()))
    is_free |= parent.readout == "local"
    bias = parent.bias if is_free or task.kind.is_supervised else (parent.baseline or parent).bias
    usual = np.sqrt(np.square(start.weights).sum() / max(np.count_nonzero(start.weights), 1))
    # A device's noise can call for weights of quite another size.
    usual = np.inf if device else max(usual / parent.temperature, _LEAST_WEIGHT)
    noise = int(min(shots, task.most_shots))

    def learn(own: Indices) -> Surrogate:
        rows = np.append(own, np.arange(size, len(states)))
        objective = Objective.of(context, states, rows, targets[rows])
        # Start from the parent's scores at the confidence that they deserve on this data.
        first = start.realigned(means[own], answers[own], noise) if device else start
        scale = 1 / task.calibrate(first.scores(seen[own]), targets[own]).temperature
        shifted = (bias + first.bias - start.bias) * scale
        scaled = replace(first, weights=first.weights * scale, bias=shifted, has_free_bias=is_free)
        return tune("", fit_weights(scaled, seen[rows], objective, noise, usual), objective, noise)

    validated = final = learn(rows)
    if data.has_truth and len(rows) < len(data.learnable):
        final = learn(data.learnable)
    result = with_shots(context, final, validated, held)
    result.measured["known_samples"] = known
    result.warnings.extend(_drift(parent, start.scores(exact[:size])))
    # Nothing was cross-validated here, so only held-out samples and the parent can vouch for it.
    child = assess(context, result, held, references, partial(replace, parent))
    if child.trial is None:
        return child
    trial = replace(child.trial, beats_constant=has_learned(parent))
    child.bundle.measured["has_learned"] = trial.has_learned()
    on_device = None
    if device:
        observed = start.observe(states[trial.rows], context.workers, context.generator())
        on_device = title, observed.drawn(parent.default_shots, context.generator())
    return replace(child, trial=replace(child.trial, measured=on_device))


def known_samples(bundle: Bundle) -> int:
    """The most that it or an ancestor has learned from."""
    return int(max(bundle.measured.get(key, 0) for key in ("training_samples", "known_samples")))


def _with_made_up(context: BuildContext, known: int) -> States:
    data = context.data
    if not data.task.kind.is_supervised:
        return filled_up(context, SIMULATED).states
    rows = anchors(context.source, min(known, max(len(data), _MAX_ANCHORS)), context.generator())
    rows = rows[: max(len(data), MOST_NUMBERS // data.states.size)]
    return extended(context, rows, np.zeros(len(rows), np.int64)).states


def _drift(parent: Bundle, scores: Floats) -> list[str]:
    """A warning, if a model with a threshold finds far more outliers than it was set for."""
    share, usual = float(np.mean(scores <= 0)), parent.measured.get("false_alarms")
    if usual is None or share <= 2 * usual + 2 * math.sqrt(usual / len(scores)):
        return []
    return [
        f"the previous version calls {share:.1%} of this data outliers. All of it counts as "
        "normal, so the threshold moves to let it in: take any outliers out or, if what is "
        "normal has changed, build anew"
    ]


def _measure(
    context: BuildContext, parent: Bundle, device: Device | NoiseModel, shots: int
) -> Floats:
    """The frequencies on the device: (samples, terms)."""
    model, samples = Model(parent, backend=device, limits=context.limits), context.source.samples
    options = Options(shots, context.settings.seed)
    model.check_all(options, ((sample.name, sample.parsed) for sample in samples))
    rows: list[Floats] = []
    with context.workers.bar("running on the device", len(samples)) as bar:
        while batch := samples[len(rows) : len(rows) + model.batch_size]:
            rows += model.measure([model.circuit_of(sample.parsed) for sample in batch], options)
            bar.update(len(batch))
    return np.array(rows)


def _expectations(model: Model, states: States) -> Floats:
    """The exact ones: (inputs, terms)."""
    batches = (states[rows].each() for rows in pieces(np.arange(len(states)), model.batch_size))
    return np.concatenate([model.backend.distribution(b, None).expectations for b in batches])


def _kernel_scores(model: Model, states: States) -> Floats:
    unread, options = Circuit.from_operations(model.num_qubits, []), Options(method="kernel")
    return np.array([[*model.score(unread, s, options).scores.values()] for s in states.each()])
