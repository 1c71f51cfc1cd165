"""A loaded bundle that answers predictions."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from threading import Event
from typing import Any, cast

import numpy as np

from eqs_serve.bundle import Bundle, locate, read_bundle
from eqs_serve.encoders import Input, Row, to_circuit
from eqs_serve.encoders.inputs import check_many, check_one, no_encoder
from eqs_serve.engine.contract import Floats
from eqs_serve.errors import InputError, quote
from eqs_serve.inference.backends.devices.device import Device
from eqs_serve.inference.backends.names import backend_for, device_name, open_backend
from eqs_serve.inference.baseline import kernel_model, no_baseline
from eqs_serve.inference.counts import Counts, answer_counts, read_counts
from eqs_serve.inference.groups import Errors, Group, Grouping
from eqs_serve.inference.prediction import Options, Prediction
from eqs_serve.inference.readouts import Readout, readout_of
from eqs_serve.inference.shots import Estimates, Tally
from eqs_serve.inference.tasks import Task, task_of
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm import Circuit, read_qasm


class Model:
    """A bundle, ready to predict. Several threads may use one at once.

    `predict` does the whole job. Its steps, `read`, `prepare` and `score`, are public too. On a
    device each `predict` and `score` waits for a job, and the batch methods share jobs.

    Args:
        bundle: What `read_bundle` gave, or a builder made.
        name: The model's name, for answers and messages.
        version: Its version.
        backend: Where circuits run, as `open_backend` takes it.
        limits: Bounds on each input.
        noise: A device whose recorded errors to simulate, as `open_backend` takes it.

    >>> model = Model(load_bundle("models/digits").bundle)
    >>> circuit = model.read("qreg q[6]; h q;")
    >>> model.score(circuit, model.prepare(circuit), Options(shots=100)).circuits
    10
    """

    def __init__(
        self,
        bundle: Bundle,
        name: str = "model",
        version: int = 1,
        *,
        backend: Any = "tuned",
        limits: Limits = DEFAULT_LIMITS,
        noise: Any = None,
    ) -> None:
        self.num_qubits, self.register = bundle.num_qubits, bundle.register
        self._opened, self._given = open_backend(backend, noise=noise), bundle
        self.backend = backend_for(bundle, self._opened)
        self.bundle, self.name, self.version = self.backend.bundle, name, version
        self.set_limits(limits)
        self._readout = readout_of(self.bundle)
        self.task = task_of(self.bundle, self._readout)
        self.labels = self.task.labels
        baseline, engine = bundle.baseline, self.backend.engine
        self._kernel = None if baseline is None else kernel_model(baseline, engine)
        self._like_rows = None if bundle.encoder is None else bundle.encoder.no_circuits()

    def set_limits(self, limits: Limits) -> None:
        """Bound the reading and the simulation of all further inputs."""
        self.limits = self.backend.engine.limits = self.bundle.input_limits(limits)
        self.batch_size = self.backend.batch_size

    @property
    def device(self) -> Device | None:
        """The device that the model was opened on, for callers that name it or queue for it."""
        return self._opened if isinstance(self._opened, Device) else None

    def without_noise(self) -> "Model":
        """The same model on the default simulator."""
        return Model(self._given, self.name, self.version, limits=self.limits)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process makes all else again."""
        make = partial(Model, backend=self._opened, limits=self.limits)
        return make, (self._given, self.name, self.version)

    def predict(
        self,
        qasm: str | bytes | None = None,
        *,
        features: Row | None = None,
        shots: int | None = None,
        seed: int | None = None,
        method: str = "surrogate",
        confidence: float | None = None,
        standard_error: float | None = None,
    ) -> Prediction:
        """Answer for one input.

        Args:
            qasm: A circuit, as OpenQASM text or the bytes of a file.
            features: In its place, a row for the model's encoder: in order, or by name.
            shots, seed, method, confidence, standard_error: See `Options`.

        Raises:
            InputError: The input or an option cannot be used.
            DeviceError: A job failed.
        """
        options = Options(shots, seed, method, confidence, standard_error)
        check_one(qasm, features)
        if features is None or self.bundle.encoder is None or isinstance(features, str | bytes):
            circuit = (
                self.circuit_of(cast(bytes, qasm)) if features is None else self.encode(features)
            )
            return self.score(circuit, self.prepare(circuit), options)
        (answer,) = self.score_batch([features], options)
        if isinstance(answer, InputError):
            raise answer
        return answer

    def predict_batch(
        self,
        inputs: Iterable[str | bytes | Row],
        *,
        shots: int | None = None,
        seed: int | None = None,
        method: str = "surrogate",
        confidence: float | None = None,
        standard_error: float | None = None,
    ) -> list[Prediction | InputError]:
        """As `predict`, for circuits, rows or a data frame. A bad input's answer is its error."""
        check_many(inputs)
        return self.score_batch(inputs, Options(shots, seed, method, confidence, standard_error))

    def predict_counts(
        self, counts: Sequence[Counts] | Counts, *, confidence: float | None = None
    ) -> Prediction:
        """Answer from one ``{bitstring: count}`` for each circuit, with qubit 0 rightmost.

        A model that was built for a chip takes them to have that chip's noise.
        """
        options = Options(confidence=confidence)
        return answer_counts(*self._for_counts, read_counts(self.bundle, counts), options)

    @cached_property
    def _for_counts(self) -> tuple[Bundle, Readout, Task]:
        if self.bundle.noisy is None:
            return self.bundle, self._readout, self.task
        bundle = self.bundle.for_noise()
        return bundle, (readout := readout_of(bundle)), task_of(bundle, readout)

    def read(self, qasm: str | bytes) -> Circuit:
        """The circuit of an OpenQASM text, checked against the model's width and limits."""
        return read_qasm(qasm, self.limits, num_qubits=self.num_qubits, register=self.register)

    def encode(self, features: Row) -> Circuit:
        """The circuit for one row, in place of `read`."""
        if self.bundle.encoder is None:
            raise no_encoder(self.name)
        return self.bundle.encoder.encode(features)

    def circuit_of(self, given: Input) -> Circuit:
        """`read` for a text, and `encode` for a row."""
        return to_circuit(given, self, self.limits, self.num_qubits, self.register)

    def try_circuit_of(self, given: Input | InputError) -> Circuit | InputError:
        """`circuit_of`, with the error returned and not raised, as `score_batch` takes it."""
        try:
            return given if isinstance(given, InputError) else self.circuit_of(given)
        except InputError as error:
            return error.with_traceback(None)

    def check(self, options: Options, circuit: Circuit | None = None) -> None:
        """Raise the `InputError` that scoring would, without running anything."""
        if options.method != "kernel":
            self.task.check(options)
            self.backend.check_shots(self._shots(options))
            if circuit is not None:
                self.backend.check(circuit)
        elif self._kernel is None:
            raise InputError(no_baseline(self.name))

    def check_all(self, options: Options, named_inputs: Iterable[tuple[str, Input]]) -> None:
        """`check` every input, and their total shots, before a job is paid for."""
        self.check(options)
        number = 0
        for name, given in named_inputs if self.backend.has_jobs else ():
            try:
                self.check(options, self.circuit_of(given))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            number += 1
        self.check_total(options, number)

    def check_total(self, options: Options, num_inputs: int) -> None:
        """Raise `DeviceError` if the first shots of so many inputs would pass the cap."""
        if self.device:
            self.device.check_total(num_inputs * self.first_shots(options))

    def first_shots(self, options: Options) -> int:
        """The total shots that an input surely gets."""
        return len(self.bundle.circuits) * self.rounds_of(options)[0]

    def rounds_of(self, options: Options) -> tuple[int, int, int]:
        """The shots of each circuit in the first round and at most, and the most rounds."""
        if options.method == "kernel" or not (shots := self._shots(options)):
            return 0, 0, 0
        goal = self.task.goal(shots, options)
        return goal.first_shots, shots, goal.rounds

    def simulation_seconds(self, circuit: Circuit) -> float:
        """About how long simulating the input takes on one core."""
        return self.backend.engine.seconds(circuit)

    def drawing_seconds(self, options: Options) -> float:
        """About how much longer than at the default shots scoring one input may take."""
        more = 0 if options.method == "kernel" else self._shots(options) - self.bundle.default_shots
        return max(more, 0) * self.backend.seconds_a_shot

    def prepare(self, circuit: Circuit) -> Any:
        """Run U(x), once. The state is in the back end's own form."""
        if circuit.num_qubits != self.num_qubits:
            circuit = self.circuit_of(circuit)
        # A row's circuit gets the state, to the last bit, that the row gets in a batch.
        alone = None if self._like_rows is None else self._like_rows.matching(circuit)
        try:
            if alone is None:
                return self.backend.prepare(circuit)
            return self.backend.prepare_all(alone)[0]
        except InputError as error:
            if not (device := self.bundle.trained_on):
                raise
            raise InputError(
                f"model {quote(self.name)} needs a device, such as {device}, on which it was "
                f"trained: name one with --backend. A simulator cannot hold this input: {error}"
            ) from None

    def score(self, circuit: Circuit, state: Any, options: Options) -> Prediction:
        """Answer for the `state` that `circuit` prepared."""
        self.check(options, circuit)
        warnings = {0: circuit.warnings} if circuit.warnings else {}
        excess = {0: circuit.excess} if circuit.excess else {}
        group = Group((0,), (circuit,), (state,), warnings, 0, (), excess, [circuit.familiarity])
        return self.score_group(group, options)[0]

    def score_batch(
        self,
        circuits: Iterable[Input | InputError],
        options: Options,
        cancel: Event | None = None,
    ) -> list[Prediction | InputError]:
        """Answer circuits, texts or rows, up to `batch_size` at a time. An error passes through.

        A job that fails raises `DeviceError`. So does setting `cancel`, which cancels the job.
        """
        answers: dict[int, Any] = {}
        groups: Iterable[Group] = self.groups(circuits, [options], answers)
        if self.device:
            groups = list(groups)
            self.check_total(options, sum(len(group.places) for group in groups))
        for group in groups:
            answers.update(zip(group.places, self.try_group(group, options, cancel), strict=True))
        return list(map(answers.__getitem__, range(len(answers))))

    def answers(
        self, circuits: Iterable[Input], options_list: Sequence[Options]
    ) -> Iterator[tuple[Prediction, ...]]:
        """For each input, its answer under each of the options, from one simulation of it."""
        errors: Errors = {}
        ready: dict[int, tuple[Prediction, ...]] = {}
        given = 0
        for group in self.groups(circuits, options_list, errors):
            _raise_first(errors)
            answers = (self.score_group(group, options) for options in options_list)
            ready.update(zip(group.places, zip(*answers, strict=True), strict=True))
            while given in ready:
                yield ready.pop(given)
                given += 1
        _raise_first(errors)

    def groups(
        self, inputs: Iterable[Input | InputError], options_list: Sequence[Options], errors: Errors
    ) -> Iterator[Group]:
        """Check and prepare inputs for any of the options. A bad one goes to `errors`, by place."""

        def prepare(given: Input) -> tuple[Circuit, Any]:
            circuit = given if isinstance(given, Circuit) else self.circuit_of(given)
            return circuit, self.prepare(circuit)

        for options in options_list:
            self.check(options)
        is_run = any(options.method != "kernel" for options in options_list)
        return Grouping(self.backend, self.bundle.encoder, prepare, is_run).groups(inputs, errors)

    def estimate(self, group: Group, options: Options, cancel: Event | None = None) -> Estimates:
        """A group's scores, as arrays. This is the one path from prepared inputs to numbers."""
        estimates = self._estimate(group, options, cancel)
        if group.excess and self.task.rejects_excess:
            excess = np.array([group.excess.get(place, 0.0) for place in group.places])
            estimates.reject(self.bundle.spread * excess)
        return estimates

    def _estimate(self, group: Group, options: Options, cancel: Event | None) -> Estimates:
        if options.method == "kernel" and self._kernel is not None:
            decisions = self._kernel(self.backend.simulated(group.states))
            scores = self.task.kernel_scores(decisions)
            return Estimates(scores, is_kernel=True, familiarity=group.familiarity)
        distribution = self.backend.distribution(group.states, cancel)
        if not (shots := self._shots(options)):
            means = distribution.expectations
            familiarity = self._familiarity(group, means)
            return Estimates(self._readout.exact(means), familiarity=familiarity)
        drawn = Tally.empty(len(group.places), self._readout)
        drawn.draw(distribution, group.streams(options.seed), self.task.goal(shots, options))
        estimates = self.task.estimate(drawn)
        estimates.job_ids = self.backend.job_ids(distribution)
        estimates.familiarity = self._familiarity(group, drawn.sums, drawn.shots)
        return estimates

    def _familiarity(self, group: Group, *counts: Any) -> Sequence[float | None]:
        """A row's is known from its cells, and a circuit's from its counts."""
        known, circuits = group.familiarity, group.familiarity.count(None)
        if known and not circuits:
            return known
        counted = self._readout.familiarity(*counts)
        if not counted or circuits == len(known):
            return counted or known
        return [new if old is None else old for old, new in zip(known, counted, strict=True)]

    def score_group(
        self, group: Group, options: Options, cancel: Event | None = None
    ) -> list[Prediction]:
        """The answers that `estimate` leads to, with the inputs' warnings."""
        answers = self.task.answers(estimates := self.estimate(group, options, cancel))
        if estimates.job_ids and self.device:
            pairs, name = zip(answers, estimates.job_ids, strict=True), self.device.name
            answers = [replace(answer, backend=name, job_ids=tuple(ids)) for answer, ids in pairs]
        if estimates.tally and estimates.tally.is_cut_short:
            for answer in (answer for answer in answers if not answer.resolved):
                answer.warnings.append("further shots would have passed --max-total-shots")
        for place, warnings in group.warnings.items():
            answers[group.places.index(place)].warnings.extend(warnings)
        return answers

    def try_group(
        self, group: Group, options: Options, cancel: Event | None = None
    ) -> Sequence[Prediction | InputError]:
        """`score_group`. An input that the model's own gates take over a limit fails alone."""
        try:
            return self.score_group(group, options, cancel)
        except InputError as error:
            if len(group.places) == 1 or self.backend.has_jobs:
                return [error.with_traceback(None)] * len(group.places)
        return [self.try_group(alone, options)[0] for alone in group.one_by_one()]

    def measure(self, circuits: Iterable[Circuit], options: Options) -> list[Floats]:
        """For each input, the means of what the model weighs, such as the outcomes' frequencies."""
        self.backend.check_shots(shots := self._shots(options))
        if not (listed := list(circuits)):
            return []
        group = Group(range(len(listed)), listed, list(map(self.prepare, listed)))
        distribution = self.backend.distribution(group.states, None)
        if not shots:
            return list(distribution.expectations)
        drawn, streams = Tally.empty(len(listed), self._readout), group.streams(options.seed)
        distribution.draw(drawn.shots + shots, streams, drawn.sums, drawn.shots)
        return list(self._readout.means(drawn.sums, drawn.shots))

    def warm_up(self) -> None:
        """Load or compile all the code that a prediction runs. A device gets no job."""
        circuit = self.read(f"qubit[{self.num_qubits}] q; inv @ h q[0];")
        self.simulation_seconds(circuit)
        group = Group((0,), (circuit,), (self.prepare(circuit),))
        if self.bundle.encoder is not None and self._like_rows is not None:
            self.bundle.encoder.warm_up()
            self.backend.prepare_all(self._like_rows)
        self.backend.distribution(group.states, None)
        group.streams(0)
        self.predict_counts([{"0" * self.num_qubits: 1}] * len(self.bundle.circuits))
        for shots in () if self.backend.has_jobs else (0, 1):
            with contextlib.suppress(InputError):  # Under noise, there may be no exact scores.
                self.score_group(group, Options(shots))
        if self._kernel is not None:
            self.score_group(group, Options(method="kernel"))

    def _shots(self, options: Options) -> int:
        if options.shots is not None:
            return int(options.shots)
        if options.standard_error is None:
            return self.bundle.default_shots
        return self.backend.most_shots


def _raise_first(errors: Errors) -> None:
    if errors:
        raise errors[min(errors)]


def load_bundle(
    path: str | os.PathLike[str],
    *,
    backend: Any = "tuned",
    limits: Limits = DEFAULT_LIMITS,
    noise: Any = None,
) -> Model:
    """Verify a stored model, and make it ready to predict.

    Args:
        path: A version's folder; a model's folder, for the version that a server on this back end
            would use; or ``models/NAME@ALIAS``.
        backend: Where circuits run, as `open_backend` takes it.
        limits: Bounds on each input.
        noise: A device whose recorded errors to simulate, as `open_backend` takes it.

    Raises:
        BundleError: The bundle is missing, damaged or too new.

    >>> from pathlib import Path
    >>> load_bundle("models/digits").predict(Path("models/digit-0.qasm").read_text()).label
    '0'
    """
    backend = open_backend(backend, noise=noise)
    folder, name, version = locate(path, device_name(backend))
    return Model(read_bundle(folder), name, version, backend=backend, limits=limits)
