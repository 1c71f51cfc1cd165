"""The contract between a transport and the inference service."""

import asyncio
import itertools
import re
import secrets
from abc import ABC, abstractmethod
from time import perf_counter
from typing import Any

from eqs_serve.inference import Model
from eqs_serve.server.errors import ServiceError
from eqs_serve.server.loaded import LoadedModel
from eqs_serve.server.request import InferenceRequest, Results
from eqs_serve.server.telemetry.counters import NO_METHOD

_REQUEST_ID = re.compile(rb"[\w.:=+/-]{1,128}")
_id_format, _numbers = secrets.token_hex(6).encode() + b"-%x", itertools.count()


class Call(ABC):
    """One request, from its first byte to its answer. Each transport has a subclass.

    Decoding and encoding cost time too, so the service chooses when they run, and on which thread.
    It ends every call with exactly one `reply` or `refuse`, on the event loop.
    """

    # The transport sets these.
    protocol = "http"  # for the log
    target: tuple[str | None, str | None] = None, None  # the model's name, and a version or alias
    is_complete = False  # All of the request has arrived.

    def __init__(self, given_id: bytes = b"") -> None:
        # The service sets these.
        self.loaded: LoadedModel | None = None
        self.work: asyncio.Future[Any] | None = None  # what it waits for, off the event loop
        self.method, self.is_answered, self.is_shed = NO_METHOD, False, False
        self.num_bytes = self.num_inputs = 0
        self.start = perf_counter()
        is_usable = given_id and _REQUEST_ID.fullmatch(given_id)
        self.id = given_id if is_usable else _id_format % next(_numbers)

    def is_compressed(self) -> bool:
        """Whether the bytes that arrived say too little about the cost of decoding them."""
        return False

    def unpack(self) -> int:
        """Join and decompress a large or compressed request. Returns its size after that."""
        return self.num_bytes

    @abstractmethod
    def decode(self, model: Model) -> InferenceRequest:
        """What the client asks of `model`. Long loops call `checkpoint`, here and in `encode`."""

    @abstractmethod
    def encode(self, model: Model, request: InferenceRequest, results: Results) -> Any:
        """The answer, in the form that `reply` takes."""

    @abstractmethod
    def reply(self, answer: Any) -> int:
        """Send an answer. Returns its status, for the log."""

    @abstractmethod
    def refuse(self, error: ServiceError) -> int:
        """Send an error. Returns its status, for the log."""
