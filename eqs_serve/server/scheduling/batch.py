"""A request's inputs on their way to being predictions."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from threading import Event
from time import perf_counter
from typing import Any

from eqs_serve.errors import InputError
from eqs_serve.inference import Options, Prediction
from eqs_serve.inference.checksums import checksum, checksums
from eqs_serve.inference.groups import Errors, Group
from eqs_serve.qasm import Circuit, scan_qasm
from eqs_serve.server.loaded import LoadedModel
from eqs_serve.server.request import InferenceRequest, Input, Results


class Item:
    """One input on its way. It may move between threads, but is on one at a time."""

    def __init__(self, loaded: LoadedModel, given: Input | InputError, options: Options) -> None:
        self.loaded, self.input, self.options = loaded, given, options
        self.circuit: Circuit | None = None  # until it is simulated
        self.state: Any = None  # opaque: only the model looks inside
        self.warnings: tuple[str, ...] = ()
        self.excess = 0.0  # as in a `Circuit`
        self.checksum = 0  # of the circuit, if there is a seed
        self.result: Prediction | InputError | None = None
        self.read_seconds = self.simulate_seconds = self.score_seconds = 0.0
        self.group_size = 1  # how many were scored together with it, itself included

    def read(self) -> None:
        if isinstance(self.input, InputError):
            raise self.input
        start = perf_counter()
        self.circuit = self.loaded.model.circuit_of(self.input)
        self.read_seconds = perf_counter() - start

    def scan(self, text: bytes) -> None:
        """As `read`, but only if that is sure to be quick. Otherwise there is no circuit yet."""
        model, limits, start = self.loaded.model, self.loaded.inline_limits, perf_counter()
        try:
            self.circuit = scan_qasm(
                text, limits, num_qubits=model.num_qubits, register=model.register
            )
        finally:
            self.read_seconds = perf_counter() - start

    def cost(self) -> float:
        """About how many seconds `predict` will take."""
        assert self.circuit is not None
        simulation = self.loaded.model.simulation_seconds(self.circuit)
        return simulation + self.loaded.score_seconds[self.options.method]

    def simulate(self) -> None:
        """What scoring needs of the circuit is taken now, so that no waiting item holds one."""
        circuit, self.circuit, start = self.circuit, None, perf_counter()
        assert circuit is not None
        self.state, self.warnings = self.loaded.model.prepare(circuit), circuit.warnings
        self.excess = circuit.excess
        if self.options.seed is not None:
            self.checksum = checksum(circuit)
        self.simulate_seconds = perf_counter() - start

    def predict(self) -> None:
        self.simulate()
        score_together([self])

    @contextmanager
    def keeping_refusal(self) -> Iterator[None]:
        """An `InputError` becomes the result."""
        try:
            yield
        except InputError as error:
            self.result = error.with_traceback(None)

    def kind(self) -> tuple[Any, ...]:
        """Items of one kind can be scored together. Each may have a seed of its own."""
        asked = self.options
        how = asked.shots, asked.method, asked.confidence, asked.standard_error, asked.seed is None
        return id(self.loaded.model), self.state is None, how


def score_together(
    items: list[Item], cancel: Event | None = None, clock: Callable[[], float] = perf_counter
) -> None:
    """Give items of one `kind` their results. They share the time that it takes equally."""
    model, options, start = items[0].loaded.model, items[0].options, clock()
    errors: Errors = {}
    groups: Iterable[Group]
    if items[0].state is None:  # All are rows, or bound for a device.
        groups = model.groups([item.input for item in items], [options], errors)
    else:
        warnings = {place: item.warnings for place, item in enumerate(items) if item.warnings}
        excess = {place: items[place].excess for place in warnings}
        states = [item.state for item in items]
        groups = [Group(range(len(items)), (), states, warnings, excess=excess)]
    for group in groups:
        members, prepared = [items[place] for place in group.places], clock()
        if options.seed is not None:
            seeds = [int(item.options.seed or 0) for item in members]
            sums = checksums(group.circuits) or [item.checksum for item in members]
            group.keys = [*zip(seeds, sums, strict=True)]
        results: Results
        try:
            results = [*model.score_group(group, options, cancel)]
        except InputError as error:
            results = [error.with_traceback(None)] * len(members)
        reading = group.reading_seconds / len(members)
        simulating, start = (prepared - start) / len(members) - reading, clock()
        scoring = (start - prepared) / len(members)
        for item, result in zip(members, results, strict=True):
            item.result, item.score_seconds, item.group_size = result, scoring, len(members)
            item.read_seconds += reading
            item.simulate_seconds += simulating
    for place, refusal in errors.items():
        items[place].result = refusal


class Batch:
    """One request's inputs, and the results so far."""

    def __init__(self, loaded: LoadedModel, request: InferenceRequest, since: float) -> None:
        loaded.model.check(request.options)
        self.loaded, self.request = loaded, request
        self.since = since  # when the next input began to wait
        self.results: Results = []
        self.turn: list[Item] = []  # the next inputs, until they are among the results
        self.turn_seconds = 0.0  # about what it will take to score those
        self.expensive: Item | None = None  # the one after them, if it needs a thread
        self.needs_device = request.options.method in loaded.device_methods

    def check(self, index: int, error: InputError) -> None:
        """Raise if one bad input fails the whole request."""
        request = self.request
        if not request.is_batch:
            raise InputError(str(error))
        if request.item_name:
            raise InputError(f"{request.item_name.format(index)}: {error}")

    def reject(self, index: int, error: InputError) -> InputError:
        """The result of a bad input, unless it fails the whole request."""
        self.check(index, error)
        self.loaded.counters.count_error(self.request.options.method, "bad_input")
        return InputError(str(error))  # without the stack, which holds the text
