"""How a build holds its states: as vectors, or as matrix products. Each is a `Simulator`."""

from eqs_builder.simulators.contract import AnyStates as AnyStates
from eqs_builder.simulators.contract import Simulator as Simulator
from eqs_builder.simulators.dense import DenseSimulator
from eqs_builder.simulators.mps import MpsSimulator
from eqs_serve.limits import DEFAULT_LIMITS, Limits

SIMULATORS: dict[str, Simulator] = {"dense": DenseSimulator(), "mps": MpsSimulator()}


def simulator_for(name: str, num_qubits: int, limits: Limits = DEFAULT_LIMITS) -> Simulator:
    """The one that ``--simulator`` names. ``auto`` is dense as far as the limits allow."""
    if name == "auto":
        name = "dense" if num_qubits <= limits.dense_qubits else "mps"
    return SIMULATORS[name]


def simulator_of(states: AnyStates) -> Simulator:
    return next(found for found in SIMULATORS.values() if isinstance(states, found.kind))
