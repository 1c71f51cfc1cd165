"""The compiled code on a CPU without vector extensions, with every array access checked."""

import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT

SCRIPT = """
import pytest, sys
from tests.fuzz.bounds import require_bounds_checks
require_bounds_checks()
sys.exit(pytest.main(["-q", "-x", "-p", "no:cacheprovider", *sys.argv[1:]]))
"""
TESTS = [
    f"tests/{name}.py"
    for name in ("engine/dense/test_simulator", "engine/dense/test_planning", "qasm/test_scanner")
]
SLOW = (
    "not (real_data or qiskit or twenty or (every_width and (19 or 20 or 21 or 22 or 23 or 24))"
    " or (layers and (14 or 15 or 19)) or (tile_by_tile and not first))"
)


@pytest.mark.slow
def test_a_generic_cpu_gives_the_same_results_within_bounds():
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_BOUNDSCHECK": "1"}
    command = [sys.executable, "-c", SCRIPT, *TESTS, "-k", SLOW]
    run = subprocess.run(
        command, cwd=ROOT, env=os.environ | settings, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout + run.stderr
