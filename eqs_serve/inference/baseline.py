"""The kernel model that a surrogate stands in for, at its fastest, and a stand-in to time."""

import math
from collections.abc import Callable
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from eqs_serve.bundle import Baseline, Bundle
from eqs_serve.engine import engine_for
from eqs_serve.engine.contract import Engine, Floats
from eqs_serve.engine.gaussians import gaussians
from eqs_serve.errors import quote
from eqs_serve.inference.backends.contract import Backend
from eqs_serve.inference.readouts.contract import each_times
from eqs_serve.qasm import Circuit, Operation

_STAND_IN_BYTES = 1 << 25  # more than a processor's cache holds
_MAX_LAYERS = 6
_TURNS = {
    True: np.array([[0.8, -0.6], [0.6, 0.8]], complex),
    False: np.array([[0.8, 0.6j], [0.6j, 0.8]]),
}
_FLIP = np.array([[0, 1], [1, 0]], complex)


def no_baseline(name: str) -> str:
    return (
        f"model {quote(name)} does not hold its kernel model, which would reveal training inputs: "
        "for method=kernel, build it with --baseline"
    )


def kernel_model(baseline: Baseline, engine: Engine) -> Callable[[Any], Floats]:
    """The function from a batch of the engine's states to their exact decision values."""
    if (subsystems := baseline.subsystems) is None:
        overlaps = engine.overlaps(baseline.states)
        return lambda states: baseline.bias + each_times(overlaps(states), baseline.coefficients)

    def reduced(states: Any) -> Floats:
        return engine.reduced(states, subsystems).view(np.float32).astype(np.float64)

    support = baseline.states.view(np.float32).astype(np.float64)
    if gamma := baseline.gamma:
        near = partial(gaussians, centres=support, gamma=2 * gamma)
        return lambda states: (
            baseline.bias + (near(reduced(states)[:, None]) @ baseline.coefficients)[:, 0]
        )
    # This kernel is linear in a few numbers, so its support sums up in advance.
    summed = support.T @ baseline.coefficients / math.sqrt(len(subsystems))
    return lambda states: baseline.bias + each_times(reduced(states), summed)


def stand_in(bundle: Bundle, backend: Backend) -> tuple[Callable[[], Floats], float]:
    """A call that works as the kernel model would for one input, and the share of it that it does.

    Its states are made up, with the width, the bonds and the arithmetic that the manifest records.
    """
    circuit, engine = _typical_circuit(bundle), backend.engine
    state = engine_for("tuned", bundle.simulator, bundle.order).prepare(circuit)
    one, size = (
        (state[None], state.size) if isinstance(state, np.ndarray) else (state, state.sizes[0])
    )
    support, subsystems = max(bundle.support_circuits, 1), None
    number = min(max(_STAND_IN_BYTES // (8 * int(size)), 1), support)
    given = backend.simulated([backend.prepare(circuit)])
    if isinstance(text := bundle.settings.get("subsystems"), str):
        ends = accumulate((part.count(",") + 1 for part in text.split("/")), initial=0)
        subsystems = tuple(
            tuple(range(*part)) for part in pairwise(ends) if part[1] <= bundle.num_qubits
        )
        one, number, support = engine.reduced(given, subsystems), 1, 1
    if gamma := bundle.gaussians and bundle.gaussians.gamma:
        subsystems = tuple((qubit,) for qubit in range(bundle.num_qubits))
        one = engine.reduced(given, subsystems)
        number = min(_STAND_IN_BYTES // one.nbytes, support)
    coefficients = np.zeros((number, len(bundle.labels)))
    baseline = Baseline(
        one[np.zeros(number, int)], coefficients, bundle.bias, subsystems=subsystems, gamma=gamma
    )
    return partial(kernel_model(baseline, engine), given), number / support


def _typical_circuit(bundle: Bundle) -> Circuit:
    """Each layer doubles the bonds. Where the manifest is silent, the states are the cheapest."""
    bond = bundle.measured.get("typical_bond")
    qubits = bundle.order.line(bundle.num_qubits).tolist()
    layers = round(math.log2(bond)) if isinstance(bond, int) and bond > 0 else 0
    turns = [
        Operation(_TURNS[bundle.measured.get("real_states") is not False], (q,)) for q in qubits
    ]
    chain = [Operation(_FLIP, (high,), 1 << low, 1 << low) for low, high in pairwise(qubits)]
    return Circuit.from_operations(len(qubits), turns + (chain + turns) * min(layers, _MAX_LAYERS))
