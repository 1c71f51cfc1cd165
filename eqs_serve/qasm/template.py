"""A circuit with `input` values: read once, then bound to numbers in compiled code."""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from eqs_serve.errors import InputError, QasmError, count
from eqs_serve.jit import compiled, helper
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm.circuit import Circuit
from eqs_serve.qasm.general.formulas import STEPS
from eqs_serve.qasm.general.interpreter import Interpreter
from eqs_serve.qasm.matrices import write_matrix
from eqs_serve.qasm.reader import find_footprint, finish_reading, order_for
from eqs_serve.qasm.register import Register
from eqs_serve.qasm.source import decode
from eqs_serve.qasm.variants import Variants
from eqs_serve.qasm.workspace import Workspace

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
(
    _INPUT, _NUMBER, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _REMAINDER, _POWER, _SIN, _COS, _TAN,
    _ASIN, _ACOS, _ATAN, _EXP, _LOG, _SQRT, _ABS, _FLOOR, _CEILING,
) = range(len(STEPS))  # fmt: skip
_MAX_ANGLES = 4
NOT_FINITE = (
    "an angle of the encoder is not finite for these values: one is too large, or "
    "outside the domain of a function"
)


class _BoundCircuit(Circuit):
    """Its input was a row, so a line number has to say which text it belongs to."""

    __slots__ = ()

    def error_at(self, index: int, reason: str) -> QasmError:
        line = Circuit.error_at(self, index, reason).line
        return QasmError(reason if line is None else f"line {line} of the encoder: {reason}")


@dataclass(frozen=True, slots=True)
class Template:
    inputs: tuple[str, ...]  # in the order of their declarations
    blank: Circuit  # with identities where the inputs matter
    steps: Integers  # (steps, 3), as on a `Tape`
    numbers: Floats  # (steps,)
    slots: Integers  # (gates, 6): where the matrix goes, its family, and the step of each angle

    def bind(self, values: Floats) -> Circuit:
        """The circuit for one value of each input."""
        if values.shape != (len(self.inputs),):
            raise InputError(f"the circuit takes {count(len(self.inputs), 'input')}")
        circuits, is_bound = self.bind_all(values[None])
        if not is_bound[0]:
            raise InputError(NOT_FINITE)
        circuit: Circuit = circuits[0]
        return circuit

    def bind_all(self, values: Floats) -> tuple[Variants, NDArray[np.bool_]]:
        """The circuits for `values`, (circuits, inputs), and which of them have finite angles."""
        matrices = np.empty((len(values), len(self.slots), 4), np.complex128)
        is_bound, values = np.ones(len(values), np.bool_), np.array(values, np.float64, order="C")
        if len(values):  # An empty batch needs no compiled code.
            _bind(self.steps, self.numbers, self.slots, values, matrices.ravel(), is_bound)
        return Variants(self.blank, self.slots, matrices), is_bound


def read_template(
    source: str | bytes, limits: Limits = DEFAULT_LIMITS, register: Register | None = None
) -> Template:
    """Read OpenQASM 3 whose angles are formulas of `input` values, or raise `QasmError`.

    `register` is as for `read_qasm`.

    >>> read_template("input float x; qubit q; ry(2 * x) q;").inputs
    ('x',)
    """
    text = decode(source, limits.max_bytes)
    order = None
    if register is not None:
        order, _ = order_for(find_footprint(text, limits, takes_inputs=True), register, limits)
    reader = Interpreter(workspace := Workspace(len(text), order), limits, len(text))
    reader.read(text, takes_inputs=True)
    blank = finish_reading(text, workspace, limits, None).copy()
    tape, unbound = reader.scope.tape, reader.recorder.unbound
    if not unbound:
        raise QasmError("no gate depends on an input: declare them, as in 'input float x0;'")
    slots = np.zeros((len(unbound), 2 + _MAX_ANGLES), np.int64)
    for row, (index, (family, angles)) in zip(slots, unbound, strict=True):
        offset = blank.operations["offset"][index]
        row[: 2 + len(angles)] = offset, family, *map(tape.index_of, angles)
    blank = _BoundCircuit(**{part.name: getattr(blank, part.name) for part in fields(blank)})
    return Template(tuple(tape.inputs), blank, np.array(tape.steps), np.array(tape.numbers), slots)


@helper
def _calculate(step: int, x: float, y: float) -> float:
    if step <= _POWER:
        if step == _ADD:
            return x + y
        if step == _SUBTRACT:
            return x - y
        if step == _MULTIPLY:
            return x * y
        if step == _DIVIDE:
            return x / y
        return float(np.fmod(x, y)) if step == _REMAINDER else math.pow(x, y)
    if step <= _TAN:
        return math.sin(x) if step == _SIN else math.cos(x) if step == _COS else math.tan(x)
    if step <= _ATAN:
        return math.asin(x) if step == _ASIN else math.acos(x) if step == _ACOS else math.atan(x)
    if step <= _SQRT:
        return math.exp(x) if step == _EXP else math.log(x) if step == _LOG else math.sqrt(x)
    return abs(x) if step == _ABS else float(np.floor(x) if step == _FLOOR else np.ceil(x))


@compiled
def _bind(
    steps: Integers,
    numbers: Floats,
    slots: Integers,
    values: Floats,
    entries: NDArray[np.complex128],
    is_bound: NDArray[np.bool_],
) -> None:
    """For each row of `values`, run the tape and write the matrices, if all results are finite."""
    results, angles = numbers.copy(), np.empty(_MAX_ANGLES)
    for row in range(len(values)):
        for index in range(len(steps)):
            step, left, right = steps[index, 0], steps[index, 1], steps[index, 2]
            if step == _INPUT:
                results[index] = values[row, left]
            elif step != _NUMBER:
                results[index] = _calculate(step, results[left], results[right])
            if not math.isfinite(results[index]):
                is_bound[row] = False
                break
        for gate in range(len(slots) if is_bound[row] else 0):
            for angle in range(_MAX_ANGLES):
                angles[angle] = results[slots[gate, 2 + angle]]
            write_matrix(slots[gate, 1], angles, entries, 4 * (row * len(slots) + gate))
