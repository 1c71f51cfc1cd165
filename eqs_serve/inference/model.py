"""A loaded bundle that answers predictions."""

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice, product
from threading import Event
from typing import Any

import numpy as np

from eqs_serve.bundle import Bundle, locate, read_bundle
from eqs_serve.bundle.contents import MAX_SHOTS
from eqs_serve.encoders import Input, Row, to_circuit
from eqs_serve.engine.contract import Floats
from eqs_serve.errors import InputError, quote
from eqs_serve.inference.backends.contract import Run
from eqs_serve.inference.backends.devices.device import Device
from eqs_serve.inference.backends.names import backend_for, open_backend
from eqs_serve.inference.baseline import kernel_model
from eqs_serve.inference.counts import Counts, tally
from eqs_serve.inference.prediction import Options, Prediction
from eqs_serve.inference.scoring import ScoringRule
from eqs_serve.inference.shots import DEFAULT_CONFIDENCE, generator_for, plan_rounds
from eqs_serve.inference.tasks import task_of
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
    ) -> None:
        self.bundle, self.name, self.version = bundle, name, version
        self.num_qubits, self.register = bundle.num_qubits, bundle.register
        self._opened = open_backend(backend)
        self.backend = backend_for(bundle, self._opened)
        self.batch_size = self.backend.batch_size
        self.set_limits(limits)
        self._rule = ScoringRule(bundle)
        self.task = task_of(bundle, self._rule)
        self.labels = self.task.labels
        baseline, engine = bundle.baseline, self.backend.engine
        self._kernel = None if baseline is None else kernel_model(baseline, engine)

    def set_limits(self, limits: Limits) -> None:
        """Bound the reading and the simulation of all further inputs."""
        self.limits = self.backend.engine.limits = self.bundle.input_limits(limits)

    @property
    def device(self) -> Device | None:
        """The device that the model was opened on, for callers that name it or queue for it."""
        return None if isinstance(self._opened, str) else self._opened

    def __getstate__(self) -> dict[str, Any]:
        kept = {key: vars(self)[key] for key in ("bundle", "name", "version", "limits")}
        return kept | {"backend": self._opened}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """All else is made again, so a pickle does not depend on how a release holds it."""
        names = ("bundle", "name", "version", "backend", "limits")
        Model.__init__(self, **{name: state[name] for name in names if name in state})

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
        if features is not None and qasm is None:
            circuit = self.encode(features)
        elif qasm is not None and features is None:
            circuit = self.read(qasm)
        else:
            raise InputError("give either a circuit as qasm, or a row of numbers as features")
        return self.score(circuit, self.prepare(circuit), options)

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
        if isinstance(inputs, str | bytes):
            raise InputError("predict_batch takes a list of inputs: for one, use predict")
        if hasattr(inputs, "iterrows"):  # A data frame would iterate over its headings.
            inputs = (row for _, row in inputs.iterrows())
        options = Options(shots, seed, method, confidence, standard_error)
        return self.score_batch(map(self.try_circuit_of, inputs), options)

    def predict_counts(
        self, counts: Sequence[Counts] | Counts, *, confidence: float | None = None
    ) -> Prediction:
        """Answer from one ``{bitstring: count}`` for each circuit, with qubit 0 rightmost."""
        allowed = 1 - (Options(confidence=confidence).confidence or DEFAULT_CONFIDENCE)
        listed, shots, warnings = tally(self.bundle, counts)
        if (listed != np.rint(listed)).any():  # probabilities, which carry no shot noise
            wholes = np.repeat(shots, np.diff(self._rule.starts))
            answer = self.task.exact_answer(self._rule.exact(listed / wholes))
        else:
            estimate, risk = self.task.estimate(listed, shots)
            answer = self.task.answer(estimate, round(shots.mean()), risk <= allowed)
        answer.warnings.extend(warnings)
        return answer

    def read(self, qasm: str | bytes) -> Circuit:
        """The circuit of an OpenQASM text, checked against the model's width and limits."""
        return read_qasm(qasm, self.limits, num_qubits=self.num_qubits, register=self.register)

    def encode(self, features: Row) -> Circuit:
        """The circuit for one row, in place of `read`."""
        if self.bundle.encoder is None:
            raise InputError(
                f"model {quote(self.name)} has no encoder, so it takes no features: "
                "send a circuit as qasm"
            )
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
            raise InputError(
                f"model {quote(self.name)} was built with --no-baseline: it has no kernel method"
            )

    def check_all(self, options: Options, named_inputs: Iterable[tuple[str, Input]]) -> None:
        """`check` every input before a job is paid for. An error names its input."""
        self.check(options)
        for name, given in named_inputs if self.backend.has_jobs else ():
            try:
                self.check(options, self.circuit_of(given))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None

    def simulation_seconds(self, circuit: Circuit) -> float:
        """About how long simulating the input takes on one core."""
        return self.backend.engine.seconds(circuit)

    def prepare(self, circuit: Circuit) -> Any:
        """Run U(x), once. The state is in the back end's own form."""
        if circuit.num_qubits != self.num_qubits:
            circuit = self.circuit_of(circuit)
        return self.backend.prepare(circuit)

    def score(self, circuit: Circuit, state: Any, options: Options) -> Prediction:
        """Answer for the `state` that `circuit` prepared."""
        self.check(options, circuit)
        return self._score([(circuit, state)], options)[0]

    def score_batch(
        self,
        circuits: Iterable[Circuit | InputError],
        options: Options,
        cancel: Event | None = None,
    ) -> list[Prediction | InputError]:
        """Prepare and score each circuit; an error passes through. Takes `batch_size` at a time.

        A job that fails raises `DeviceError`. So does setting `cancel`, which cancels the job.
        """
        self.check(options)
        answers: list[Any] = []

        def prepared() -> Iterator[tuple[int, tuple[Circuit, Any]]]:
            for index, circuit in enumerate(circuits):
                answers.append(circuit)
                try:
                    if not isinstance(circuit, InputError):
                        self.check(options, circuit)
                        yield index, (circuit, self.prepare(circuit))
                except InputError as error:
                    answers[index] = error.with_traceback(None)

        waiting = prepared()
        while batch := dict(islice(waiting, self.batch_size)):
            for index, answer in zip(
                batch, self._score(batch.values(), options, cancel), strict=True
            ):
                answers[index] = answer
        return answers

    def answers(
        self, circuits: Iterable[Circuit], options_list: Sequence[Options]
    ) -> Iterator[tuple[Prediction, ...]]:
        """For each circuit, its answer under each of the options, from one simulation of it."""
        waiting = ((circuit, self.prepare(circuit)) for circuit in circuits)
        while batch := list(islice(waiting, self.batch_size)):
            for options, (circuit, _) in product(options_list, batch):
                self.check(options, circuit)
            yield from zip(*(self._score(batch, options) for options in options_list), strict=True)

    def measure(self, circuits: Iterable[Circuit], options: Options) -> list[Floats]:
        """Each input's frequencies of the listed outcomes, to fit weights to."""
        self.backend.check_shots(shots := self._shots(options))
        runs = [self._compile(c, self.prepare(c), options, None) for c in circuits]
        self.backend.measure(runs, shots, None)
        return [self.backend.frequencies(run) for run in runs]

    def warm_up(self) -> None:
        """Load or compile all the code that a prediction runs. A device gets no job."""
        circuit = self.read(f"qubit[{self.num_qubits}] q; inv @ h q[0];")
        if self.bundle.encoder is not None:
            self.bundle.encoder.warm_up()
        self.simulation_seconds(circuit)
        state = self.prepare(circuit)
        for seed in (None, 0):
            run = self._compile(circuit, state, Options(seed=seed), None)
            self.backend.measure([run], 0, None)
        self.task.estimate(run.counts, run.shots + 1)
        self.task.exact_answer(self.bundle.bias)
        if self._kernel is not None:
            self.score(circuit, state, Options(method="kernel"))

    def _shots(self, options: Options) -> int:
        if options.shots is not None:
            return int(options.shots)
        if options.standard_error is None:
            return self.bundle.default_shots
        return self.device.settings.max_device_shots if self.device else MAX_SHOTS

    def _compile(self, circuit: Circuit, state: Any, options: Options, cancel: Event | None) -> Run:
        generator = None if options.seed is None else generator_for(options.seed, circuit)
        return self.backend.compile(state, generator, cancel)

    def _score(
        self, inputs: Collection[tuple[Circuit, Any]], options: Options, cancel: Event | None = None
    ) -> list[Prediction]:
        """The one path from checked inputs to answers."""
        backend, task, shots = self.backend, self.task, self._shots(options)
        if options.method == "kernel" and self._kernel is not None:
            answers = [task.kernel_answer(self._kernel(backend.simulated(s))) for _, s in inputs]
        else:
            runs = [self._compile(circuit, state, options, cancel) for circuit, state in inputs]
            if shots:
                answers = self._draw(runs, shots, options, cancel)
            else:
                scores = map(self._rule.exact, map(backend.frequencies, runs))
                answers = list(map(task.exact_answer, scores))
        for index, (circuit, _) in enumerate(inputs):
            if circuit.warnings:
                answers[index].warnings.extend(circuit.warnings)
        return answers

    def _draw(
        self, runs: list[Run], shots: int, options: Options, cancel: Event | None
    ) -> list[Prediction]:
        """Each round of shots runs only the inputs that are still in doubt."""
        task, wanted = self.task, options.standard_error
        totals, allowed = plan_rounds(shots, DEFAULT_CONFIDENCE if wanted else options.confidence)
        answers: list[Any] = [None] * len(runs)
        in_doubt, drawn = runs, 0
        for total in totals:
            self.backend.measure(in_doubt, total - drawn, cancel)
            in_doubt, drawn = [], total
            for index, run in enumerate(runs):
                if answers[index] is None:
                    estimate, risk = task.estimate(run.counts, run.shots)
                    resolved = task.error(estimate) <= wanted if wanted else risk <= allowed
                    if resolved or total == shots:
                        mean = round(sum(run.shots.tolist()) / len(run.shots))
                        answers[index] = task.answer(estimate, mean, resolved)
                    else:
                        in_doubt.append(run)
            if not in_doubt:
                break
        return answers


def load_bundle(
    path: str | os.PathLike[str], *, backend: Any = "tuned", limits: Limits = DEFAULT_LIMITS
) -> Model:
    """Verify a stored model, and make it ready to predict.

    Args:
        path: A version's folder, or a model's folder for its newest version.
        backend: Where circuits run, as `open_backend` takes it.
        limits: Bounds on each input.

    Raises:
        BundleError: The bundle is missing, damaged or too new.

    >>> from pathlib import Path
    >>> load_bundle("models/digits").predict(Path("models/digit-0.qasm").read_text()).label
    '0'
    """
    folder, name, version = locate(path)
    return Model(read_bundle(folder), name, version, backend=backend, limits=limits)
