"""A long simulation can be stopped, and leaves nothing behind."""

import numpy as np
import pytest

from eqs_serve.cancellation import Interrupted, checking
from eqs_serve.engine.dense.engine import DenseEngine
from eqs_serve.engine.mps.engine import MpsEngine
from eqs_serve.qasm import read_qasm


@pytest.mark.parametrize(("engine", "width"), [(DenseEngine(), 16), (MpsEngine(), 60)])
def test_a_check_ends_a_simulation_midway(engine, width):
    layer = "".join(f"rzz(0.001) q[{i}], q[{i + 1}]; rx(0.3) q[{i}];" for i in range(width - 1))
    long, short = (read_qasm(f"qreg q[{width}]; h q;" + layer * depth) for depth in (500, 2))
    before, checks = engine.prepare(short), []

    def check():
        checks.append(None)
        if len(checks) == 3:
            raise Interrupted

    with pytest.raises(Interrupted), checking(check):
        engine.prepare(long)
    assert np.isclose(engine.fidelity(engine.prepare(short), before), 1, atol=1e-4)
