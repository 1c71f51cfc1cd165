"""From inputs to predictions, each stage in the queue that its cost calls for. Knows no protocol.

    inline  on the event loop: rows, texts that the scanner reads whole, and 3 ms of simulation
    short   on a thread: large or compressed bodies, and up to 0.1 s of reading or simulation
    long    on another thread: the rest
    device  on a third: a device's jobs, shared by the requests that wait

A batch takes one place in one queue at a time, for a few items, so it holds up nobody.
"""

import asyncio
import math
from collections.abc import Generator
from contextlib import suppress
from functools import partial
from time import perf_counter

import scipy.linalg  # noqa: F401  Else the reader imports it, at some request's cost.

from eqs_serve.errors import InputError
from eqs_serve.inference import Prediction
from eqs_serve.jit.head_start import NotCompiled, is_compiling, without_waiting
from eqs_serve.server.scheduling.batch import Batch, Item, score_together
from eqs_serve.server.scheduling.budget import MOST_SECONDS, InlineBudget
from eqs_serve.server.scheduling.pool import Pool, Sequel
from eqs_serve.server.scheduling.queues import (
    Cancellable,
    InlineQueue,
    OverBudget,
    Stages,
    ThreadQueue,
)
from eqs_serve.server.scheduling.shadow import Shadow
from eqs_serve.server.scheduling.shared_jobs import SharedJobs
from eqs_serve.server.settings import ServerSettings
from eqs_serve.server.telemetry.counters import QUEUES

_TURN_SECONDS, _INLINE_SECONDS, _SHORT_SECONDS = 0.0005, MOST_SECONDS, 0.1
_PLAIN_SECONDS = 5.0  # An input that takes longer without machine code waits for it.


class Scheduler:
    def __init__(self, settings: ServerSettings) -> None:
        self._pool = Pool(_INLINE_SECONDS)
        self._budget = InlineBudget()
        self.inline = InlineQueue(settings.max_queue, settings.max_wait, self._pool.empty)
        self.short = ThreadQueue("short", settings.max_queue, settings.max_wait)
        # A queue as long as the deadline would start each step just in time to abandon it.
        self.long = ThreadQueue("long", settings.max_queue, settings.timeout / 4)
        self.device = ThreadQueue("device", settings.max_queue, settings.timeout / 2)
        self._jobs = SharedJobs(self.device)
        self._shadow = Shadow(settings.shadow, self.inline)

    def advance(self, batch: Batch, sequel: Sequel) -> Stages:
        """Take one inline turn, up to the first expensive input. `sequel` must then `collect`."""
        if not batch.needs_device:
            yield from self._gather(batch)
        yield
        self._pool.add(batch, sequel)

    def collect(self, batch: Batch) -> bool:
        """Take the results of a turn that has been scored. True if all is done."""
        turn, batch.turn, now = batch.turn, [], perf_counter()
        waited, batch.since = now - batch.since, now
        for item in turn:
            waited -= item.read_seconds + item.simulate_seconds + item.score_seconds
        for item in turn:
            if isinstance(item.result, InputError):
                batch.results.append(batch.reject(len(batch.results), item.result))
            else:
                self._record(batch, item, waited if waited > 0 else 0.0)
        return len(batch.results) == len(batch.request.inputs)

    async def complete(self, batch: Batch) -> None:
        """Only a request's first input can be turned away: work once begun is not wasted."""
        if is_compiling():
            await self._use_plain_route(batch)
        if batch.needs_device:
            await self._use_device(batch)
        while not self.collect(batch):
            item, batch.expensive = batch.expensive, None
            if item is None:
                await self.inline.run(partial(self._take_turn, batch))
                continue
            with item.keeping_refusal():
                await self._use_threads(item, may_refuse=not batch.results)
            batch.turn = [item]

    def tidy(self) -> list[int]:
        """Return the memory of idle threads. Gives the number waiting in each of `QUEUES`."""
        for queue in (self.short, self.long, self.device):
            queue.tidy_if_idle()
        return [getattr(self, name).num_waiting for name in QUEUES]

    def close(self) -> None:
        for part in (self._jobs, self.short, self.long, self.device, self._shadow):
            part.close()

    def _record(self, batch: Batch, item: Item, waited: float) -> None:
        prediction, loaded, method = item.result, item.loaded, item.options.method
        assert isinstance(prediction, Prediction)
        batch.results.append(prediction)
        times = waited, item.read_seconds, item.simulate_seconds, item.score_seconds
        kernel_circuits = loaded.model.bundle.support_circuits
        loaded.counters.count_prediction(method, prediction, kernel_circuits, times)
        if method == "surrogate" and not is_compiling():
            self._shadow.offer(item, prediction)

    def _take_turn(self, batch: Batch) -> None:
        for _ in self._gather(batch):
            pass
        if waiting := [item for item in batch.turn if item.result is None]:
            score_together(waiting)

    def _gather(self, batch: Batch) -> Stages:
        """Fill the batch's turn with the next cheap inputs, which then only need scoring."""
        loaded, options, inputs = batch.loaded, batch.request.options, batch.request.inputs
        spent, first, batch.turn_seconds = 0.0, len(batch.results), 0.0
        for given in inputs[first : first + loaded.model.batch_size]:
            item = Item(loaded, given, options)
            try:
                seconds = yield from self._try_inline(item)
            except InputError as error:
                item.result, seconds = error.with_traceback(None), 0.0
            if seconds >= _INLINE_SECONDS:
                batch.expensive = item
                return
            batch.turn.append(item)
            batch.turn_seconds += seconds
            spent += item.read_seconds + item.simulate_seconds
            if batch.turn_seconds + seconds > _INLINE_SECONDS or spent > _TURN_SECONDS:
                return

    def _try_inline(self, item: Item) -> Generator[None, None, float]:
        """Simulate a cheap text. Returns about the seconds that are left to spend on the input.

        A row is left as it is, since rows are quicker to encode and to simulate together.
        """
        loaded, model = item.loaded, item.loaded.model
        if isinstance(item.input, InputError):
            raise item.input
        if not model.backend.engine.is_compiled:
            return math.inf
        scoring = loaded.score_seconds[item.options.method]
        if not isinstance(item.input, bytes):
            if self._budget.allows(model.name, loaded.row_seconds + scoring):
                return loaded.row_seconds + scoring
            if loaded.encode_seconds < _INLINE_SECONDS:
                item.read()
            return math.inf
        item.scan(item.input)
        yield
        if item.circuit is None or not self._budget.allows(model.name, item.cost()):
            return math.inf
        item.simulate()
        return scoring

    async def _use_threads(self, item: Item, may_refuse: bool) -> None:
        if item.circuit is None:
            may_refuse &= await self._read_aside(item, may_refuse)
        seconds, is_compiled = item.cost(), item.loaded.model.backend.engine.is_compiled
        if is_compiled and self._budget.allows(item.loaded.model.name, seconds):
            await self.inline.run(item.predict)
        else:
            queue = self.short if seconds < _SHORT_SECONDS else self.long
            await queue.admit(may_refuse).run(item.predict, in_background=is_compiled)

    async def _read_aside(self, item: Item, may_refuse: bool) -> bool:
        """True if it was quick. Only trying tells how long the general reader will take."""
        read = partial(Cancellable, item.read, self.inline)
        try:
            await self.short.admit(may_refuse).run(read(), _SHORT_SECONDS)
        except OverBudget:
            await self.long.admit(may_refuse).run(read())
            return False
        return True

    async def _use_plain_route(self, batch: Batch) -> None:
        """Answer what can be answered without machine code, and wait for that if any is left."""
        inputs, options, results = batch.request.inputs, batch.request.options, batch.results

        def predict(item: Item) -> None:
            with without_waiting(), item.keeping_refusal():
                item.read()
                item.predict()

        with suppress(NotCompiled, OverBudget):
            # The plain route rounds otherwise, which a seed's answers must not show.
            while options.seed is None and len(results) < len(inputs) and is_compiling():
                item = Item(batch.loaded, inputs[len(results)], options)
                step = Cancellable(partial(predict, item), self.inline)
                await self.long.admit(not results).run(step, _PLAIN_SECONDS)
                batch.turn = [item]
                self.collect(batch)
        while len(results) < len(inputs) and is_compiling():
            await asyncio.sleep(0.1)

    async def _use_device(self, batch: Batch) -> None:
        """Every input is checked before a job is paid for, and read again when its job is due."""
        loaded, options, inputs = batch.loaded, batch.request.options, batch.request.inputs
        items = [Item(loaded, given, options) for given in inputs]
        if items:
            self._jobs.admit(items)
        for index, item in enumerate(items):
            with item.keeping_refusal():
                await self._read_aside(item, may_refuse=index == 0)
                loaded.model.check(options, item.circuit)
            item.circuit = None
            if isinstance(item.result, InputError):
                batch.check(index, item.result)
        if waiting := [item for item in items if item.result is None]:
            await self._jobs.score(waiting)
        batch.turn = items
