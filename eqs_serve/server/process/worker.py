"""One process that answers requests: it loads the models, then listens, then drains."""

import asyncio
import contextlib
import gc
import multiprocessing
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator

from threadpoolctl import threadpool_limits

from eqs_serve.server.http.gateway import Gateway
from eqs_serve.server.process.application import Deployment
from eqs_serve.server.process.event_loop import new_event_loop
from eqs_serve.server.process.transports import open_transports
from eqs_serve.server.telemetry.counters import CounterTable
from eqs_serve.server.telemetry.logs import log

# A prediction gives up the GIL about ten times. While a thread runs Python code, each of them
# costs one switch interval, which is 5 ms by default.
_SWITCH_SECONDS = 1e-4


@contextlib.contextmanager
def catching_stop_signals(received: list[int]) -> Iterator[list[int]]:
    """Add each SIGINT and SIGTERM to `received`, for as long as the block lasts."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                before = signal.signal(number, lambda number, _: received.append(number))
                stack.callback(signal.signal, number, before)
        yield received


def run_worker(
    deployment: Deployment, table: CounterTable, listener: socket.socket, ready: Callable[[], None]
) -> None:
    """Serve until a signal, and then drain. A further SIGINT cuts that short."""
    sys.setswitchinterval(_SWITCH_SECONDS)
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        with threadpool_limits(1):
            gateway = runner.run(deployment.start(table))
        # Again, for any BLAS that loading brought in. Freezing keeps the libraries' objects
        # out of every later collection, each of which would stall all requests.
        with threadpool_limits(1), contextlib.closing(gateway.service):
            gc.freeze()
            with catching_stop_signals([]) as signals:
                runner.run(_serve(gateway, listener, deployment.grpc_address, ready, signals))


async def _serve(
    gateway: Gateway,
    listener: socket.socket,
    grpc_address: str | None,
    ready: Callable[[], None],
    signals: list[int],
) -> None:
    settings = gateway.service.settings
    parent = multiprocessing.parent_process() if settings.workers > 1 else None
    transports = open_transports(gateway, listener, grpc_address)

    async def drain() -> None:
        log("draining")
        gateway.service.drain()
        await asyncio.sleep(settings.drain)
        with contextlib.suppress(TimeoutError):
            stops = asyncio.gather(*(transport.stop() for transport in transports))
            await asyncio.wait_for(stops, settings.timeout + 2)

    for transport in transports:
        await transport.start()
    with catching_stop_signals(signals):  # Again, as uvicorn has just set handlers of its own.
        ready()
        while not signals and (parent is None or parent.is_alive()):
            await asyncio.sleep(0.1)
        draining = asyncio.create_task(drain())
        while not draining.done() and signal.SIGINT not in signals[1:]:
            await asyncio.wait([draining], timeout=0.1)
