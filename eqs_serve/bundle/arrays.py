"""The stored form of weights and of states, which depends on a model's width."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.bundle import schema
from eqs_serve.bundle.circuits import BasisCircuit, LocalCircuit, ModelCircuit, ReadoutCircuit
from eqs_serve.bundle.contents import Bundle, Gaussians, NoisyWeights
from eqs_serve.bundle.schema import Array, CircuitWeights, KernelModel, LocalWeights
from eqs_serve.engine import MatrixProductStates
from eqs_serve.engine.terms import Terms
from eqs_serve.errors import BundleError
from eqs_serve.familiarity import Familiarity
from eqs_serve.limits import MAX_BOND


def stored_weights(bundle: Bundle) -> dict[str, Any]:
    """The fields of `Weights` that hold those of its terms."""
    listed, local, centres = [], [], []
    for circuit in bundle.circuits:
        if isinstance(circuit, BasisCircuit):
            centres.append(Array.of(circuit.centres))
            continue
        weights = Array.of(circuit.weights)
        if isinstance(circuit, LocalCircuit):
            terms = {key: getattr(circuit.terms, key) for key in ("centres", "pairs", "sums")}
            local.append(
                LocalWeights(weights=weights, **{k: Array.of(v) for k, v in terms.items()})
            )
            continue
        listed.append(
            CircuitWeights(
                measured=None if circuit.measured is None else list(circuit.measured),
                outcomes=stored_outcomes(circuit.outcomes.tolist()),
                weights=weights,
                flips=list(circuit.flips),
            )
        )
    gaussians = bundle.gaussians and schema.GaussianWeights(
        centres=centres, gamma=float(bundle.gaussians.gamma), weights=Array.of(bundle.weights)
    )
    return {"circuits": listed, "local": local, "gaussians": gaussians}


def to_gaussians(stored: schema.GaussianWeights) -> Gaussians:
    return Gaussians(stored.gamma, stored.weights.to(np.float64))


def to_circuit(
    qasm: str, gates: int, stored: CircuitWeights | LocalWeights | Array
) -> ModelCircuit:
    if isinstance(stored, Array):
        return BasisCircuit(qasm, gates, stored.to(np.float64))
    weights = stored.weights.to(np.float64)
    if isinstance(stored, LocalWeights):
        centres, sums = stored.centres.to(np.float64), stored.sums.to(np.float64)
        return LocalCircuit(qasm, gates, Terms(centres, stored.pairs.to(np.int64), sums), weights)
    measured = None if stored.measured is None else tuple(stored.measured)
    outcomes = to_outcomes(stored.outcomes)
    return ReadoutCircuit(qasm, gates, outcomes, weights, measured, tuple(stored.flips))


def stored_noisy(noisy: NoisyWeights) -> schema.NoisyWeights:
    weights, bias = Array.of(noisy.weights), Array.of(noisy.bias)
    return schema.NoisyWeights(weights=weights, bias=bias, temperature=float(noisy.temperature))


def to_noisy(stored: schema.NoisyWeights) -> NoisyWeights:
    return NoisyWeights(
        stored.weights.to(np.float64), stored.bias.to(np.float64), stored.temperature
    )


def stored_familiarity(given: Familiarity | None) -> schema.Familiarity | None:
    if given is None:
        return None
    names = schema.Familiarity.model_fields
    return schema.Familiarity(**{name: Array.of(getattr(given, name)) for name in names})


def to_familiarity(stored: schema.Familiarity | None) -> Familiarity | None:
    if stored is None:
        return None
    return Familiarity(**{name: array.to(np.float64) for name, array in stored})


def stored_outcomes(outcomes: list[int]) -> Array | list[bytes]:
    size = max(outcomes).bit_length() // 8 + 1
    if size <= 8:
        return Array.of(np.array(outcomes, np.int64))
    return [outcome.to_bytes(size, "little") for outcome in outcomes]


def to_outcomes(stored: Array | list[bytes]) -> NDArray[Any]:
    if isinstance(stored, Array):
        return stored.to(np.int64)
    return np.array([int.from_bytes(outcome, "little") for outcome in stored], object)


def stored_states(states: Any) -> dict[str, Any]:
    """The fields of a `KernelModel` that hold them."""
    rows, shapes = states, {}
    if isinstance(states, MatrixProductStates):
        rows = states.each()
        shapes = {"bonds": Array.of(states.bonds), "discarded": Array.of(states.discarded)}
    return {"states": [row.astype("<c8").tobytes() for row in rows], **shapes}


def to_states(kernel: KernelModel) -> Any:
    sizes = np.array([len(state) for state in kernel.states])
    if kernel.bonds is None or kernel.discarded is None:
        if len(set(sizes)) != 1:
            raise BundleError("needs one or more support states, all of one size")
        return np.stack([np.frombuffer(state, "<c8") for state in kernel.states])
    bonds, discarded = kernel.bonds.to(np.int64), kernel.discarded.to(np.float64)
    entries = np.frombuffer(bytearray().join(kernel.states), "<c8")
    states = MatrixProductStates(entries, (np.cumsum(sizes) - sizes) // 8, bonds, discarded)
    if not (
        bonds.ndim == 2
        and bonds.size
        and bonds.shape[:1] == discarded.shape == sizes.shape
        and 1 <= bonds.min() <= bonds.max() <= MAX_BOND
        and (bonds[:, [0, -1]] == 1).all()
        and (8 * states.sizes == sizes).all()
    ):
        raise BundleError("has support states that do not fit their bonds")
    return states
