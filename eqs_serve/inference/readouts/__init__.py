"""From a circuit's counts to the moments of the scores. Each way is a `Readout`."""

from eqs_serve.bundle import BasisCircuit, Bundle, LocalCircuit, ReadoutCircuit
from eqs_serve.inference.readouts.contract import Readout
from eqs_serve.inference.readouts.gaussian import NearnessToCentres
from eqs_serve.inference.readouts.listed import ListedOutcomes
from eqs_serve.inference.readouts.local import LocalTerms

__all__ = ["READOUTS", "Readout", "readout_of"]
READOUTS: dict[type, type[Readout]] = {
    ReadoutCircuit: ListedOutcomes,
    LocalCircuit: LocalTerms,
    BasisCircuit: NearnessToCentres,
}


def readout_of(bundle: Bundle) -> Readout:
    return READOUTS[type(bundle.circuits[0])](bundle)
