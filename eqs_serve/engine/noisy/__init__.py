"""Simulating a chip's noise. `simulator_for` picks the cheapest way that suits a circuit."""

from eqs_serve.engine.contract import Engine
from eqs_serve.engine.noisy.circuit import NoisyCircuit, NoisySimulator
from eqs_serve.engine.noisy.density import EveryOutcome, ShotByShot, Sweep
from eqs_serve.engine.noisy.trajectories import Trajectories

__all__ = ["MOST_EXACT", "NoisyCircuit", "NoisySimulator", "simulator_for"]

MOST_EXACT = 11  # qubits in a density matrix that gives every outcome
_MOST_OPEN = 6  # qubits in the density matrix of each shot. With more, a trajectory is quicker.


def simulator_for(circuit: NoisyCircuit, engine: Engine) -> NoisySimulator:
    """`engine` runs the trajectories, if no density matrix is small enough."""
    sweep = Sweep(circuit)
    if max(sweep.sizes(2 ** len(circuit.measured))) <= 4**MOST_EXACT:
        return EveryOutcome(sweep)
    if max(sweep.sizes(1)) <= 4**_MOST_OPEN:
        return ShotByShot(sweep)
    return Trajectories(circuit, engine)
