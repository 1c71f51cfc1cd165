"""What a surrogate is built for."""

from dataclasses import dataclass

from eqs_builder.circuits.passes import Pairs


@dataclass(frozen=True, slots=True)
class Hardware:
    pairs: Pairs  # of qubits, on which a gate may act
    readout_error: float = 0.0  # the chance of misreading a bit, which tuning allows for
    gate_error: float = 0.001  # of a cx. It is nominal, and only makes deep circuits cost more.

    def signal(self, cx: float) -> float:
        """The share of a score's signal that is left after so many cx."""
        return float((1 - self.gate_error) ** cx)
