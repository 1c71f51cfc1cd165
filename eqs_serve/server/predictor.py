"""From a text to a prediction, each stage in the lane that its cost calls for. Knows no protocol.

    inline  on the event loop: texts that the scanner reads whole, and up to 3 ms of simulation
    short   on a thread: large or compressed bodies, and up to 0.1 s of reading or simulation
    long    on another thread: the rest

A batch takes one place in one lane at a time, item after item, so it holds up nobody.
"""

from dataclasses import replace
from time import perf_counter
from typing import Any

import scipy.linalg  # noqa: F401  Else the reader imports it, and a job could be stopped midway.

from eqs_serve.inference import Options, Prediction
from eqs_serve.limits import Limits
from eqs_serve.qasm import Circuit
from eqs_serve.server import cost, ledger
from eqs_serve.server.lanes import InlineLane, OverBudget, Stoppable, ThreadLane
from eqs_serve.server.served import Served
from eqs_serve.server.settings import ServerSettings
from eqs_serve.server.shadow import Shadow

_INLINE_SECONDS, _SHORT_SECONDS = 0.003, 0.1
_QULACS_SLOWDOWN = 30


class _Job:
    """One circuit on its way. It may move between threads, but is on one at a time."""

    __slots__ = ("circuit", "options", "prediction", "seconds", "served", "state", "text")

    def __init__(self, served: Served, text: bytes, options: Options) -> None:
        self.served, self.text, self.options = served, text, options
        self.circuit: Circuit | None = None
        self.state: Any = None
        self.prediction: Prediction | None = None
        self.seconds = [0.0, 0.0, 0.0]  # to read, to simulate and to score

    def read(self) -> None:
        start = perf_counter()
        self.circuit = self.served.model.read(self.text)
        self.seconds[0] = perf_counter() - start

    def finish(self) -> None:
        assert self.circuit is not None
        model, start = self.served.model, perf_counter()
        self.state = model.prepare(self.circuit)
        middle = perf_counter()
        self.prediction = model.score(self.circuit, self.state, self.options)
        self.seconds[1:] = middle - start, perf_counter() - middle


class Predictor:
    def __init__(self, settings: ServerSettings, limits: Limits) -> None:
        self.inline = InlineLane(settings.max_queue, settings.max_wait)
        self.short = ThreadLane("short", settings.max_queue, settings.max_wait)
        # A queue as long as the deadline would start each job just in time to abandon it.
        self.long = ThreadLane("long", settings.max_queue, settings.timeout / 4)
        self._shadow = Shadow(settings.shadow, self.inline)
        self._is_tuned = settings.backend == "tuned"
        self._inline_limits = replace(
            limits,
            max_bytes=min(limits.max_bytes, cost.INLINE_BYTES),
            max_input_gates=min(limits.max_input_gates, cost.INLINE_GATES),
        )

    async def predict(
        self, served: Served, text: bytes, options: Options, is_first: bool
    ) -> Prediction:
        """Only a request's first circuit can be turned away: work once begun is not wasted."""
        job, start = _Job(served, text, options), perf_counter()
        if is_first:
            self.inline.admit()
        await self.inline.run(lambda: self._try_inline(job))
        if job.prediction is None:
            await self._use_threads(job, is_first)
        prediction, circuit = job.prediction, job.circuit
        assert prediction is not None
        assert circuit is not None
        account, stages = served.account, ledger.STAGE[options.method]
        read, simulate, score = job.seconds
        account.observe(stages["queue"], perf_counter() - start - read - simulate - score)
        account.observe(stages["read"], read)
        account.observe(stages["simulate"], simulate)
        account.observe(stages["score"], score)
        account.count(options.method, prediction, served.model.bundle.support_circuits)
        if options.method == "surrogate":
            self._shadow.offer(served, circuit, job.state, prediction.label)
        return prediction

    def close(self) -> None:
        for part in (self.short, self.long, self._shadow):
            part.close()

    def _try_inline(self, job: _Job) -> None:
        start = perf_counter()
        job.circuit = cost.scan(job.text, self._inline_limits, job.served.model.num_qubits)
        job.seconds[0] = perf_counter() - start
        if job.circuit is not None and self._is_tuned and self._seconds(job) < _INLINE_SECONDS:
            job.finish()

    async def _use_threads(self, job: _Job, may_refuse: bool) -> None:
        def enter(lane: ThreadLane) -> ThreadLane:
            if may_refuse:
                lane.admit()
            return lane

        if job.circuit is None:
            # Nothing tells how long the general reader will take, short of letting it try.
            try:
                await enter(self.short).run(Stoppable(job.read, self.inline), _SHORT_SECONDS)
            except OverBudget:
                await enter(self.long).run(Stoppable(job.read, self.inline))
                may_refuse = False
        seconds = self._seconds(job)
        if self._is_tuned and seconds < _INLINE_SECONDS:
            await self.inline.run(job.finish)
        else:
            await enter(self.short if seconds < _SHORT_SECONDS else self.long).run(job.finish)

    def _seconds(self, job: _Job) -> float:
        assert job.circuit is not None
        simulation = cost.simulation_seconds(job.circuit) * (
            1 if self._is_tuned else _QULACS_SLOWDOWN
        )
        return simulation + job.served.score_seconds[job.options.method]
