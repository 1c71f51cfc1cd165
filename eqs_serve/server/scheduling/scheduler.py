"""From inputs to predictions, each stage in the queue that its cost calls for. Knows no protocol.

    inline  on the event loop: rows, texts that the scanner reads whole, and 3 ms of simulation
    short   on a thread: large or compressed bodies, and up to 0.1 s of reading or simulation
    long    on another thread: the rest
    device  on a third: a device's jobs, for one request at a time

A batch takes one place in one queue at a time, for a few items, so it holds up nobody.
"""

import asyncio
import threading
from contextlib import suppress
from functools import partial
from time import perf_counter

import scipy.linalg  # noqa: F401  Else the reader imports it, at some request's cost.

from eqs_serve.errors import InputError
from eqs_serve.jit.head_start import NotCompiled, is_compiling, without_waiting
from eqs_serve.qasm import scan_qasm
from eqs_serve.server.request import Results
from eqs_serve.server.scheduling.batch import Batch, Item
from eqs_serve.server.scheduling.queues import Cancellable, InlineQueue, OverBudget, ThreadQueue
from eqs_serve.server.scheduling.shadow import Shadow
from eqs_serve.server.settings import ServerSettings
from eqs_serve.server.telemetry.counters import QUEUES

_TURN_SECONDS, _INLINE_SECONDS, _SHORT_SECONDS = 0.0005, 0.003, 0.1
_PLAIN_SECONDS = 5.0  # An input that takes longer without machine code waits for it.


class Scheduler:
    def __init__(self, settings: ServerSettings) -> None:
        self.inline = InlineQueue(settings.max_queue, settings.max_wait)
        self.short = ThreadQueue("short", settings.max_queue, settings.max_wait)
        # A queue as long as the deadline would start each step just in time to abandon it.
        self.long = ThreadQueue("long", settings.max_queue, settings.timeout / 4)
        self.device = ThreadQueue("device", settings.max_queue, settings.timeout / 2)
        self._shadow = Shadow(settings.shadow, self.inline)

    def advance(self, batch: Batch) -> bool:
        """Take one inline turn, up to the first expensive input. True if all is done."""
        if batch.needs_device:
            return False
        inputs, results, end = batch.request.inputs, batch.results, perf_counter() + _TURN_SECONDS
        while len(results) < len(inputs):
            item = Item(batch.loaded, inputs[len(results)], batch.request.options)
            try:
                self._try_inline(item)
            except InputError as error:
                results.append(batch.reject(len(results), error))
            else:
                if item.prediction is None:
                    batch.expensive = item
                    break
                self._record(batch, item)
            if perf_counter() > end:
                break
        return len(results) == len(inputs)

    async def complete(self, batch: Batch) -> None:
        """Only a request's first input can be turned away: work once begun is not wasted."""
        if is_compiling():
            await self._use_plain_route(batch)
        if batch.needs_device:
            await self._use_device(batch)
        while len(batch.results) < len(batch.request.inputs):
            item, batch.expensive = batch.expensive, None
            if item is None:
                await self.inline.run(partial(self.advance, batch))
                continue
            try:
                await self._use_threads(item, may_refuse=not batch.results)
            except InputError as error:
                batch.results.append(batch.reject(len(batch.results), error))
            else:
                self._record(batch, item)

    def tidy(self) -> list[int]:
        """Return the memory of idle threads. Gives the number waiting in each of `QUEUES`."""
        for queue in (self.short, self.long, self.device):
            queue.tidy_if_idle()
        return [getattr(self, name).num_waiting for name in QUEUES]

    def close(self) -> None:
        for part in (self.short, self.long, self.device, self._shadow):
            part.close()

    def _record(self, batch: Batch, item: Item) -> None:
        prediction, loaded, method = item.prediction, item.loaded, item.options.method
        assert prediction is not None
        batch.results.append(prediction)
        since, batch.since = batch.since, perf_counter()
        times = max(batch.since - since - sum(item.seconds), 0), *item.seconds
        kernel_circuits = loaded.model.bundle.support_circuits
        loaded.counters.count_prediction(method, prediction, kernel_circuits, times)
        if method == "surrogate" and not is_compiling():
            self._shadow.offer(item, prediction)

    def _try_inline(self, item: Item) -> None:
        model, engine = item.loaded.model, item.loaded.model.backend.engine
        if isinstance(item.input, bytes):
            start = perf_counter()
            item.circuit = scan_qasm(
                item.input,
                item.loaded.inline_limits,
                num_qubits=model.num_qubits,
                register=model.register,
            )
            item.seconds[0] = perf_counter() - start
        elif item.loaded.encode_seconds < _INLINE_SECONDS or isinstance(item.input, InputError):
            item.read()
        if item.circuit is not None and engine.is_compiled and item.cost() < _INLINE_SECONDS:
            item.predict()

    async def _use_threads(self, item: Item, may_refuse: bool) -> None:
        if item.circuit is None:
            may_refuse &= await self._read_aside(item, may_refuse)
        seconds, is_compiled = item.cost(), item.loaded.model.backend.engine.is_compiled
        if is_compiled and seconds < _INLINE_SECONDS:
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
            with without_waiting():
                item.read()
                item.predict()

        with suppress(NotCompiled, OverBudget):
            # The plain route rounds otherwise, which a seed's answers must not show.
            while options.seed is None and len(results) < len(inputs) and is_compiling():
                item = Item(batch.loaded, inputs[len(results)], options)
                step = Cancellable(partial(predict, item), self.inline)
                try:
                    await self.long.admit(not results).run(step, _PLAIN_SECONDS)
                except InputError as error:
                    results.append(batch.reject(len(results), error))
                else:
                    self._record(batch, item)
        while len(results) < len(inputs) and is_compiling():
            await asyncio.sleep(0.1)

    async def _use_device(self, batch: Batch) -> None:
        """Every input is checked before a job is paid for, and read again when its job is due."""
        loaded, options, inputs = batch.loaded, batch.request.options, batch.request.inputs
        self.device.admit()
        for index, given in enumerate(inputs):
            item = Item(loaded, given, options)
            try:
                await self._read_aside(item, may_refuse=index == 0)
                loaded.model.check(options, item.circuit)
            except InputError as error:
                inputs[index] = batch.reject(index, error)
        circuits, cancel = map(loaded.model.try_circuit_of, inputs), threading.Event()

        def run_jobs() -> tuple[Results, float]:
            start = perf_counter()
            return loaded.model.score_batch(circuits, options, cancel), perf_counter() - start

        try:
            results, seconds = await self.device.admit().run(run_jobs)
        finally:
            cancel.set()
        for given, result in zip(inputs, results, strict=True):
            if isinstance(result, InputError):
                batch.results.append(result)
            else:
                item = Item(loaded, given, options)
                item.prediction, item.seconds[2] = result, seconds / len(inputs)
                self._record(batch, item)
