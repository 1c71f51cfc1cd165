"""The general reader's count of gates, loop turns and its own effort, against the limits."""

import math
from typing import Any

from eqs_serve.limits import Limits
from eqs_serve.qasm.general.tokens import Refusal

# The general reader expands a gate some hundred times slower than the scanner, and in more memory.
# So that a short text cannot keep it busy, it takes on only a share of the gates that are allowed,
# and one more for each few bytes of text.
_SHARE, _LEAST_SHARE, _BYTES_PER_EXTRA_GATE = 8, 250_000, 4


class Budget:
    """Refuses a statement before its work is done. Without `text_size`, effort is not bounded."""

    def __init__(self, progress: Any, limits: Limits, text_size: int | None) -> None:
        self._progress = progress
        self._limits = limits
        self._turns = self._effort = 0
        extra = math.inf if text_size is None else text_size // _BYTES_PER_EXTRA_GATE
        self._max_effort = max(limits.max_input_gates // _SHARE, _LEAST_SHARE) + extra

    def add_gates(self, num_gates: int, position: int) -> None:
        total = int(self._progress["num_gates"]) + num_gates
        if total > self._limits.max_input_gates:
            limit = f"the limit of {self._limits.max_input_gates:,} gates (--max-input-gates)"
            raise Refusal(f"the circuit expands to more than {limit}", position)
        self._progress["num_gates"] = total
        self.add_effort(num_gates, position)

    def foresee(self, num_gates: int, position: int) -> None:
        """Refuse now what `add_gates` is sure to refuse later."""
        if num_gates > min(self._limits.max_input_gates, self._max_effort - self._effort):
            self.add_gates(num_gates, position)

    def add_effort(self, num_steps: int, position: int) -> None:
        self._effort += num_steps
        if self._effort > self._max_effort:
            raise Refusal(
                f"loops, modifiers and computed gates expand to more than {self._max_effort:,} "
                "steps: write the gates out, or raise --max-input-gates",
                position,
            )

    def add_turns(self, values: range | list[Any], position: int) -> None:
        self._turns += len(values[: self._limits.max_loop_turns + 1])  # len() alone can overflow.
        if self._turns > self._limits.max_loop_turns:
            limit = f"the limit of {self._limits.max_loop_turns:,} turns (--max-loop-turns)"
            raise Refusal(f"the loops run over {limit}", position)
