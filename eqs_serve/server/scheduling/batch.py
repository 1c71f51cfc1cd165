"""A request's inputs on their way to being predictions."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from threading import Event
from time import perf_counter
from typing import Any

from eqs_serve.errors import InputError
from eqs_serve.inference import Options, Prediction
from eqs_serve.inference.groups import Errors, Group
from eqs_serve.qasm import Circuit
from eqs_serve.server.loaded import LoadedModel
from eqs_serve.server.request import InferenceRequest, Input, Results


class Item:
    """One input on its way. It may move between threads, but is on one at a time."""

    circuit: Circuit | None = None
    state: Any = None  # opaque: only the model looks inside
    result: Prediction | InputError | None = None
    read_seconds = simulate_seconds = score_seconds = 0.0

    def __init__(self, loaded: LoadedModel, given: Input | InputError, options: Options) -> None:
        self.loaded, self.input, self.options = loaded, given, options

    def read(self) -> None:
        if isinstance(self.input, InputError):
            raise self.input
        start = perf_counter()
        self.circuit = self.loaded.model.circuit_of(self.input)
        self.read_seconds = perf_counter() - start

    def cost(self) -> float:
        """About how many seconds `predict` will take."""
        assert self.circuit is not None
        simulation = self.loaded.model.simulation_seconds(self.circuit)
        return simulation + self.loaded.score_seconds[self.options.method]

    def simulate(self) -> None:
        assert self.circuit is not None
        start = perf_counter()
        self.state = self.loaded.model.prepare(self.circuit)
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


def score_together(items: list[Item], cancel: Event | None = None) -> None:
    """Give items of one `kind` their results. They share the time that it takes equally."""
    model, options, start = items[0].loaded.model, items[0].options, perf_counter()
    errors: Errors = {}
    groups: Iterable[Group]
    if items[0].state is None:  # All are rows, or bound for a device.
        groups = model.groups([item.input for item in items], [options], errors)
    else:
        circuits: list[Any] = [item.circuit for item in items]
        warnings = {place: c.warnings for place, c in enumerate(circuits) if c.warnings}
        groups = [Group(range(len(items)), circuits, [item.state for item in items], warnings)]
    for group in groups:
        members, prepared = [items[place] for place in group.places], perf_counter()
        if options.seed is not None:
            group.seeds = [int(item.options.seed or 0) for item in members]
        results: Results
        try:
            results = [*model.score_group(group, options, cancel)]
        except InputError as error:
            results = [error.with_traceback(None)] * len(members)
        reading = group.reading_seconds / len(members)
        simulating, start = (prepared - start) / len(members) - reading, perf_counter()
        scoring = (start - prepared) / len(members)
        for item, result in zip(members, results, strict=True):
            item.result, item.score_seconds = result, scoring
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
