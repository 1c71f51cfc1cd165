"""A PennyLane feature map as the OpenQASM 3 of an encoder, checked against PennyLane's own states.

The function is called with symbols for the features, and PennyLane decomposes what it applies. A
QNode is only asked for its gates, so its device is never used.
"""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from eqs_builder.arrays import Floats
from eqs_builder.scikit.locality import instances_in, unknown_in
from eqs_builder.scikit.symbols import Symbol, arctan2, formula_of, symbolic_row
from eqs_serve.engine import simulate
from eqs_serve.errors import InputError, count, quote
from eqs_serve.limits import Limits
from eqs_serve.qasm.placing import template_register
from eqs_serve.qasm.template import Template, read_template

_MAX_CHECKED = 14  # qubits. Past these, PennyLane would take longer than the build.
_CHECKED_ROWS = 6
_LEAST_FIDELITY = 1 - 1e-4


class _Gate(NamedTuple):
    name: str  # with its modifiers
    angles: Sequence[Any]
    wires: Sequence[Any]


def pennylane_template(
    feature_map: Callable[..., Any], rows: Floats, limits: Limits, may_run: bool | None = None
) -> str:
    """The `encoder` setting that prepares the states of a quantum function of a row, or a QNode.

    That is OpenQASM 3 in which wire i is qubit i, or "amplitude" if the row is the state. There,
    wire 0 is the highest qubit. `rows` is (samples, features), and some are used for the check.
    """
    if find_spec("pennylane") is None:
        raise InputError(
            "a function as the feature map must be PennyLane's, which is not installed"
        )
    import autoray

    autoray.register_backend(Symbol, "numpy")  # This is how `qml.math` finds its functions.
    function, wires = _unwrapped(feature_map)
    if not may_run and (unknown := unknown_in(function)):
        raise InputError(
            f"the feature map uses {unknown}, which may start paid jobs, and it must be called to "
            "be read: pass a function that only applies gates, or import with run_original=True"
        )
    row, declarations = symbolic_row(rows.shape[1])
    try:
        with warnings.catch_warnings(action="ignore"):  # The user saw them in training.
            gates = list(_gates(_operations(feature_map, row)))
        if not any(_is_symbolic(angle) for gate in gates if gate.wires for angle in gate.angles):
            raise InputError("it applies no gate of PennyLane's that depends on a feature")
        wires = _numbered(gates, wires)
        text = _written(gates, declarations, wires)
        register = template_register(text, limits)
        template = read_template(text, limits, register)
    except Exception as error:  # The function is the user's code, and may raise anything.
        raise InputError(_refusal(error, function, len(row))) from error
    if template.blank.num_qubits > _MAX_CHECKED:
        return text
    active = [wires[qubit] for qubit in register.active] if register else wires
    _check(feature_map, template, active, rows)
    return "amplitude" if _is_amplitude(template) else text


def map_within(kernel: Any, rows: Floats) -> Callable[[Any], None] | None:
    """A guess at the feature map of a kernel that has one QNode of two such `rows`.

    It is what the QNode does before it starts to undo that, or first uses the second row.
    """
    qml = sys.modules.get("pennylane")
    qnodes = instances_in(kernel, qml.QNode) if qml else []
    if qml is None or len(qnodes) != 1:
        return None
    row, unlike = rows[0], rows[(rows != rows[0]).sum(axis=1).argmax()]
    try:
        one, other = (_operations(qnodes[0], row.copy(), second.copy()) for second in (row, unlike))
        size = len([*takewhile(bool, map(qml.equal, one, other))])
    except Exception:  # It takes other arguments than two rows.
        return None
    half = len(one) // 2
    if size > half > 0 and qml.equal(one[half], qml.adjoint(one[half - 1])):
        size = half

    def feature_map(features: Any) -> None:
        for operation in _operations(qnodes[0], features, row.copy())[:size]:
            qml.apply(operation)

    return feature_map if 0 < size < len(one) else None


def _refusal(error: Exception, function: Any, size: int) -> str:
    import pennylane as qml

    binding = "with any other argument bound by functools.partial"
    if isinstance(error, InputError):
        reason = f"the feature map cannot be written as one fixed circuit: {error}"
    else:
        reason = (
            f"the feature map raised {type(error).__name__}: {quote(str(error), 200)}. It must "
            f"take one row of {count(size, 'feature')}, which are symbols, {binding}"
        )
    if instances_in(function, qml.QNode):
        return f"{reason}. If it calls a QNode, pass that itself, {binding}"
    return reason


def _unwrapped(feature_map: Any) -> tuple[Any, list[Any]]:
    """All that is called to get the gates, and the wires of any device."""
    import pennylane as qml

    if isinstance(feature_map, partial):
        function, wires = _unwrapped(feature_map.func)
        return partial(function, *feature_map.args, **feature_map.keywords), wires
    if isinstance(feature_map, qml.QNode):
        return feature_map.func, list(feature_map.device.wires or ())
    return feature_map, []


def _operations(function: Any, /, *arguments: Any, **keywords: Any) -> list[Any]:
    """What the function applies. A QNode's own transforms count, as they may add gates or noise."""
    import pennylane as qml

    if isinstance(function, partial):
        keywords = function.keywords | keywords
        return _operations(function.func, *function.args, *arguments, **keywords)
    is_qnode = isinstance(function, qml.QNode)
    record = qml.workflow.construct_tape if is_qnode else qml.tape.make_qscript
    with qml.QueuingManager.stop_recording():
        return list(record(function)(*arguments, **keywords).operations)


def _gates(operations: list[Any]) -> Iterator[_Gate]:
    import pennylane as qml

    used: set[Any] = set()
    for operation in operations:
        is_loading = isinstance(operation, qml.StatePrep) and _is_symbolic(operation.data[0])
        if is_loading and used.isdisjoint(operation.wires):
            gates = list(_amplitude_gates(np.asarray(operation.data[0]), operation.wires))
        else:
            gates = list(_decomposed(operation))
        used.update(wire for gate in gates for wire in gate.wires)
        yield from gates


def _decomposed(operation: Any) -> Iterator[_Gate]:
    import pennylane as qml
    from pennylane.io.to_openqasm import OPENQASM_GATES

    name = operation.name
    if isinstance(operation, qml.operation.Channel):
        raise InputError(f"{name} is a noise channel, so there is no single pure state")
    if name.startswith("MidMeasure"):
        raise InputError("it has a mid-circuit measurement, so there is no single pure state")
    if isinstance(operation, qml.StatePrep) and _is_symbolic(operation.data[0]):
        raise InputError(f"{name} must be the first gate on its wires, with no control or adjoint")
    if name == "Identity":
        return
    if name == "GlobalPhase":  # It matters under a control.
        yield _Gate("gphase", [-operation.data[0]], [])
    elif name in OPENQASM_GATES:
        yield _Gate(OPENQASM_GATES[name], operation.data, operation.wires)
    elif isinstance(operation, qml.ops.Adjoint):
        for gate in reversed([*_decomposed(operation.base)]):
            yield gate._replace(name=f"inv @ {gate.name}")
    elif isinstance(operation, qml.ops.Controlled):
        for gate in _decomposed(operation.base):
            yield _controlled(gate, operation.control_wires, operation.control_values)
    elif operation.has_decomposition:
        for part in operation.decomposition():
            yield from _decomposed(part)
    else:
        raise InputError(f"PennyLane cannot decompose {name} into gates")


def _is_symbolic(values: Any) -> bool:
    return any(isinstance(value, Symbol) for value in np.asarray(values).flat)


def _controlled(gate: _Gate, wires: Sequence[Any], values: Sequence[int]) -> _Gate:
    modifiers = "".join("ctrl @ " if value else "negctrl @ " for value in values)
    return _Gate(modifiers + gate.name, gate.angles, [*wires, *gate.wires])


def _amplitude_gates(amplitudes: Any, wires: Any, bits: tuple[int, ...] = ()) -> Iterator[_Gate]:
    """Rotations that share out real amplitudes of any norm, where the first wires have `bits`.

    PennyLane's own decomposition needs their values.
    """
    halves = np.split(amplitudes, 2)
    low, high = (half[0] if len(half) == 1 else np.sqrt(half @ half) for half in halves)
    turn = _Gate("ry", [2 * arctan2(high, low)], [wires[len(bits)]])
    yield _controlled(turn, wires[: len(bits)], bits)
    for bit, half in enumerate(halves):
        if len(half) > 1 and (_is_symbolic(half) or half.any()):
            yield from _amplitude_gates(half, wires, (*bits, bit))


def _numbered(gates: list[_Gate], of_device: list[Any]) -> list[Any]:
    """The wire of each qubit: in the device's order, by number, or else in the order of use."""
    wires = list(dict.fromkeys([*of_device, *(wire for gate in gates for wire in gate.wires)]))
    are_numbers = all(isinstance(wire, int | np.integer) and wire >= 0 for wire in wires)
    return list(range(max(wires) + 1)) if are_numbers and not of_device else wires


def _written(gates: list[_Gate], declarations: list[str], wires: list[Any]) -> str:
    qubits = {wire: f"q[{qubit}]" for qubit, wire in enumerate(wires)}
    lines = ["OPENQASM 3.0;", 'include "stdgates.inc";', *declarations, f"qubit[{len(wires)}] q;"]
    for name, angles, on in gates:
        listed = f"({', '.join(map(formula_of, angles))})" if angles else ""
        if on:
            lines.append(f"{name}{listed} {', '.join(qubits[wire] for wire in on)};")
    return "\n".join(lines) + "\n"


def _check(feature_map: Any, template: Template, wires: list[Any], rows: Floats) -> None:
    """Compare the states of some rows, and of made-up ones in case those are yet to be scaled."""
    import pennylane as qml

    generator, fidelities = np.random.default_rng(0), []
    made_up = generator.uniform(0.1, 0.9, (2, rows.shape[1]))
    for row in [*generator.permutation(rows)[:_CHECKED_ROWS], *made_up]:
        try:
            with warnings.catch_warnings(action="ignore"):
                # Our highest qubit is PennyLane's first wire. It ignores the idle ones.
                tape = qml.tape.QuantumScript(_operations(feature_map, row.copy()), [qml.state()])
                idle = [wire for wire in tape.wires if wire not in wires]
                device = qml.device("default.qubit", wires=[*idle, *wires[::-1]])
                theirs = qml.execute([tape], device)[0][: 1 << len(wires)]
        except Exception:  # The function may refuse a row in any way.
            continue
        if np.isfinite(theirs).all():
            fidelities.append(_fidelity(template, row, theirs))
    if not fidelities:
        raise InputError("the feature map cannot be checked, as it gives no state for these rows")
    if min(fidelities) < _LEAST_FIDELITY:
        raise InputError(
            "the feature map is not one fixed circuit: the gates that it gives for symbols prepare "
            f"another state than it does for numbers (a fidelity of {min(fidelities):.4f}). "
            "Does it draw random weights on each call?"
        )


def _is_amplitude(template: Template) -> bool:
    """Whether each row is its own state, in PennyLane's order of the wires."""
    size, width = len(template.inputs), template.blank.num_qubits
    if width != max((size - 1).bit_length(), 1):
        return False
    for row in np.random.default_rng(0).normal(size=(4, size)) * [[1e-6], [1], [1], [1e6]]:
        state = np.pad(row, (0, (1 << width) - size)).reshape((2,) * width).T.ravel()
        if _fidelity(template, row, state) < 1 - 1e-5:
            return False
    return True


def _fidelity(template: Template, row: Floats, state: Any) -> float:
    with suppress(InputError):  # Our formulas are not defined for this row.
        return float(abs(np.vdot(simulate(template.bind(row)), state / np.linalg.norm(state))) ** 2)
    return 0.0
