"""Single inputs on their way to being predictions."""

from collections.abc import Callable, Iterable
from copy import copy
from threading import Event
from time import perf_counter
from typing import Any

from eqs_serve.errors import InputError
from eqs_serve.inference import Options, Prediction
from eqs_serve.inference.checksums import checksum, checksums
from eqs_serve.inference.groups import Errors, Group
from eqs_serve.qasm import Circuit, scan_qasm
from eqs_serve.server.loaded import LoadedModel
from eqs_serve.server.request import Input


class Item:
    """A text is read and simulated alone. Rows wait, as they are quicker together."""

    def __init__(self, loaded: LoadedModel, given: Input | InputError, options: Options) -> None:
        self.loaded, self.input, self.options = loaded, given, options
        self.is_text = isinstance(given, bytes)
        drawing = loaded.model.drawing_seconds(options)
        self._scoring = loaded.score_seconds[options.method] + drawing
        # An estimate, which each step improves.
        self.seconds_left = (
            loaded.text_seconds + self._scoring
            if self.is_text
            else loaded.row_seconds[options.method] + drawing
        )
        self._circuit: Circuit | None = None  # until it is simulated
        self.state: Any = None  # opaque: only the model looks inside
        self.warnings: tuple[str, ...] = ()
        self.excess = 0.0  # as in a `Circuit`
        self.checksum = 0  # of the circuit, if there is a seed
        self.result: Prediction | InputError | None = None
        self.read_seconds = self.simulate_seconds = self.score_seconds = 0.0
        self.group_size = 1  # how many were scored together with it, itself included
        if isinstance(given, InputError):
            self.refuse(given)

    def refuse(self, error: InputError) -> None:
        """The result is a copy without the stack, which holds the text."""
        self.result, self.seconds_left = copy(error), 0.0

    def scan(self) -> bool:
        """Read a text if that is sure to be quick. False if it is left unread."""
        if not isinstance(self.input, bytes):
            return True
        model, limits, start = self.loaded.model, self.loaded.inline_limits, perf_counter()
        circuit = scan_qasm(
            self.input, limits, num_qubits=model.num_qubits, register=model.register
        )
        if circuit is not None:
            self._hold(circuit, start)
        return circuit is not None

    def read(self) -> None:
        if self._circuit is None and isinstance(self.input, bytes):
            start = perf_counter()
            self._hold(self.loaded.model.read(self.input), start)

    def _hold(self, circuit: Circuit, start: float) -> None:
        self._circuit, self.read_seconds = circuit, perf_counter() - start
        self.seconds_left = self.loaded.model.simulation_seconds(circuit) + self._scoring

    def simulate(self) -> None:
        """What scoring needs of the circuit is taken now, so that no waiting item holds one."""
        if (circuit := self._circuit) is None:
            return
        start = perf_counter()
        self.state, self._circuit = self.loaded.model.prepare(circuit), None
        self.warnings, self.excess = circuit.warnings, circuit.excess
        if self.options.seed is not None:
            self.checksum = checksum(circuit)
        self.simulate_seconds, self.seconds_left = perf_counter() - start, self._scoring

    def check(self) -> None:
        """Raise the `InputError` that a device would."""
        if isinstance(self.input, InputError):
            raise self.input
        model, start = self.loaded.model, perf_counter()
        model.check(self.options, model.circuit_of(self.input))
        self.read_seconds = perf_counter() - start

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
        results = model.try_group(group, options, cancel)
        reading = group.reading_seconds / len(members)
        simulating, start = (prepared - start) / len(members) - reading, clock()
        scoring = (start - prepared) / len(members)
        for item, result in zip(members, results, strict=True):
            item.result, item.score_seconds, item.group_size = result, scoring, len(members)
            item.read_seconds += reading
            item.simulate_seconds += simulating
    for place, refusal in errors.items():
        items[place].refuse(refusal)
