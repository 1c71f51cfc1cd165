"""Chunks to records, in order, with only a few chunks under way: on all cores, or on a cluster."""

import contextlib
import functools
import multiprocessing
import os
import signal
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import chain
from typing import Any

from eqs_serve.batch.chunks import Chunk, Predictor, Record, one_blas_thread
from eqs_serve.batch.cluster import share, wait
from eqs_serve.errors import ClusterError, EqsError, summarize
from eqs_serve.sources.reader import Item

SOLO_SECONDS = 1.0  # Work that ends sooner is not worth starting processes for.
_predictor: Predictor  # in a worker process
_keep_to_one_blas_thread = functools.cache(one_blas_thread)


def on_cores(
    predictor: Predictor, items: Iterator[Item], jobs: int | None
) -> Generator[list[Record]]:
    """Processes, since much of a small prediction is Python. This one works until they are up."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # A device takes one job at a time, and Aer uses every core by itself.
    jobs = 1 if predictor.model().backend.has_jobs else jobs or cores or 1
    chunks, start = predictor.chunks(items), None
    for chunk in chunks:
        if jobs > 1 and start and time.monotonic() - start > SOLO_SECONDS:
            yield from _in_pool(predictor, chain([chunk], chunks), jobs)
            return
        yield predictor.run(chunk)
        start = start or time.monotonic()  # The first chunk also loads compiled code.


def _in_pool(predictor: Predictor, chunks: Iterator[Chunk], jobs: int) -> Iterator[list[Record]]:
    pool = ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), _start_worker, (predictor,)
    )
    under_way: deque[Future[list[Record]]] = deque()
    others, is_used = set(multiprocessing.active_children()), False
    try:
        with _blocking_ctrl_c():
            ready = [pool.submit(_run, Chunk([])) for _ in range(jobs)]
        for chunk in chunks:
            if not any(future.done() for future in ready):
                yield predictor.run(chunk)
                continue
            is_used = True
            under_way.append(pool.submit(_run, chunk))
            if len(under_way) > 2 * jobs:
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()
    except BrokenProcessPool:
        raise EqsError("a worker process died: if memory ran out, lower --jobs") from None
    finally:
        for process in () if is_used else set(multiprocessing.active_children()) - others:
            process.kill()  # It is still starting, and nothing is gained by waiting for that.
        pool.shutdown(cancel_futures=is_used)


@contextlib.contextmanager
def _blocking_ctrl_c() -> Iterator[None]:
    """Workers inherit the mask, so that Ctrl-C reaches only this process even while they start."""
    with contextlib.ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def _start_worker(predictor: Predictor) -> None:
    global _predictor
    _predictor = predictor
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A killed parent cannot stop its pool."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def on_cluster(
    predictor: Predictor, items: Iterator[Item], client: Any, notify: Callable[[str], None]
) -> Generator[list[Record]]:
    """The scheduler keeps each chunk until it is answered, and gives a dead worker's to another."""
    shared, group = share(client, predictor), f"predict-{uuid.uuid4().hex}"
    under_way: deque[Any] = deque()

    def oldest() -> list[Record]:
        try:
            return list(wait(client, under_way.popleft(), notify))
        except (ImportError, RuntimeError) as error:  # as when the scheduler lacks the package
            raise ClusterError(f"the cluster cannot run the work: {summarize(error)}") from error

    window, next_look = 0, 0.0
    for index, chunk in enumerate(predictor.chunks(items)):
        if time.monotonic() >= next_look:
            # With over two tasks a thread, Dask spreads them, whichever worker has the model.
            window, next_look = 4 * max(sum(client.nthreads().values()), 2), time.monotonic() + 1
        key = (group, index)
        under_way.append(client.submit(_run, chunk, shared, key=key, priority=-index))
        while len(under_way) > window or (under_way and under_way[0].done()):
            yield oldest()
    while under_way:
        yield oldest()


def _run(chunk: Chunk, predictor: Predictor | None = None) -> list[Record]:
    _keep_to_one_blas_thread()
    return (predictor or _predictor).run(chunk)
