"""`Circuit` to state. Each simulator is an `Engine`, and `ENGINES` lists them."""

import importlib
from collections.abc import Callable

from eqs_serve.engine.contract import Engine
from eqs_serve.engine.dense.engine import DenseEngine
from eqs_serve.engine.dense.simulator import State, simulate
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm import read_qasm

__all__ = ["ENGINES", "Engine", "State", "simulate", "statevector"]

# By the name that --backend takes. Only those who ask for Qulacs pay for its import.
ENGINES: dict[str, Callable[[], Engine]] = {
    "tuned": DenseEngine,
    "qulacs": lambda: importlib.import_module("eqs_serve.engine.qulacs_route").QulacsEngine(),
}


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
    return simulate(read_qasm(qasm, limits.dense()))
