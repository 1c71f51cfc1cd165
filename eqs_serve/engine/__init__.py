"""`Circuit` to state. Each simulator is an `Engine`, and `ENGINES` lists them."""

import importlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from eqs_serve.engine.contract import Engine
from eqs_serve.engine.dense.engine import DenseEngine
from eqs_serve.engine.dense.simulator import State, simulate
from eqs_serve.engine.mps.engine import MpsEngine
from eqs_serve.engine.mps.order import NATURAL as NATURAL
from eqs_serve.engine.mps.order import Order as Order
from eqs_serve.engine.mps.overlaps import squared_norms as squared_norms
from eqs_serve.engine.mps.states import MatrixProductStates as MatrixProductStates
from eqs_serve.errors import InputError, QasmError, count
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm import read_qasm

__all__ = ["ENGINES", "Engine", "State", "fidelity", "simulate", "statevector"]

# By the name that --backend takes. Only those who ask for Qulacs pay for its import.
ENGINES: dict[str, Callable[[], Engine]] = {
    "tuned": DenseEngine,
    "qulacs": lambda: _qulacs_route().QulacsEngine(),
}
_dense_limits = lru_cache(8)(Limits.dense)  # Making them anew costs a sixth of a small state.


def _qulacs_route() -> Any:
    try:
        return importlib.import_module("eqs_serve.engine.qulacs_route")
    except ImportError:
        raise InputError(
            "the back end qulacs needs Qulacs, which is not installed: it comes with eqs-serve "
            "only up to Python 3.13, as it has no wheel for later ones. Use the default back end, "
            "tuned, or install Qulacs yourself"
        ) from None


def engine_for(name: str, simulator: str, order: Order = NATURAL) -> Engine:
    """The engine of the back end `name`, for a model that was built with `simulator`.

    Only matrix product states have an `order`.
    """
    if simulator == "dense":
        return ENGINES[name]()
    if name != "tuned":
        raise InputError(
            f"the back end {name} holds state vectors, and this model has matrix product states: "
            "use the back end tuned, or a device"
        )
    return MpsEngine(order=order)


def fidelity(a: str | bytes, b: str | bytes, *, limits: Limits = DEFAULT_LIMITS) -> float:
    """The squared overlap of the states that two OpenQASM texts prepare.

    Circuits that are too wide for a state vector are simulated as matrix product states. If they
    are too entangled as they are numbered, another order of the qubits is tried.

    Args:
        a: OpenQASM 2 or 3, as text or as the bytes of a file.
        b: Another, of as many qubits.
        limits: Bounds on each text's size, width, bond and work.

    Raises:
        QasmError: A text is invalid or over a limit, or the widths differ.

    >>> round(fidelity("qreg q[200]; h q[0]; cx q[0], q[199];", "qreg q[200];"), 6)
    0.5
    """
    first, second = read_qasm(a, limits), read_qasm(b, limits)
    if first.num_qubits != second.num_qubits:
        has = count(first.num_qubits, "qubit")
        raise QasmError(f"the first circuit has {has}, and the second {second.num_qubits:,}")

    def by(engine: DenseEngine | MpsEngine) -> float:
        return min(engine.fidelity(engine.prepare(first), engine.prepare(second)), 1.0)

    if first.num_qubits <= limits.dense_qubits:
        return by(DenseEngine())
    try:
        return by(MpsEngine(limits))
    except QasmError:
        from eqs_serve.engine.mps.ordering import short_order  # SciPy is slow to import.

        if not (order := short_order([first, second])):
            raise
    return by(MpsEngine(limits, order))


def statevector(qasm: str | bytes, *, limits: Limits = DEFAULT_LIMITS) -> State:
    """The state that an OpenQASM text prepares.

    Args:
        qasm: OpenQASM 2 or 3, as text or as the bytes of a file.
        limits: Bounds on the text's size, width and work.

    Returns:
        The 2ⁿ amplitudes in single precision, with qubit 0 in the lowest bit of the index.

    Raises:
        QasmError: The text is invalid, over a limit, or prepares no single pure state.

    >>> statevector("qreg q[2]; x q[0];").real.tolist()
    [0.0, 1.0, 0.0, 0.0]
    """
    return simulate(read_qasm(qasm, _dense_limits(limits)))
