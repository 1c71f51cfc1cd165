"""The work that one request asks for, from its bytes to its answer."""

import operator
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import perf_counter
from typing import Any

from eqs_serve.cancellation import Interrupted, checking, checkpoint
from eqs_serve.errors import InputError
from eqs_serve.inference import Prediction
from eqs_serve.server.call import Call
from eqs_serve.server.request import InferenceRequest, Results
from eqs_serve.server.scheduling.budget import InlineBudget
from eqs_serve.server.scheduling.items import Item, score_together
from eqs_serve.server.scheduling.shadow import Shadow

INLINE_SECONDS = 0.003  # All else waits while the event loop works.
SECONDS_A_BYTE = 3e-8  # to decode a request and read its inputs, roughly
_TURN_SECONDS = 0.02  # Inputs on a thread are scored together, so much of them at a time.
Runner = Callable[[Callable[[], None]], None]


class _TooSlow(Interrupted):
    """The job needs longer than its lane allows."""


class Job:
    """It may move between the event loop and threads, but is on one at a time."""

    request: InferenceRequest  # once it is decoded

    def __init__(self, call: Call, shadow: Shadow) -> None:
        assert call.loaded is not None
        self.call, self.loaded, self._shadow = call, call.loaded, shadow
        self.num_bytes = self.unpacked_bytes = call.num_bytes
        self.on_loop: Callable[..., Any] = operator.call  # Only the event loop writes the counters.
        self.is_decoded = self.needs_device = False
        self.turn: list[Item] = []  # the next inputs, as far as they await only their scoring
        self.results: Results = []
        self.answer: Any = None
        self.estimate = self.seconds = 0.0  # that it should need on threads, and that it has had
        self._next: Item | None = None  # the input after the turn
        self._since = perf_counter()  # when the turn's inputs began to wait

    def decode(self) -> None:
        call, loaded, start = self.call, self.loaded, perf_counter()
        self.request = request = call.decode(loaded.model)
        call.method, call.num_inputs = request.options.method, len(request.inputs)
        self.is_decoded, self.needs_device = True, call.method in loaded.device_methods
        seconds = perf_counter() - start
        self._since += seconds
        self.on_loop(loaded.counters.observe, call.method, "decode", seconds)
        loaded.model.check(request.options)

    def make_estimate(self) -> None:
        """As if every input were like the next."""
        each = item.seconds_left if (item := self._peek()) else 0.0
        self.estimate = self.unpacked_bytes * SECONDS_A_BYTE + len(self.request.inputs) * each

    # On the event loop.

    def gather_inline(self, budget: InlineBudget) -> bool:
        """Take all inputs into the turn, for as long as the whole is sure to be quick."""
        if self.needs_device or not self.loaded.model.backend.engine.is_compiled:
            return False
        end, left = perf_counter() + INLINE_SECONDS, len(self.request.inputs)
        while left and (item := self._peek()):
            try:
                if not item.scan() or perf_counter() + left * item.seconds_left > end:
                    return False
                if not budget.allows(self.loaded.model.name, item.seconds_left):
                    return False
                item.simulate()
            except InputError as error:
                item.refuse(error)
            self._take(item)
            end, left = end - item.seconds_left, left - 1
        return True

    # On a thread.

    def work(self, most_seconds: float, in_background: Runner) -> None:
        """Go on until the answer or a device's turn, unless that takes over `most_seconds`."""
        end = perf_counter() + most_seconds

        def check() -> None:
            if perf_counter() > end:
                raise _TooSlow

        def run(step: Callable[[], None], seconds_each: float) -> None:
            if seconds_each > most_seconds:
                raise _TooSlow
            is_long = seconds_each > INLINE_SECONDS and self.loaded.model.backend.engine.is_compiled
            (in_background if is_long else operator.call)(step)

        with suppress(_TooSlow), checking(check):
            if self.needs_device:
                self._check_for_device()
                return
            while len(self.results) < len(self.request.inputs):
                self._gather(run)
                if unscored := self.unscored():
                    run(partial(score_together, unscored), unscored[-1].seconds_left)
                self._end_turn()
            self.finish()

    def _gather(self, run: Callable[[Callable[[], None], float], None]) -> None:
        end, most = perf_counter() + _TURN_SECONDS, self.loaded.model.batch_size
        while len(self.turn) < most and perf_counter() < end and (item := self._peek()):
            checkpoint()
            try:
                if item.is_text:
                    item.read()
                    run(item.simulate, item.seconds_left)
            except InputError as error:
                item.refuse(error)
            self._take(item)
            end -= item.seconds_left

    def _check_for_device(self) -> None:
        """Every input is checked before a job is paid for, and read again when its job is due."""
        while item := self._peek():
            checkpoint()
            try:
                item.check()
            except InputError as error:
                self._fail_for(len(self.turn), error)
                item.refuse(error)
            self._take(item)

    # On either.

    def is_gathered(self) -> bool:
        return self._peek() is None

    def unscored(self) -> list[Item]:
        return [item for item in self.turn if item.result is None]

    def finish(self) -> None:
        """Make the answer, once the last turn is scored."""
        self._end_turn()
        self.answer = self.call.encode(self.loaded.model, self.request, self.results)

    def _peek(self) -> Item | None:
        place, request = len(self.results) + len(self.turn), self.request
        if self._next is None and place < len(request.inputs):
            self._next = Item(self.loaded, request.inputs[place], request.options)
        return self._next

    def _take(self, item: Item) -> None:
        self.turn.append(item)
        self._next = None

    def _end_turn(self) -> None:
        turn, self.turn, now = self.turn, [], perf_counter()
        waited, self._since = now - self._since, now
        for item in turn:
            assert item.result is not None
            if isinstance(item.result, InputError):
                self._fail_for(len(self.results), item.result)
            self.results.append(item.result)
            waited -= item.read_seconds + item.simulate_seconds + item.score_seconds
        self.on_loop(self._count, turn, max(waited, 0.0))

    def _fail_for(self, place: int, error: InputError) -> None:
        """Raise if one bad input fails the whole request."""
        if not self.request.is_batch:
            raise InputError(str(error))
        if self.request.item_name:
            raise InputError(f"{self.request.item_name.format(place)}: {error}")

    def _count(self, turn: list[Item], waited: float) -> None:
        counters, method = self.loaded.counters, self.call.method
        kernel_circuits = self.loaded.model.bundle.kernel_circuits
        for item in turn:
            if isinstance(item.result, Prediction):
                times = waited, item.read_seconds, item.simulate_seconds, item.score_seconds
                counters.count_prediction(method, item.result, kernel_circuits, times)
                if method == "surrogate":
                    self._shadow.offer(item, item.result)
            else:
                counters.count_error(method, "bad_input")
