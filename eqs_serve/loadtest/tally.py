"""What happened to each request of one run."""

from array import array
from collections import Counter
from collections.abc import Sequence

import orjson

from eqs_serve.loadtest.target import Request


class Tally:
    def __init__(self, requests: Sequence[Request]) -> None:
        self.latencies = array("d")  # of the answered, from when each was due
        self.lateness = array("d")  # of an open loop's requests, from due to handed to the pool
        self.failures: Counter[str] = Counter()
        self.first_error: str | None = None
        # Each input's label or value beside its true label, from the first answer to each body.
        self.answers: dict[int, list[tuple[str | float, str | None]]] = {}
        self.starved = 0  # requests that had to wait for a connection
        self.seconds = self.cpu_seconds = 0.0
        self._requests = requests

    def answered(self, index: int, seconds: float, status: int, body: bytes) -> None:
        if status != 200:
            self.failed(str(status), body)
            return
        try:
            document = orjson.loads(body)
            answers = document.get("predictions", [document])
            found = [a["label"] if "label" in a else float(a["value"]) for a in answers]
        except (ValueError, KeyError, TypeError, AttributeError):
            self.failed("bad answer", body)
            return
        self.latencies.append(seconds)
        if index not in self.answers:
            self.answers[index] = list(zip(found, self._requests[index].labels, strict=False))

    def failed(self, kind: str, detail: bytes | str = "") -> None:
        self.failures[kind] += 1
        if self.first_error is None:
            text = detail if isinstance(detail, str) else _message(detail)
            self.first_error = f"{kind}: {text[:300]}" if text else kind


def _message(body: bytes) -> str:
    try:
        document = orjson.loads(body)
        return str(
            next(a["error"] for a in document.get("predictions", [document]) if "error" in a)
        )
    except (ValueError, TypeError, AttributeError, StopIteration):
        return body[:300].decode(errors="replace")
