"""Any inputs, cut into the groups that a back end takes together."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from eqs_serve.encoders import FeatureEncoder, Input
from eqs_serve.encoders.inputs import is_row, rows_of_frame
from eqs_serve.engine.streams import Streams
from eqs_serve.errors import InputError
from eqs_serve.inference.backends.contract import Backend
from eqs_serve.inference.checksums import checksums
from eqs_serve.qasm import Circuit

Errors = dict[int, InputError]  # by the input's place


@dataclass(slots=True)
class Group:
    """Inputs whose states are prepared."""

    places: Sequence[int]  # among all inputs
    circuits: Sequence[Circuit]  # only for a seed's sake, so `keys` can stand in for them
    states: Sequence[Any]  # in the back end's own form
    warnings: dict[int, tuple[str, ...]] = field(default_factory=dict)  # by place
    reading_seconds: float = 0.0
    keys: Sequence[tuple[int, int]] = ()  # each input's own seed, and its circuit's checksum
    excess: dict[int, float] = field(default_factory=dict)  # as in a `Circuit`, by place
    familiarity: list[float | None] = field(default_factory=list)  # of each row, if any is one

    def streams(self, seed: int | None) -> Streams:
        size = len(self.places)
        if seed is None:
            return Streams(size)
        return Streams(size, self.keys or [(int(seed), c) for c in checksums(self.circuits)])

    def one_by_one(self) -> Iterator["Group"]:
        for index, place in enumerate(self.places):
            yield Group(
                [place],
                [self.circuits[index]] if len(self.circuits) else [],
                [self.states[index]],
                {place: self.warnings[place]} if place in self.warnings else {},
                keys=self.keys[index : index + 1],
                excess=self.excess,
                familiarity=self.familiarity[index : index + 1],
            )


class Grouping:
    """Rows are encoded and prepared together. Texts and circuits are prepared one by one.

    Args:
        backend: Sets the size of a group.
        encoder: The model's, if it has one.
        prepare: Gives the circuit and the state of one input, or raises `InputError`.
        is_run: Whether the inputs will run on the back end, and so must pass its `check`.
    """

    def __init__(
        self,
        backend: Backend,
        encoder: FeatureEncoder | None,
        prepare: Callable[[Input], tuple[Circuit, Any]],
        is_run: bool,
    ) -> None:
        self._is_checked = is_run and backend.has_jobs
        self._backend, self._encoder, self._prepare = backend, encoder, prepare
        self._filling, self._share = Group([], [], []), 0.0

    def groups(self, inputs: Iterable[Input | InputError], errors: Errors) -> Iterator[Group]:
        """Each input ends in one group, or in `errors`. Few are held at a time."""
        size, encoder = self._backend.batch_size, self._encoder
        inputs = rows_of_frame(inputs, encoder) if hasattr(inputs, "iterrows") else inputs
        if encoder is not None and type(inputs) is np.ndarray and inputs.ndim == 2:
            for start in range(0, len(inputs), size):
                part = inputs[start : start + size]
                yield from self._of_rows(encoder, range(start, start + len(part)), part, errors)
        else:
            yield from self._of_any(inputs, errors)
        yield from self._finish()

    def _of_any(self, inputs: Iterable[Input | InputError], errors: Errors) -> Iterator[Group]:
        rows: dict[int, Any] = {}
        size, encoder = self._backend.batch_size, self._encoder
        for place, given in enumerate(inputs):
            if encoder is None or isinstance(given, InputError) or not is_row(given):
                yield from self._add(place, given, errors)
                continue
            rows[place] = given
            if len(rows) == size:
                yield from self._of_rows(encoder, [*rows], [*rows.values()], errors)
                rows = {}
        if encoder is not None and rows:
            yield from self._of_rows(encoder, [*rows], [*rows.values()], errors)

    def _of_rows(
        self, encoder: FeatureEncoder, places: Sequence[int], rows: Any, errors: Errors
    ) -> Iterator[Group]:
        start = perf_counter()
        encoded = encoder.encode_all(rows)
        seconds = perf_counter() - start
        try:
            for circuit in encoded.circuits if self._is_checked else ():
                self._backend.check(circuit)
            states = self._backend.prepare_all(encoded.circuits)
        except InputError:  # Find out which row it was.
            for place, row in zip(places, rows, strict=True):
                yield from self._add(place, row, errors)
            return
        warnings = {places[row]: texts for row, texts in encoded.warnings.items()}
        excess = {places[row]: size for row, size in encoded.excess.items()}
        if encoded.errors:
            errors |= {places[row]: error for row, error in encoded.errors.items()}
            places = [place for row, place in enumerate(places) if row not in encoded.errors]
        if places:
            usual = [] if encoded.familiarity is None else encoded.familiarity.tolist()
            yield Group(places, encoded.circuits, states, warnings, seconds, (), excess, usual)

    def _add(self, place: int, given: Input | InputError, errors: Errors) -> Iterator[Group]:
        if isinstance(given, InputError):
            errors[place] = given
            return
        try:
            circuit, state = self._prepare(given)
            if self._is_checked:
                self._backend.check(circuit)
        except InputError as error:
            errors[place] = error.with_traceback(None)
            return
        group: Any = self._filling
        group.places.append(place)
        group.circuits.append(circuit)
        group.states.append(state)
        group.familiarity.append(circuit.familiarity)
        if circuit.warnings:
            group.warnings[place], group.excess[place] = circuit.warnings, circuit.excess
        self._share += self._backend.share_of_batch(circuit)
        if self._share >= 1 or len(group.places) == self._backend.batch_size:
            yield from self._finish()

    def _finish(self) -> Iterator[Group]:
        if self._filling.places:
            group, self._filling, self._share = self._filling, Group([], [], []), 0.0
            yield group
