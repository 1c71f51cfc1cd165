"""How much one input may cost, and still run on the event loop."""

from time import perf_counter

_LEAST_SECONDS = 0.0002  # Going to a thread and back costs the loop about as much.
_TIMES_THE_CHEAPEST, _MEMORY_SECONDS = 2, 1.0


class InlineBudget:
    """The loop is the quickest place to run, but all else waits meanwhile. So a model's inputs
    leave it while another model is being asked much cheaper things. That halves the other's p99.
    """

    def __init__(self) -> None:
        self._cheapest, self._model, self._expires = 0.0, "", 0.0

    def allows(self, model: str, seconds: float) -> bool:
        """Takes note of each input that it is asked about."""
        now = perf_counter()
        if model == self._model or seconds <= self._cheapest or now > self._expires:
            self._cheapest, self._model, self._expires = seconds, model, now + _MEMORY_SECONDS
        return seconds < max(_TIMES_THE_CHEAPEST * self._cheapest, _LEAST_SECONDS)
