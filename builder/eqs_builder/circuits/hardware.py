"""What a surrogate is built for."""

from dataclasses import dataclass

from eqs_builder.circuits.passes import Pairs
from eqs_serve.inference import Device


@dataclass(frozen=True, slots=True)
class Hardware:
    pairs: Pairs  # of qubits, on which a gate may act
    readout_error: float = 0.0  # the chance of misreading a bit, which tuning allows for
    gate_error: float = 0.001  # of a cx, which makes deep circuits cost more: nominal, or a chip's
    chip: Device | None = None  # whose recorded noise a surrogate is tested under and fitted to
    input_gates: float = 0.0  # on two qubits, that an input alone is routed to on that chip

    def signal(self, cx: float) -> float:
        """The share of a score's signal that is left after so many cx."""
        return float((1 - self.gate_error) ** cx)
