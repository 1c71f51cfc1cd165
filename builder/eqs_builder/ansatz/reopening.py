"""A bundle's circuits as a surrogate again, to adapt it."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from eqs_builder.ansatz.bases import InBases
from eqs_builder.ansatz.centres import Centred
from eqs_builder.ansatz.contract import Surrogate
from eqs_builder.ansatz.dense import AllOutcomes, FirstOutcomes
from eqs_builder.ansatz.local.dense import DenseLocal
from eqs_builder.ansatz.local.surrogate import MOST_LISTED, LocalSurrogate, table_of
from eqs_builder.ansatz.local.wide import WideLocal
from eqs_builder.ansatz.staircases.surrogate import FLIPS, StaircaseSurrogate
from eqs_builder.arrays import Floats, Indices
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.circuits.synthesis import from_qasm
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import States, WideStates
from eqs_serve.bundle import BasisCircuit, Bundle, LocalCircuit, ModelCircuit, ReadoutCircuit
from eqs_serve.bundle.circuits import WeighedCircuit
from eqs_serve.engine.terms import Terms
from eqs_serve.errors import BundleError, InputError
from eqs_serve.limits import Limits
from eqs_serve.qasm import read_qasm


@dataclass(frozen=True, kw_only=True)
class Reweighted(Surrogate):
    """New weights on circuits that stay as they are. Its states are their `Frequencies`."""

    kept: tuple[WeighedCircuit, ...]

    @property
    def depth(self) -> tuple[int, int]:
        return max((c.two_qubit_gates, c.qasm.count("cx")) for c in self.kept)

    def expectations(self, states: States, workers: Workers) -> Floats:
        return np.asarray(states.raw)

    def readout_circuits(self, num_qubits: int) -> tuple[ModelCircuit, ...]:
        parts = zip(self.kept, self.split(self.weights), strict=True)
        return tuple(replace(circuit, weights=weights) for circuit, weights in parts)


@dataclass(frozen=True, kw_only=True)
class ReweightedLocal(Reweighted, LocalSurrogate):
    def readout_circuits(self, num_qubits: int) -> tuple[ModelCircuit, ...]:
        (circuit,) = super().readout_circuits(num_qubits)
        return (self.stored(cast(LocalCircuit, circuit)),)


def with_terms(bundle: Bundle) -> Bundle:
    """The same model, with its terms again if it has a local readout that lists all outcomes."""
    (circuit, *others), width = bundle.circuits, bundle.num_qubits
    if bundle.readout != "local" or others or not isinstance(circuit, ReadoutCircuit):
        return bundle
    if width > MOST_LISTED or circuit.measured or circuit.outcomes.tolist() != [*range(1 << width)]:
        return bundle
    terms, weights = Terms.of_all_pairs(width), circuit.weights
    local = LocalCircuit(
        circuit.qasm, circuit.two_qubit_gates, terms, table_of(terms).T @ weights / len(weights)
    )
    return replace(bundle, circuits=(local,), bias=bundle.bias + weights.mean(axis=0))


def reopened(bundle: Bundle, tunes_gates: bool, limits: Limits) -> Surrogate:
    stored = bundle.circuits
    rest: Any = tuple(circuit.num_terms for circuit in stored), bundle.weights, bundle.bias
    if bundle.gaussians:
        centres = np.hstack([cast(BasisCircuit, circuit).centres for circuit in stored])
        own: Any = {"centres": centres, "gamma": bundle.gaussians.gamma}
        return Centred((), (len(centres),), *rest[1:], **own)
    if bundle.has_three_bases:
        return InBases((), *rest)
    local = stored[0] if isinstance(stored[0], LocalCircuit) else None
    if local and len(stored) > 1:
        raise BundleError("this bundle cannot be adapted: it reads several circuits locally")
    try:
        whole = _of_terms(bundle, local, rest, limits) if local else _of_outcomes(bundle, rest)
    except InputError as error:  # Another tool wrote it.
        if tunes_gates:
            raise BundleError(f"this bundle's gates cannot be tuned: {error}") from None
        whole = Surrogate((), *rest)
    if tunes_gates:
        return whole
    kept = cast(tuple[WeighedCircuit, ...], stored)
    if local:
        return ReweightedLocal(whole.circuits, *rest, kept=kept, terms=local.terms)
    return Reweighted(whole.circuits, *rest, kept=kept)


def _of_outcomes(bundle: Bundle, rest: Any) -> Surrogate:
    stored = cast(tuple[ReadoutCircuit, ...], bundle.circuits)
    if len(stored) > 1 and any(circuit.measured for circuit in stored):
        raise InputError("it has several circuits, and measures only some qubits")
    if bundle.simulator == WideStates.simulator:
        sites = np.arange(bundle.num_qubits)[bundle.order.sites]
        staircases = tuple(_staircase_of(circuit, sites) for circuit in stored)
        return replace(StaircaseSurrogate(staircases, *rest), order=bundle.order)
    circuits = tuple(map(_gates_of, stored))
    if stored[0].measured or rest[0] == (1 << bundle.num_qubits,):
        return AllOutcomes(circuits, *rest, measured=stored[0].measured)
    return FirstOutcomes(circuits, *rest)


def _of_terms(bundle: Bundle, stored: LocalCircuit, rest: Any, limits: Limits) -> Surrogate:
    """The turns are its text's last paragraph."""
    terms, width = stored.terms, len(stored.terms.centres)
    header, *gates = stored.qasm.replace("\r\n", "\n").strip().split("\n\n")
    turns = list(read_qasm(f"{header}\n{gates.pop()}")) if gates else []
    is_wide = bundle.simulator == WideStates.simulator
    pairs = bundle.order.neighbours(width) if is_wide else Terms.of_all_pairs(width).pairs
    is_ours = np.array_equal(terms.pairs, pairs) and (
        is_wide or not (terms.centres.any() or len(terms.sums))
    )
    if not is_ours or [turn.qubits for turn in turns] != [(qubit,) for qubit in range(width)]:
        raise InputError("its local readout is not one that eqs build writes")
    circuit = from_qasm("\n\n".join([header, *gates])).inverse() if gates else GateSequence.empty()
    own: Any = {"terms": terms, "turns": np.array([turn.matrix for turn in turns])}
    if is_wide:
        return WideLocal((circuit,), *rest, limits=limits, order=bundle.order, **own)
    return DenseLocal((circuit,), *rest, **own)


def _gates_of(circuit: ReadoutCircuit) -> GateSequence:
    outcomes = circuit.outcomes.tolist()
    expected = len(outcomes) if circuit.measured is None else 1 << len(circuit.measured)
    if outcomes != [*range(expected)] or circuit.flips:
        raise InputError("it lists other outcomes than the first few")
    return from_qasm(circuit.qasm).inverse()


def _staircase_of(circuit: ReadoutCircuit, sites: Indices) -> GateSequence:
    found = from_qasm(circuit.qasm).inverse().renumbered(sites)
    line = np.arange(len(found)) % found.pairs.max()
    is_staircase = line[-1] == line.max() and (found.pairs == line[:, None] + (0, 1)).all()
    if circuit.flips != FLIPS or circuit.outcomes.any() or not is_staircase:
        raise InputError("its circuits are not the staircases that eqs build writes")
    return found
