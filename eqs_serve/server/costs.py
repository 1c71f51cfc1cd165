"""What one model's requests cost, learned from those that came before."""

import statistics
from collections import defaultdict, deque

_REMEMBERED = 4


class Costs:
    """Requests count as alike if their sizes in bytes are within the same power of two."""

    def __init__(self) -> None:
        self._prices = defaultdict[int, deque[float]](lambda: deque(maxlen=_REMEMBERED))
        self._ratios = defaultdict[int, deque[float]](lambda: deque(maxlen=_REMEMBERED))

    def guess(self, num_bytes: int) -> float:
        """The seconds that a request will need on a thread, before it is decoded.

        It is the least of the recent ones, so that one costly request condemns no other.
        """
        return min(self._prices[num_bytes.bit_length()], default=0.0)

    def expect(self, num_bytes: int, seconds: float) -> None:
        self._prices[num_bytes.bit_length()].append(seconds)

    def corrected(self, num_bytes: int, estimate: float) -> float | None:
        """An estimate times the factor by which recent ones were off. None if there were none."""
        ratios = self._ratios[num_bytes.bit_length()]
        return estimate * statistics.median(ratios) if ratios else None

    def learn(self, num_bytes: int, estimate: float, seconds: float) -> None:
        self._ratios[num_bytes.bit_length()].append(seconds / estimate)
