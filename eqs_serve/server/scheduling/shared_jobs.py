"""Requests that wait for a device at the same moment share its next jobs."""

import asyncio
import threading
from itertools import chain
from typing import Any

from eqs_serve.server.scheduling.batch import Item, score_together
from eqs_serve.server.scheduling.queues import ThreadQueue


class _Party:
    """The requests that take one place in the queue."""

    task: asyncio.Task[None]

    def __init__(self) -> None:
        self.requests: list[list[Item]] = []
        self.items: list[Item] = []  # of those that were still there when its turn came
        self.cancel = threading.Event()


class SharedJobs:
    def __init__(self, queue: ThreadQueue) -> None:
        self._queue = queue
        self._open: dict[Any, _Party] = {}  # by the kind of their items
        self._parties: set[_Party] = set()  # those too, and the ones that take no more requests

    def admit(self, items: list[Item]) -> _Party | None:
        """The party that has room for them. Without one, the queue must have room."""
        party, room = self._open.get(items[0].kind()), items[0].loaded.model.batch_size - len(items)
        if party is not None and sum(map(len, party.requests)) <= room:
            return party
        self._queue.admit()
        return None

    async def score(self, items: list[Item]) -> None:
        """Give a request's items their results. A job is cancelled once nobody waits for it."""
        kind, party = items[0].kind(), self.admit(items)
        if party is None:
            party = self._open[kind] = _Party()
            self._parties.add(party)
            party.task = asyncio.create_task(self._run(kind, party))
        party.requests.append(items)
        try:
            await asyncio.shield(party.task)
        finally:
            party.requests.remove(items)
            if not party.requests:
                self._close(kind, party)
                self._parties.discard(party)
                party.cancel.set()
                party.task.cancel()

    def close(self) -> None:
        """Call off every job, although requests may still wait."""
        for party in self._parties:
            party.cancel.set()

    async def _run(self, kind: Any, party: _Party) -> None:
        await self._queue.run(
            lambda: score_together(party.items, party.cancel),
            on_start=lambda: self._close(kind, party),
        )

    def _close(self, kind: Any, party: _Party) -> None:
        party.items = party.items or [*chain(*party.requests)]
        if self._open.get(kind) is party:
            del self._open[kind]
