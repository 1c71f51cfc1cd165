"""Small requests that are in the worker at the same moment, scored together.

Nothing waits for company. The pool is emptied after each cohort of the inline queue, so a request
that comes alone is scored at once, and only those that were queued anyway share the work.
"""

from collections.abc import Callable
from itertools import zip_longest
from time import perf_counter
from typing import Any

from eqs_serve.server.scheduling.batch import Batch, Item, score_together
from eqs_serve.server.scheduling.queues import Stages

Sequel = Callable[[Exception | None], Stages]  # gets what the scoring raised, and raises nothing


class Pool:
    def __init__(self, most_seconds: float) -> None:
        """`most_seconds` bounds the work in the pool, and the time that anything lies there."""
        self._most_seconds = most_seconds
        self._kinds: dict[Any, tuple[list[Item], list[Sequel]]] = {}
        self._seconds = self._opened = 0.0

    def add(self, batch: Batch, sequel: Sequel) -> None:
        """Score the batch's turn, and then go on with `sequel`."""
        if not (waiting := [item for item in batch.turn if item.result is None]):
            _in_step([sequel], None)
            return
        if not self._kinds:
            self._opened = perf_counter()
        items, sequels = self._kinds.setdefault(waiting[0].kind(), ([], []))
        items += waiting
        sequels.append(sequel)
        self._seconds += batch.turn_seconds
        is_due = max(self._seconds, perf_counter() - self._opened) > self._most_seconds
        if is_due or len(items) >= batch.loaded.model.batch_size:
            self.empty()

    def empty(self) -> None:
        kinds, self._kinds, self._seconds = self._kinds, {}, 0.0
        for items, sequels in kinds.values():
            failure = None
            try:
                score_together(items)
            except Exception as error:
                failure = error
            _in_step(sequels, failure)


def _in_step(sequels: list[Sequel], failure: Exception | None) -> None:
    """Stage by stage, as the inline queue runs a cohort."""
    for _ in zip_longest(*[sequel(failure) for sequel in sequels]):
        pass
