"""How a build holds its states: as vectors, or as matrix products."""

from eqs_builder.states.contract import States
from eqs_builder.states.dense import DenseStates
from eqs_builder.states.wide import WideStates
from eqs_serve.limits import Limits

__all__ = ["DenseStates", "States", "WideStates"]
SIMULATORS: dict[str, type[States]] = {kind.simulator: kind for kind in (DenseStates, WideStates)}


def states_for(simulator: str, num_qubits: int, limits: Limits) -> type[States]:
    """The form that ``--simulator`` names. ``auto`` is dense as far as the limits allow."""
    if simulator == "auto":
        return DenseStates if num_qubits <= limits.dense_qubits else WideStates
    return SIMULATORS[simulator]
