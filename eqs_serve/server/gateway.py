"""The outermost ASGI application: request ids, keys, and the two routes that predict.

A small prediction takes less time than FastAPI's routing and middleware, so those two routes are
answered here. Every other request goes on to FastAPI.
"""

import asyncio
import itertools
import re
import secrets
from collections.abc import Callable
from copy import copy
from time import perf_counter
from typing import Any

import msgpack
import orjson
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from eqs_serve.errors import InputError, quote
from eqs_serve.inference import Prediction
from eqs_serve.limits import Limits
from eqs_serve.server import bodies, failures, ledger, v1, v2
from eqs_serve.server.access import OPEN_PATHS, ApiKeys
from eqs_serve.server.connection import REPLY, Reply
from eqs_serve.server.cost import INLINE_BYTES
from eqs_serve.server.failures import HttpError
from eqs_serve.server.inquiry import Inquiry
from eqs_serve.server.lanes import OVERLOADED, Stoppable
from eqs_serve.server.logs import describe_bug, log
from eqs_serve.server.predictor import Predictor
from eqs_serve.server.registry import Registry
from eqs_serve.server.served import Served
from eqs_serve.server.settings import ServerSettings

_MODEL = r"/models/([^/]+)(?:/versions/([^/]+))?"
_V1_ROUTE, _V2_ROUTE = re.compile(rf"(?:/v1{_MODEL})?/predict"), re.compile(rf"/v2{_MODEL}/infer")
_REQUEST_ID = re.compile(rb"[\w.:=+/-]{1,128}")
_JSON = b"content-type: application/json\r\nx-request-id: %b\r\n"
_MSGPACK = b"content-type: application/msgpack\r\nx-request-id: %b\r\n"
_SHED_BODY = orjson.dumps({"error": OVERLOADED})


class _Exchange:
    """One request, and what is known of it so far."""

    served: Served | None = None
    method = ledger.NO_METHOD
    num_bytes = 0  # of its body that are held in memory
    num_circuits = 0
    is_uploading = False
    cut_short: HttpError | None = None  # why its task was cancelled

    def __init__(self, scope: Scope, receive: Receive) -> None:
        self.scope, self.receive, self.start = scope, receive, perf_counter()
        self.reply: Reply = scope.pop(REPLY)  # Left in, it would form a reference cycle.
        self.headers: dict[bytes, bytes] = dict(scope["headers"])
        self.id = _request_id(self.headers)


_id_format, _numbers = secrets.token_hex(6).encode() + b"-%x", itertools.count()


def _request_id(headers: dict[bytes, bytes]) -> bytes:
    given = headers.get(b"x-request-id")
    return given if given and _REQUEST_ID.fullmatch(given) else _id_format % next(_numbers)


class Gateway:
    def __init__(
        self,
        rest: ASGIApp,
        registry: Registry,
        predictor: Predictor,
        keys: ApiKeys,
        general: ledger.Account,
        settings: ServerSettings,
        limits: Limits,
    ) -> None:
        self._rest, self._registry, self._predictor, self._keys = rest, registry, predictor, keys
        self._general, self._settings, self._limits = general, settings, limits
        self._num_bytes = 0
        self._active: dict[_Exchange, Any] = {}  # with the task of each

    def shed(self, url: bytes, headers: list[tuple[bytes, bytes]]) -> tuple[bytes, bytes] | None:
        """Refuse a prediction from its head alone, if the inline lane is full. It is not logged."""
        if not self._predictor.inline.is_full():
            return None
        path = url.partition(b"?")[0].decode("latin-1")
        if not (route := _V1_ROUTE.fullmatch(path) or _V2_ROUTE.fullmatch(path)):
            return None
        try:
            listing = self._registry.listing(route[1])
        except failures.NotFound:
            return None
        account = listing.loaded.get(route[2], listing.default).account
        account.cells[ledger.ERRORS[ledger.NO_METHOD]["overloaded"]] += 1
        return _JSON % _request_id(dict(headers)) + failures.RETRY_AFTER, _SHED_BODY

    async def enforce_deadlines(self) -> None:
        """End requests that are late or whose client has left. A timer for each would cost more."""
        timeout = self._settings.timeout
        late = f"within {timeout:g} s (--timeout)"
        while True:
            await asyncio.sleep(min(timeout / 10, 0.05))
            too_early = perf_counter() - timeout
            for exchange, task in self._active.items():
                if exchange.reply.is_unwanted():
                    exchange.cut_short = failures.Abandoned()
                elif exchange.start > too_early:
                    continue
                elif exchange.is_uploading:
                    exchange.cut_short = failures.SlowUpload(f"the body did not arrive {late}")
                else:
                    exchange.cut_short = failures.PastDeadline(f"the request was not done {late}")
                task.cancel()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        exchange = _Exchange(scope, receive)
        path = scope["path"]
        try:
            if self._keys.required and path not in OPEN_PATHS:
                self._keys.check(exchange.headers)
            if route := _V1_ROUTE.fullmatch(path):
                await self._answer(exchange, v1, *route.groups())
            elif route := _V2_ROUTE.fullmatch(path):
                await self._answer(exchange, v2, *route.groups())
            else:
                await self._pass_on(exchange, send)
        except HttpError as error:
            await self._fail(exchange, error)
        except InputError as error:
            await self._fail(exchange, HttpError(str(error)))
        except MemoryError:
            await self._fail(exchange, failures.Overloaded("the server is out of memory"))
        except Exception as error:
            log("bug", "error", request_id=exchange.id.decode(), **describe_bug(error))
            message = f"internal error: see request {exchange.id.decode()} in the server's log"
            await self._fail(exchange, failures.Internal(message))

    async def _pass_on(self, exchange: _Exchange, send: Send) -> None:
        messages: list[Message] = []

        async def collect(message: Message) -> None:
            messages.append(message)

        # Held back, so that an exception becomes our own answer rather than Starlette's.
        await self._rest(exchange.scope, exchange.receive, collect)
        messages[0]["headers"] = [*messages[0]["headers"], (b"x-request-id", exchange.id)]
        for message in messages:
            await send(message)

    async def _answer(
        self, exchange: _Exchange, protocol: Any, name: str | None, version: str | None
    ) -> None:
        if exchange.scope["method"] != "POST":
            raise failures.PostOnly(f"this route takes POST, not {exchange.scope['method']}")
        self._active[exchange] = asyncio.current_task()
        try:
            served = exchange.served = await self._registry.find(name, version)
            self._predictor.inline.admit()
            inquiry = await self._decode(exchange, protocol, await self._upload(exchange))
            results = await self._predict(exchange, served, inquiry)
        except asyncio.CancelledError:
            if exchange.cut_short is None:
                raise
            raise copy(exchange.cut_short) from None  # The original would form a reference cycle.
        finally:
            self._num_bytes -= exchange.num_bytes
            del self._active[exchange]
        document = protocol.encode(served.model, inquiry, results)
        if protocol is v1 and b"msgpack" in exchange.headers.get(b"accept", b""):
            await exchange.reply.send(200, _MSGPACK % exchange.id, msgpack.packb(document))
        else:
            await exchange.reply.send(200, _JSON % exchange.id, orjson.dumps(document))
        served.account.observe(ledger.LATENCY[exchange.method], perf_counter() - exchange.start)
        if self._settings.access_log:
            _log_request(exchange, 200)

    async def _upload(self, exchange: _Exchange) -> bytes:
        if int(exchange.headers.get(b"content-length", 0)) > self._limits.max_bytes:
            raise bodies.too_large(self._limits)
        chunks, exchange.is_uploading = [], True
        while exchange.is_uploading:
            message = await exchange.receive()
            if message["type"] != "http.request":
                raise failures.Abandoned
            chunks.append(message["body"])
            if exchange.num_bytes + len(chunks[-1]) > self._limits.max_bytes:
                raise bodies.too_large(self._limits)
            self._hold(exchange, len(chunks[-1]))
            exchange.is_uploading = message["more_body"]
        return b"".join(chunks)

    def _hold(self, exchange: _Exchange, num_bytes: int) -> None:
        """Small requests are never refused for the memory that large ones take."""
        exchange.num_bytes += num_bytes
        self._num_bytes += num_bytes
        is_over = self._num_bytes > max(self._settings.max_buffered, exchange.num_bytes)
        if is_over and exchange.num_bytes > INLINE_BYTES:
            raise failures.Overloaded("the server holds too many large requests: try again shortly")

    async def _decode(self, exchange: _Exchange, protocol: Any, body: bytes) -> Inquiry:
        start, limits, lane = perf_counter(), self._limits, self._predictor.short
        encoding = exchange.headers.get(b"content-encoding", b"").lower()
        if bodies.is_compressed(body, encoding):
            lane.admit()
            body = await lane.run(lambda: bodies.decompress(body, encoding, limits))
            self._hold(exchange, len(body))
        arguments = body, exchange.headers, exchange.scope["query_string"], limits
        decode: Callable[..., Inquiry] = protocol.decode
        if len(body) <= INLINE_BYTES:
            inquiry = decode(*arguments)
        else:
            lane.admit()
            inquiry = await lane.run(Stoppable(lambda: decode(*arguments), self._predictor.inline))
        exchange.method, exchange.num_circuits = inquiry.options.method, len(inquiry.texts)
        assert exchange.served is not None
        stage = ledger.STAGE[exchange.method]["decode"]
        exchange.served.account.observe(stage, perf_counter() - start)
        return inquiry

    async def _predict(
        self, exchange: _Exchange, served: Served, inquiry: Inquiry
    ) -> list[Prediction | InputError]:
        options = inquiry.options
        if options.method not in served.score_seconds:
            name = quote(served.model.name)
            raise InputError(f"model {name} was built with --no-baseline: it has no kernel method")
        results: list[Prediction | InputError] = []
        for index, text in enumerate(inquiry.texts):
            try:
                if isinstance(text, InputError):
                    raise text
                results.append(await self._predictor.predict(served, text, options, index == 0))
            except InputError as error:
                if not inquiry.is_batch:
                    raise
                if inquiry.all_or_nothing:
                    raise InputError(f"qasm[{index}]: {error}") from None
                served.account.cells[ledger.ERRORS[options.method]["bad_input"]] += 1
                results.append(InputError(str(error)))  # without the stack, which holds the text
        return results

    async def _fail(self, exchange: _Exchange, error: HttpError) -> None:
        account = exchange.served.account if exchange.served else self._general
        account.cells[ledger.ERRORS[exchange.method][error.reason]] += 1
        body = orjson.dumps({"error": str(error)})
        await exchange.reply.send(error.status, _JSON % exchange.id + error.headers, body)
        _log_request(exchange, error.status, reason=error.reason)


def _log_request(exchange: _Exchange, status: int, **details: str) -> None:
    model = exchange.served.model if exchange.served else None
    log(
        "request",
        "info" if status < 500 else "warning",
        request_id=exchange.id.decode(),
        status=status,
        model=model and model.name,
        version=model and model.version,
        method=exchange.method,
        circuits=exchange.num_circuits,
        ms=round(1e3 * (perf_counter() - exchange.start), 3),
        **details,
    )
