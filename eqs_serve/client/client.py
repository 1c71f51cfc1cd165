"""The public face of the client."""

from collections.abc import Iterable
from typing import Any, Self

from eqs_serve.client.connection import Connection
from eqs_serve.client.remote import RemoteModel
from eqs_serve.encoders import Row
from eqs_serve.encoders.inputs import check_many, check_one
from eqs_serve.errors import InputError
from eqs_serve.inference.prediction import Options, Prediction


class Client:
    """A server's models, with the answers and errors of loaded ones. Threads may share a client.

    Args:
        url: The server's, with its ``--root-path`` if it has one.
        api_key: One of the server's keys, if it needs one.
        retry_seconds: For how long a request is repeated that gets 503 or 429 with
            ``Retry-After``. No other is repeated, as it may have started a device's job.
        options: For ``httpx.Client``, such as ``verify`` or ``timeout``. By default, a request
            waits for as long as the server allows.

    >>> with Client("http://127.0.0.1:8000") as client:
    ...     client.predict("digits", "qreg q[6]; h q;").circuits  # doctest: +SKIP
    10
    """

    def __init__(
        self, url: str, api_key: str | None = None, *, retry_seconds: float = 30, **options: Any
    ) -> None:
        self._connection = Connection(url, api_key, retry_seconds, options)

    def predict(
        self,
        model: str,
        qasm: str | bytes | None = None,
        *,
        features: Row | None = None,
        shots: int | None = None,
        seed: int | None = None,
        method: str = "surrogate",
        confidence: float | None = None,
        standard_error: float | None = None,
    ) -> Prediction:
        """As `Model.predict`, for the `model` ``NAME``, ``NAME@VERSION`` or ``NAME@ALIAS``.

        Raises:
            InputError: The input or an option cannot be used.
            BundleError: The server has no such model or version.
            DeviceError: A job failed.
            ServerError: No answer came.
        """
        options = Options(shots, seed, method, confidence, standard_error)
        check_one(qasm, features)
        remote = RemoteModel(self._connection, model, options)
        answer = remote.predict(qasm if features is None else features, features is not None)
        if isinstance(answer, InputError):
            raise answer
        return answer

    def predict_batch(
        self,
        model: str,
        inputs: Iterable[str | bytes | Row],
        *,
        shots: int | None = None,
        seed: int | None = None,
        method: str = "surrogate",
        confidence: float | None = None,
        standard_error: float | None = None,
    ) -> list[Prediction | InputError]:
        """As `Model.predict_batch`. One version answers, in as many requests as that takes."""
        check_many(inputs)
        options = Options(shots, seed, method, confidence, standard_error)
        return RemoteModel(self._connection, model, options).predict_batch(inputs)

    def close(self) -> None:
        """Close the connections, as the end of a ``with`` block does."""
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
