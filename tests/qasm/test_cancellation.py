"""The general reader reaches a checkpoint often, and can be stopped at any of them."""

import contextlib
import sys

import numpy as np
import pytest

from eqs_serve import QasmError
from eqs_serve.cancellation import checking
from eqs_serve.qasm import read_qasm
from eqs_serve.qasm.general.interpreter import _built_in_gates

MANY = 2000
START = "OPENQASM 3; qubit[3] q; bit[3] c; "
NAMES = ",".join(f"a{index}" for index in range(MANY))
LONG_GATE = f"gate g a {{ {'x a;' * MANY} }}"
LONG_WORK = {
    "statements": "inv @ s q[0];" * MANY,
    "sum": f"rx(sin(1){'+pi' * MANY}) q[0];",
    "arguments": f"rx(sin({'1,' * MANY})) q[0];",
    "modifiers": "inv @ " * MANY + "x q[0];",
    "operands": f"inv @ x {'q[0],' * MANY};",
    "barrier": f"barrier q[0:1],{'q,' * MANY}q;",
    "set": f"h q[{{{'0,' * MANY}}}]; reset q[{{{'1,' * MANY}}}];",
    "alias": f"let a = q{' ++ q' * MANY};",
    "empty loop": f"for int i in [1:{MANY}] {{ }}",
    "idle loop": f"for int i in [0:0] {{ {';' * MANY} }}",
    "loop in a gate": f"gate g a {{ for int i in [1:{MANY}] x a; }} g q[0];",
    "controlled inverse": f"{LONG_GATE} ctrl @ inv @ g q[0], q[1];",
    "root": f"{LONG_GATE} pow(0.5) @ g q[0];",
    "parameters": f"gate g({NAMES}) b {{ rx({NAMES.replace(',', '+')}) b; }} g({'1,' * MANY}) q;",
    "subroutine": f"def f(qubit a) {{ {';' * MANY} }} f(q[0]);",
    "numbers for a subroutine": f"def f(int {NAMES.replace(',', ',int ')}) {{ }} f({'1,' * MANY});",
    "unused subroutine": f"def f() {{ if {'{}' * MANY} }}",
    "formal qubits": f"gate g {NAMES} {{ }}",
    "scanned names": "".join(f"bit[1] b{index};" for index in range(MANY)) + "inv @ s q;",
}


def read_with(check, text):
    with checking(check):
        return read_qasm(text)


@pytest.mark.slow
@pytest.mark.parametrize("name", LONG_WORK)
def test_few_lines_run_between_two_checks(name):
    gaps = [0]

    def count_line(frame, event, argument):
        gaps[-1] += event == "line"
        return count_line

    read_qasm(START + "pow(0.5) @ x q;")  # Compile and import first.
    previous = sys.gettrace()
    sys.settrace(count_line)
    try:
        with contextlib.suppress(QasmError):
            read_with(lambda: gaps.append(0), START + LONG_WORK[name])
    finally:
        sys.settrace(previous)
    assert len(gaps) > MANY > max(gaps)


def test_a_long_run_of_comments_is_checked_and_a_scanned_text_is_not():
    read_qasm(START + "inv @ s q;")
    checks = []
    read_with(lambda: checks.append(1), START + "h q;" * MANY)
    assert not checks
    read_with(lambda: checks.append(1), START + "inv" + "/**/" * 200_000 + "@ s q;")
    assert len(checks) > 500


def test_a_reading_stopped_at_any_check_leaves_nothing_behind():
    text = START + "gate g a { h a; } for int i in [0:1] ctrl @ g q[i], q[2]; iswap q[0], q[1];"
    _built_in_gates.cache_clear()
    checks = []
    expected = read_with(lambda: checks.append(1), text)
    for stop in range(0, len(checks), 37):
        _built_in_gates.cache_clear()
        with pytest.raises(IndexError, match="pop from empty list"):
            read_with(([None] * stop).pop, text)
        np.testing.assert_array_equal(read_qasm(text).entries, expected.entries)
