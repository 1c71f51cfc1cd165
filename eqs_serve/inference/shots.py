"""The one loop over rounds of shots, for every task and back end, and what it leaves."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from eqs_serve.bundle import Bundle
from eqs_serve.engine.contract import Distribution, Floats, Integers
from eqs_serve.engine.streams import Streams
from eqs_serve.errors import OverAllowance
from eqs_serve.inference.readouts import Readout

Flags = NDArray[np.bool_]
MAX_ROUNDS = 4  # On a device, each is a job.


class Goal(Protocol):
    """What shots are drawn for: when an answer is settled, and where the next shots should go."""

    first_shots: int  # of every circuit
    rounds: int  # at most

    def review(self, done: int, tally: "Tally") -> Integers:
        """After `done` rounds, mark the inputs that are now resolved, and ask for more shots."""


@dataclass(slots=True)
class Tally:
    """The shots of a batch."""

    sums: Floats  # (inputs, width), as the readout keeps them
    shots: Integers  # (inputs, circuits)
    resolved: Flags  # (inputs,)
    rounds: Integers | None = None  # (inputs,): those that each took part in, if not just one
    is_cut_short: bool = False  # whether a device's cap on shots ruled out a round

    @classmethod
    def empty(cls, size: int, readout: Readout) -> "Tally":
        shots = np.zeros((size, len(readout.starts) - 1), np.int64)
        return cls(np.zeros((size, readout.width)), shots, np.zeros(size, np.bool_))

    def draw(self, distribution: Distribution, streams: Streams, goal: Goal) -> None:
        wanted = self.shots + goal.first_shots
        distribution.draw(wanted, streams, self.sums, self.shots)
        wanted = goal.review(1, self)
        for done in range(2, goal.rounds + 1):
            if self.resolved.all():
                break
            try:
                distribution.draw(wanted, streams, self.sums, self.shots)
            except OverAllowance:  # The shots so far are paid for, and so give the answers.
                self.is_cut_short = True
                break
            if self.rounds is None:
                self.rounds = np.ones(len(wanted), np.int64)
            self.rounds += wanted.any(axis=1)
            wanted = goal.review(done, self)


@dataclass(slots=True)
class Estimates:
    """A batch's scores, before they become one `Prediction` for each input."""

    scores: Floats  # (inputs, scores)
    errors: Floats | None = None  # their standard errors, if shots were drawn
    tally: Tally | None = None
    is_kernel: bool = False  # whether the scores are the kernel model's
    job_ids: list[list[str]] | None = None  # for each input, on a device
    familiarity: Sequence[float | None] | None = None  # for each input

    def reject(self, depths: Floats) -> None:
        """Put each input with a positive depth at least that far below 0, whatever its shots."""
        is_rejected = depths > 0
        self.scores[is_rejected] = (
            np.minimum(self.scores[is_rejected], 0) - depths[is_rejected, None]
        )
        if self.tally is not None:
            self.tally.resolved |= is_rejected

    def circuits_of(self, bundle: Bundle) -> int:
        """How many a device would run for each input."""
        return bundle.kernel_circuits if self.is_kernel else len(bundle.circuits)

    def bills(self) -> Iterable[tuple[int, int, int, bool | None]]:
        """For each input: the most shots of a circuit, all shots, rounds, and whether resolved."""
        if (tally := self.tally) is None:
            return repeat((0, 0, 0, None))
        shots = tally.shots.tolist()
        rounds = repeat(1) if tally.rounds is None else tally.rounds.tolist()
        return zip(map(max, shots), map(sum, shots), rounds, tally.resolved.tolist(), strict=False)
