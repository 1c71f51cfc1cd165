"""Proof that the compiled code in use checks its array accesses."""

import numpy as np
import pytest

from eqs_serve.engine import simulate
from eqs_serve.qasm import Circuit, Operation
from eqs_serve.qasm.scanner.driver import PRELUDE, _built_in_tables
from eqs_serve.qasm.scanner.statements import scan
from eqs_serve.qasm.workspace import Workspace


def require_bounds_checks():
    """Hand the scanner and a kernel arrays that are too short. Unchecked, that would pass."""
    work, tables = Workspace(0), _built_in_tables().copy()
    unterminated = np.frombuffer(PRELUDE + b"  \0", np.uint8)[:-1]
    with pytest.raises(IndexError):
        scan(
            unterminated,
            tables,
            work.cell,
            work.operations,
            work.entries,
            work.controls,
            len(PRELUDE),
        )
    five_qubits = Circuit.from_operations(5, [Operation(np.eye(4, dtype=complex)[::-1], (0, 4))])
    with pytest.raises(IndexError):  # The stray access lands in the gap between the planes.
        simulate(Circuit(4, five_qubits.operations, five_qubits.entries))
