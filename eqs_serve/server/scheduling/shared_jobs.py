"""Requests that wait for a device at the same moment share its next jobs."""

import asyncio
import threading
from functools import partial
from itertools import chain
from time import perf_counter
from typing import Any

from eqs_serve.server.errors import OVERLOADED, Overloaded
from eqs_serve.server.scheduling.items import Item, score_together
from eqs_serve.server.scheduling.lanes import ThreadLane


class _Party:
    """The requests that take one place in the lane."""

    work: asyncio.Future[None]

    def __init__(self, kind: Any) -> None:
        self.kind, self.cancel = kind, threading.Event()
        self.requests: list[list[Item]] = []
        self.has_begun = False


class SharedJobs:
    def __init__(self, lane: ThreadLane, seconds: float) -> None:
        """`seconds` is the price of a party until one has been timed."""
        self._lane, self._seconds = lane, seconds
        self._parties: list[_Party] = []
        self._lock = threading.Lock()  # for joining a party that may be beginning

    async def score(self, items: list[Item]) -> None:
        """Give a request's items their results. A job is cancelled once nobody waits for it."""
        if not items:
            return
        with self._lock:
            party = self._party_for(items)
            party.requests.append(items)
        try:
            await asyncio.shield(party.work)
        finally:
            with self._lock:
                party.requests.remove(items)
            if not party.requests:
                self._parties.remove(party)
                party.cancel.set()
                party.work.cancel()

    def close(self) -> None:
        """Call off every job, although requests may still wait."""
        for party in self._parties:
            party.cancel.set()

    def _party_for(self, items: list[Item]) -> _Party:
        kind, room = items[0].kind(), items[0].loaded.model.batch_size - len(items)
        for party in self._parties:
            if party.kind == kind and not party.has_begun and sum(map(len, party.requests)) <= room:
                return party
        if self._lane.is_full():
            raise Overloaded(OVERLOADED)
        self._parties.append(party := _Party(kind))
        party.work = self._lane.submit(partial(self._run, party), self._seconds)
        return party

    def _run(self, party: _Party) -> None:
        with self._lock:
            party.has_begun, items = True, [*chain(*party.requests)]
        if items:
            start = perf_counter()
            score_together(items, party.cancel)
            self._seconds = (self._seconds + perf_counter() - start) / 2
