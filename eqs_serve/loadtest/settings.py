"""What a load test does. Each field is a flag of `eqs loadtest`."""

from dataclasses import dataclass

from eqs_serve.errors import InputError
from eqs_serve.inference.prediction import METHODS
from eqs_serve.settings import check_settings, setting

DEFAULT_CONCURRENCY = 8
_MAX_SCHEDULED = 50_000_000


@dataclass(frozen=True, slots=True)
class LoadSettings:
    """Which load to apply. Give at most one of `rate`, `concurrency` and `p99`.

    Raises:
        InputError: If a value is out of its range, or does not go with another.

    >>> LoadSettings(rate=500, duration=2).method
    'both'
    """

    rate: float | None = setting(
        None, "open loop: requests a second, at Poisson times", kind=float, low=0.001
    )
    concurrency: int | None = setting(
        None,
        f"closed loop: clients that each wait for an answer (default: {DEFAULT_CONCURRENCY})",
        kind=int,
        low=1,
        high=10_000,
    )
    p99: float | None = setting(
        None, "search for the highest rate that keeps p99 under these ms", kind=float, low=0.001
    )
    duration: float = setting(10.0, "seconds of each run", low=0.01, high=86_400)
    method: str = setting("both", "what to measure", choices=(*METHODS, "both"))
    format: str = setting("json", "the requests' format", choices=("json", "msgpack", "text"))
    batch: int = setting(1, "circuits or rows in a request", low=1)
    timeout: float = setting(30.0, "seconds after which a request is an error", low=0.001)
    max_connections: int = setting(900, "connections of an open loop", low=1, high=60_000)
    search_steps: int = setting(
        6, "runs of a search, each of which halves the range", low=1, high=20
    )
    allow_device: bool = setting(False, "load a server that runs on a device, which bills for it")

    def __post_init__(self) -> None:
        check_settings(self)
        if [self.rate, self.concurrency, self.p99].count(None) < 2:
            raise InputError("choose one of --rate, --concurrency and --p99")
        if self.format == "text" and self.batch > 1:
            raise InputError(
                "a bare text holds one circuit: --batch needs --format json or msgpack"
            )
        if (self.rate or 0) * self.duration > _MAX_SCHEDULED:
            raise InputError(f"--rate times --duration must be at most {_MAX_SCHEDULED:,} requests")
