"""What `Model` asks of the place where circuits run, be it a simulator or a device."""

from threading import Event
from typing import Any, Protocol

from eqs_serve.bundle import Bundle
from eqs_serve.engine.contract import Distribution, Engine
from eqs_serve.qasm import Circuit
from eqs_serve.qasm.variants import Variants


class Backend(Protocol):
    bundle: Bundle  # with the weights that suit this back end
    engine: Engine  # also simulates the kernel model, which a bundle holds as states
    has_jobs: bool  # whether drawing shots waits for work that is paid for
    seconds_a_shot: float  # about what one more shot of every circuit costs this processor

    @property
    def batch_size(self) -> int:
        """The inputs that are best measured together."""

    @property
    def most_shots(self) -> int:
        """Of one circuit, for one input."""

    def share_of_batch(self, circuit: Circuit) -> float:
        """The share of a batch's memory that an input takes. Large inputs make smaller batches."""

    def check_shots(self, shots: int) -> None:
        """Raise `InputError` if so many shots cannot be drawn here. 0 asks for exact numbers."""

    def check(self, circuit: Circuit) -> None:
        """Raise `InputError` if the input cannot run here."""

    def prepare(self, circuit: Circuit) -> Any:
        """Whatever can be done once for an input, and serves every circuit of the model."""

    def prepare_all(self, circuits: Variants) -> Any:
        """A sequence of what `prepare` would give for each."""

    def simulated(self, states: Any) -> Any:
        """A batch of what `prepare` gave, as states of `engine`."""

    def distribution(self, states: Any, cancel: Event | None, /) -> Distribution:
        """Join each prepared input to each circuit of the model. No shot is drawn yet."""

    def job_ids(self, distribution: Any, /) -> list[list[str]] | None:
        """For each input, the jobs that its shots so far came from. None if there are no jobs."""
