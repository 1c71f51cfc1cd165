"""What an operator can set. Each field is a flag of `eqs serve`."""

# `setting` returns a `field`, not a shared default.
# ruff: noqa: RUF009

import re
from dataclasses import dataclass
from pathlib import Path

from eqs_serve.bundle.store import check_name
from eqs_serve.errors import InputError, quote
from eqs_serve.inference.backends.names import BACKEND_NAMES, NOISE, check_backend, check_noise
from eqs_serve.settings import check_settings, setting

_ROOT_PATH = re.compile(r"(/(?!\.+(/|$))[\w.~-]+)*", re.ASCII)
_ORIGIN = re.compile(r"[a-z][a-z0-9+.-]*://([\w.-]+|\[[0-9a-f:]+\])(:[0-9]+)?", re.ASCII)


@dataclass(frozen=True, slots=True)
class ServerSettings:
    """What to serve, and within which bounds.

    Args:
        models: The folder of models, or one model's, or one version's. Each further field is
            described where it is declared, and by `eqs serve --help`, under the flag of its name.

    Raises:
        InputError: If a value is out of its range.

    >>> ServerSettings("models", port=9000, workers=2).timeout
    60.0
    """

    models: Path = setting(
        Path("models"), "the folder of models, or one model's, or one version's", kind=Path
    )
    host: str = setting("127.0.0.1", "the address to listen on")
    port: int = setting(8000, "the port; 0 picks a free one", low=0, high=65535)
    workers: int = setting(1, "processes that answer requests; one a core", low=1, high=256)
    backend: str = setting("tuned", f"where circuits run: {BACKEND_NAMES}")
    only: str | None = setting(None, "serve this model and no other in the folder", kind=str)
    poll: float = setting(1.0, "seconds between looks at the folder of models", low=0.01, high=1e6)
    spare_versions: int = setting(
        2, "old versions that a worker keeps loaded because requests name them", low=0, high=64
    )
    max_queue: int = setting(4096, "requests that may wait in each queue of a worker", low=1)
    max_wait: float = setting(1.0, "seconds of small requests that may wait", low=0.001)
    max_buffered: int = setting(256 * 2**20, "bytes of all requests that a worker holds", low=1)
    timeout: float = setting(60.0, "seconds in which a request is answered", low=0.001, high=1e6)
    keep_alive: int = setting(75, "seconds that an idle connection stays open", low=1, high=10**6)
    drain: int = setting(0, "seconds to go on listening, not ready, after SIGTERM", low=0)
    shadow: float = setting(0.01, "share of predictions also scored by the kernel", low=0, high=1)
    api_keys_file: Path | None = setting(
        None,
        "require one of the keys in this file, one a line; also EQS_API_KEYS",
        kind=Path,
    )
    tls_cert: Path | None = setting(None, "serve HTTPS with this PEM certificate chain", kind=Path)
    tls_key: Path | None = setting(None, "its private key, if in a file of its own", kind=Path)
    access_log: bool = setting(True, "log each prediction, and not only those that fail")
    transport: str = setting(
        "auto", "asgi leaves HTTP to uvicorn; auto is faster", choices=("auto", "asgi")
    )
    name: str | None = setting(
        None, "the model's name, if --models holds only its files; else the folder's", kind=str
    )
    empty_grace: float = setting(
        5.0, "seconds that the folder may hold no model before the last are unloaded", low=0
    )
    root_path: str | None = setting(
        None, "the prefix under which a proxy shows the server, such as /ml", kind=str
    )
    cors_origin: tuple[str, ...] = setting(
        (), "let pages of this origin call the server, such as https://app.example; repeatable"
    )
    grpc_port: int | None = setting(
        None, "also speak gRPC, on this port; 0 picks a free one", kind=int, low=0, high=65535
    )
    noise: str | None = setting(None, NOISE, kind=str)

    def __post_init__(self) -> None:
        object.__setattr__(self, "models", Path(self.models))
        object.__setattr__(self, "cors_origin", _origins(self.cors_origin))
        check_settings(self)
        if self.name is not None:
            check_name(self.name)
        if self.root_path is not None:
            object.__setattr__(self, "root_path", self.root_path.removesuffix("/"))
            if not _ROOT_PATH.fullmatch(self.root_path):
                raise InputError(
                    "--root-path must be a path of letters, digits and '_.~-', such as /ml, "
                    f"not {quote(self.root_path)}"
                )
        if self.grpc_port and self.grpc_port == self.port:
            raise InputError(f"--grpc-port needs a port of its own: --port is {self.port} too")
        check_backend(self.backend)
        if self.noise is not None:
            check_noise(self.backend)
        if self.tls_key and not self.tls_cert:
            raise InputError("--tls-key needs --tls-cert")


def _origins(given: object) -> tuple[str, ...]:
    """As browsers send them: in lower case, and without the scheme's usual port."""
    origins = []
    for text in given if isinstance(given, list | tuple) else [given]:
        if not _ORIGIN.fullmatch(origin := str(text).lower().removesuffix("/")):
            raise InputError(
                "--cors-origin must be a scheme, a host and perhaps a port, such as "
                f"https://app.example, not {quote(text)}"
            )
        origins.append(origin.removesuffix(":443" if origin.startswith("https:") else ":80"))
    return tuple(origins)


DEFAULT_SERVER_SETTINGS = ServerSettings()
