"""Fitting a published surrogate to new samples, without forgetting what they do not show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from eqs_builder.adapting.coverage import anchors
from eqs_builder.arrays import Floats, Indices, States
from eqs_builder.assessment import Reference
from eqs_builder.building import CompiledModel, assess
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.distill.context import Distillation
from eqs_builder.distill.history import BuildHistory
from eqs_builder.distill.surrogate import Surrogate
from eqs_builder.distill.tuning.objective import Objective
from eqs_builder.distill.tuning.weights import refit_weights
from eqs_builder.gate.trial import has_learned
from eqs_builder.holdout import check_validation
from eqs_builder.kernels import kernel_for
from eqs_builder.runtime.workers import Workers
from eqs_builder.settings import BuildSettings
from eqs_builder.tasks import task_of
from eqs_builder.training_set import TrainingSet
from eqs_serve.bundle import Bundle, ReadoutCircuit
from eqs_serve.errors import BundleError, InputError, quote
from eqs_serve.inference import Device, Model, Options
from eqs_serve.limits import Limits
from eqs_serve.qasm import Circuit
from eqs_serve.sources import Dataset

_EPOCHS = 20
_LEAST_WEIGHT = 4.0  # It moves a score by 1 where a probability changes by a quarter.
_MAX_ANCHORS, _ANCHOR_NUMBERS = 4000, 1 << 24
_MAX_NOISE_SHOTS = 2048  # Noise also keeps the weights modest, so more shots are not assumed.


@dataclass(frozen=True, slots=True)
class _Reweighted(Surrogate):
    """New weights on a bundle's own circuits, whose frequencies were measured once."""

    readouts: tuple[ReadoutCircuit, ...]
    frequencies: Floats  # (samples, listed outcomes)

    def probabilities(self, states: States, workers: Workers) -> Floats:
        return self.frequencies

    def readout_circuits(self, num_qubits: int) -> tuple[ReadoutCircuit, ...]:
        parts = zip(self.readouts, self.split(self.weights), strict=True)
        return tuple(replace(circuit, weights=weights) for circuit, weights in parts)


def learn_from(
    data: Dataset,
    parent: Bundle,
    title: str,
    settings: BuildSettings,
    gates: bool,
    device: Device | None,
    shots: int,
    workers: Workers,
    limits: Limits,
) -> CompiledModel:
    """`parent`, which is called `title`, with new weights and perhaps new `gates`.

    On a `device`, each sample runs for `shots`.
    """
    kind, seed = kernel_for(parent.settings), settings.seed
    names = [sample.label for sample in data.samples]
    task = task_of(parent, names, settings.class_weight)
    training = TrainingSet.simulate(data, workers, limits, task, parent.simulator)
    parent = parent.rescaled(1 / task.unit, -task.offset / task.unit)
    if absent := task.absent(names):
        raise InputError(
            f"the data has no {training.noun} labelled {quote(min(absent))}, which would be "
            "unlearned"
        )
    check_validation(data.samples, task)
    simulator, states = Model(parent), training.simulator.each(training.states)
    if device:
        model = Model(parent, backend=device, limits=limits)
        before = _measure(model, data, Options(shots, seed), workers)
    else:
        before = _probabilities(simulator, states)
    circuits = _gates_of(parent, kind.surrogate, required=gates)
    if not all(circuit.is_real for circuit in circuits):
        training = replace(training, states=training.simulator.stored(training.states))
    widths = tuple(len(circuit.outcomes) for circuit in parent.circuits)
    weights = np.concatenate([circuit.weights for circuit in parent.circuits])
    parts = circuits, widths, weights, parent.bias
    start: Surrogate = _Reweighted(*parts, parent.circuits, before)
    if gates:
        start = kind.surrogate(*parts, measured=parent.circuits[0].measured)

    # The data alone would let it forget all else. On a device, more inputs would cost.
    generator, added = np.random.default_rng(seed), []
    known = max(len(training), known_samples(parent))
    if not device and task.is_supervised:
        room = max(len(training), _ANCHOR_NUMBERS // training.state_size)
        added = anchors(data, min(known, max(len(training), _MAX_ANCHORS)), generator)[:room]
    elif not device:
        added = kind.made_up(data, generator, workers, task, limits)
    extended = training.states_with(replace(data, samples=added), workers, limits)
    taught, exact = _self_taught(simulator, start, replace(training, states=extended))
    made_up, seen = taught.everything[len(training) :], before if device else exact
    training = replace(training, targets=taught.targets[: len(training)])
    warnings = task.drift(start.scores(exact[: len(training)]))
    remembered = (
        task.aims_of_scores(start.scores(exact[made_up]), parent.temperature)
        if task.is_supervised
        else task.aims_of_targets(taught.targets[made_up])
    )
    noise = min(settings.shots or shots * task.shot_factor, _MAX_NOISE_SHOTS * task.shot_factor)
    usual = np.sqrt(np.square(weights).sum() / max(np.count_nonzero(weights), 1))
    # A device's noise can call for weights of quite another size.
    usual = np.inf if device else max(usual / parent.temperature, _LEAST_WEIGHT)

    def learn(rows: Indices) -> Surrogate:
        targets, fixed = training.targets[rows], None
        if task.intercepts == "fixed" and not device:
            fixed = (parent.baseline or parent).bias
        # Noise adds a share of every outcome to every input, which only a bias can take away.
        is_free = bool(device or parent.bias.any()) and fixed is None
        aims = np.vstack([task.aims_of_targets(targets), remembered])
        objective = Objective(taught, np.append(rows, made_up), aims, is_free, fixed_bias=fixed)
        # Start from the parent's scores at the confidence that they deserve on this data.
        scale = 1 / task.temperature(start.scores(seen[rows]), targets)
        scaled = replace(start, weights=start.weights * scale, bias=start.bias * scale)
        fitted = refit_weights(scaled, seen, objective, noise, stay_close=True, usual_weight=usual)
        tune, generator = kind.tuner(parent.settings), np.random.default_rng(seed)
        return tune(fitted, objective, noise, _EPOCHS, generator, workers) if gates else fitted

    rows, held = training.split(np.random.default_rng(seed))
    validated = final = learn(rows)
    if training.has_truth and len(rows) < len(training.learnable):
        final = learn(training.learnable)
    distilled = Distillation(final, validated, BuildHistory(), warnings, {"known_samples": known})
    references = _kernel_reference(simulator, [states[row] for row in held])
    references["parent"] = Reference(
        start.scores(before[held]),
        f"{title} does better on this data ({{theirs}} against {{ours}}), unless "
        "that is because it was trained on it",
    )
    assemble = partial(replace, parent)
    child = assess(distilled, data, training, held, references, settings, workers, assemble, limits)
    if child.trial is None:
        return child
    # Nothing was cross-validated here, so only held-out samples and the parent can vouch for it.
    trial = replace(child.trial, beats_constant=has_learned(parent))
    child.bundle.measured["has_learned"] = trial.has_learned()
    on_device = None
    if device:
        on_device = title, start.shot_scores(before[trial.rows], parent.default_shots, generator)
    return replace(child, trial=replace(child.trial, measured=on_device))


def known_samples(bundle: Bundle) -> int:
    """The most that it or an ancestor has learned from."""
    return int(max(bundle.measured.get(key, 0) for key in ("training_samples", "known_samples")))


def _self_taught(
    model: Model, surrogate: Surrogate, training: TrainingSet
) -> tuple[TrainingSet, Floats]:
    """With targets for all its states, and their exact probabilities of the listed outcomes.

    Where no true ones are known, they are the surrogate's answers or, for a task that has none at
    all, those of any kernel model.
    """
    states, is_supervised = training.simulator.each(training.states), training.task.is_supervised
    exact = _probabilities(model, states)
    kernel = None if is_supervised else _kernel_reference(model, states).get("kernel")
    targets = training.task.answers(kernel.scores if kernel else surrogate.scores(exact))
    if is_supervised:
        targets[: len(training)] = training.targets
    return replace(training, targets=targets), exact


def _measure(model: Model, data: Dataset, options: Options, workers: Workers) -> Floats:
    """The frequencies on the model's device: (samples, listed outcomes)."""
    model.check_all(options, ((sample.name, sample.parsed) for sample in data.samples))
    rows: list[Floats] = []
    with workers.bar("running on the device", len(data.samples)) as bar:
        while batch := data.samples[len(rows) : len(rows) + model.batch_size]:
            rows += model.measure([model.circuit_of(sample.parsed) for sample in batch], options)
            bar.update(len(batch))
    return np.array(rows)


def _probabilities(model: Model, states: Sequence[Any]) -> Floats:
    """The exact ones: (samples, listed outcomes)."""
    batches = (states[at : at + model.batch_size] for at in range(0, len(states), model.batch_size))
    return np.concatenate([model.backend.distribution(b, None).probabilities for b in batches])


def _gates_of(bundle: Bundle, kind: type[Surrogate], required: bool) -> tuple[GateSequence, ...]:
    """The general gates behind the bundle's QASM, or none if another tool wrote it."""
    try:
        if len(bundle.circuits) > 1 and any(circuit.measured for circuit in bundle.circuits):
            raise InputError("it has several circuits, and measures only some qubits")
        return tuple(map(kind.gates_of, bundle.circuits))
    except InputError as error:
        if required:
            raise BundleError(f"this bundle's gates cannot be tuned: {error}") from None
        return ()


def _kernel_reference(model: Model, states: Sequence[Any]) -> dict[str, Reference]:
    if model.bundle.baseline is None:
        return {}
    unread, options = Circuit.from_operations(model.num_qubits, []), Options(method="kernel")
    scores = [list(model.score(unread, state, options).scores.values()) for state in states]
    return {"kernel": Reference(np.array(scores))}
