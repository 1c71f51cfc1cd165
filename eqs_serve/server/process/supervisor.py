"""Starting the server: one worker in this process, or several that it keeps alive."""

import contextlib
import errno
import multiprocessing
import os
import socket
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from eqs_serve.cancellation import exiting_on_sigterm
from eqs_serve.errors import EqsError, InputError
from eqs_serve.inference import DeviceSettings
from eqs_serve.inference.backends.devices.device import DEFAULT_DEVICE_SETTINGS
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.server.access import tls_context
from eqs_serve.server.process.application import Deployment
from eqs_serve.server.process.worker import catching_stop_signals, run_worker
from eqs_serve.server.settings import ServerSettings
from eqs_serve.server.telemetry import logs
from eqs_serve.server.telemetry.counters import CounterTable, allocate
from eqs_serve.server.telemetry.logs import log

_RESTART_SECONDS = 1.0  # A worker that keeps dying is started no more often than this.
_SPARE_SECONDS = 10.0  # for a stopping worker to close its connections and cancel a device's job


@exiting_on_sigterm()
def serve(
    settings: ServerSettings,
    limits: Limits = DEFAULT_LIMITS,
    on_ready: Callable[[str], None] | None = None,
    *,
    device: Any = None,
    device_settings: DeviceSettings = DEFAULT_DEVICE_SETTINGS,
) -> None:
    """Serve until SIGTERM or SIGINT, and return once every accepted request is answered.

    Args:
        settings: What to serve, where, and with how many workers.
        limits: The bounds on each request.
        on_ready: Called with the base URL once every worker listens.
        device: A live `Device`, `SamplerV2` or `BackendV2`, in place of `settings.backend`.
        device_settings: How jobs are sent to a device.

    Raises:
        EqsError: If the folder, the keys, the certificate, the port or the back end is unusable.

    >>> from signal import SIGTERM, raise_signal
    >>> def stop(url):
    ...     print(url.rpartition(":")[0])
    ...     raise_signal(SIGTERM)
    >>> serve(ServerSettings("models", port=0, only="digits"), on_ready=stop)
    http://127.0.0.1
    """
    if device is not None and settings.workers > 1:
        raise InputError(
            "a live device cannot be handed to several workers: serve with one, or give "
            "backend='MODULE:FUNCTION' for each to open its own"
        )
    deployment = Deployment(settings, limits, device, device_settings)
    tls_context(settings)  # Fail now, in one message, rather than in every worker.
    _allow_many_connections()
    with (
        _bind(settings.host, settings.port, "--port") as listener,
        _reserving_grpc_port(settings) as grpc_port,
        logs.writing(),
    ):
        host, port = listener.getsockname()[:2]
        reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        url, also = f"{'https' if settings.tls_cert else 'http'}://{_address(reachable, port)}", {}
        if grpc_port:
            deployment.grpc_address = _address(host, grpc_port)
            also["grpc"] = _address(reachable, grpc_port)

        def announce() -> None:
            log("listening", url=url, workers=settings.workers, **also)
            if on_ready:
                on_ready(url)

        if settings.workers == 1:
            run_worker(deployment, CounterTable(allocate(1), 0), listener, announce)
        else:
            _supervise(deployment, listener, announce)
        log("stopped")


def _bind(host: str, port: int, flag: str) -> socket.socket:
    """Take the port, but do not listen: a bare TCP probe must fail until the models are warm."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    # With the protocol named, asyncio turns Nagle's algorithm off on accepted connections.
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        if os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
    except (OSError, TypeError) as error:
        listener.close()
        cause = getattr(error, "strerror", None) or str(error)
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            cause = f"the port is in use; stop the other program, or choose another with {flag}"
        raise EqsError(f"cannot listen on {host}:{port}: {cause}") from None
    return listener


@contextlib.contextmanager
def _reserving_grpc_port(settings: ServerSettings) -> Iterator[int | None]:
    """gRPC takes no socket, so each worker binds the port again. This first bind finds it free."""
    if settings.grpc_port is None:
        yield None
        return
    import eqs_serve.server.protocols.stubs  # noqa: F401  Without the extra, fail now.

    with _bind(settings.host, settings.grpc_port, "--grpc-port") as reserved:
        port = reserved.getsockname()[1]
        if sys.platform != "linux":  # Only there may the workers bind while it is held.
            reserved.close()
        yield port


def _address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _allow_many_connections() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 1 << 16 if hard == resource.RLIM_INFINITY else min(hard, 1 << 16)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def _supervise(deployment: Deployment, listener: socket.socket, ready: Callable[[], None]) -> None:
    settings, context = deployment.settings, multiprocessing.get_context("spawn")
    memory, is_ready = allocate(settings.workers), context.RawArray("b", settings.workers)
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"  # The workers' libraries then start no pools at all.

    def start(index: int) -> tuple[Any, float]:
        process = context.Process(target=_run, args=(deployment, memory, listener, is_ready, index))
        process.start()
        return process, time.monotonic()

    workers: list[tuple[Any, float]] = []
    with catching_stop_signals([]) as signals, contextlib.ExitStack() as stack:
        stack.callback(_stop, workers, settings.drain + settings.timeout + _SPARE_SECONDS)
        stack.callback(listener.close)
        workers.extend(map(start, range(settings.workers)))
        is_announced = False
        while not signals:
            for index, (process, started) in enumerate(workers):
                if process.is_alive() or time.monotonic() < started + _RESTART_SECONDS:
                    continue
                if not is_ready[index]:
                    raise EqsError(f"a worker ended with status {process.exitcode} as it started")
                log("worker_died", "error", worker=process.pid, status=process.exitcode)
                workers[index] = start(index)
            if not is_announced and all(is_ready):
                is_announced = True
                ready()
            time.sleep(0.05)


def _stop(workers: list[tuple[Any, float]], seconds: float) -> None:
    for process, _ in workers:
        process.terminate()
    deadline = time.monotonic() + seconds
    for process, _ in workers:
        process.join(max(deadline - time.monotonic(), 0))
        process.kill()
        process.join()


def _run(deployment: Deployment, memory: Any, listener: Any, is_ready: Any, index: int) -> None:
    report = partial(is_ready.__setitem__, index, True)
    with logs.writing(), contextlib.suppress(KeyboardInterrupt):
        try:
            run_worker(deployment, CounterTable(memory, index), listener, report)
        except EqsError as error:
            log("no_backend", "error", reason=str(error))
            raise SystemExit(1) from None
