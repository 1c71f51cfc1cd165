"""Counts from a device or another simulator, in Qiskit's spelling."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.engine.contract import Floats, outcome_of
from eqs_serve.errors import InputError, count, quote
from eqs_serve.qasm.circuit import qubits_of

Counts = Mapping[str, float]
_MISREAD = 0.1  # An idle qubit that reads 1 more often than this was probably in use.


def tally(bundle: Bundle, counts: Sequence[Counts] | Counts) -> tuple[Floats, Floats]:
    """The counts of the listed outcomes, and each circuit's total. Idle qubits are not read."""
    tables = [counts] if isinstance(counts, Mapping) else list(counts)
    if len(tables) != len(bundle.circuits):
        runs = count(len(bundle.circuits), "circuit")
        raise InputError(f"the model runs {runs}, and counts came for {len(tables)}")
    listed, totals, register = [], [], bundle.register
    ones: dict[int, float] = {}  # of each qubit, in strings that have idle ones
    for index, (circuit, table) in enumerate(zip(bundle.circuits, tables, strict=True)):
        if not isinstance(table, Mapping):
            raise InputError(f"counts[{index}] must map bit strings to counts, not {quote(table)}")
        widths = {bundle.num_qubits, len(circuit.measured or range(bundle.num_qubits))}
        found: dict[int, float] = {}
        for key, number in table.items():
            bits = key.replace(" ", "") if isinstance(key, str) else ""
            is_wide = register is not None and register.takes(len(bits))
            if not (is_wide or len(bits) in widths) or bits.strip("01"):
                wanted = f"a string of {count(bundle.num_qubits, 'bit')}"
                raise InputError(f"counts[{index}]: {quote(key)} is not {wanted}")
            if not (isinstance(number, Real) and 0 <= float(number) < 2**62):
                raise InputError(f"counts[{index}][{quote(key)}]: {quote(number)} is not a count")
            outcome = int(bits, 2)
            if register and is_wide:
                ones |= {qubit: ones.get(qubit, 0) + float(number) for qubit in qubits_of(outcome)}
                outcome = outcome_of(outcome, register.active)
            if len(bits) >= bundle.num_qubits:
                outcome = outcome_of(outcome, circuit.measured)
            found[outcome] = found.get(outcome, 0.0) + float(number)
        totals.append(sum(found.values()))
        if totals[-1] < 1e-9:
            raise InputError(f"counts[{index}] holds no shots")
        members = circuit.members(bundle.num_qubits)
        listed += [sum(found.get(outcome, 0.0) for outcome in exact) for exact in members]
    for qubit, number in ones.items():
        if register and qubit not in register.active and number > _MISREAD * sum(totals):
            raise InputError(
                f"qubit {qubit}, idle in training, read 1 in {number / sum(totals):.0%} of the "
                f"shots: run the circuits on {register} or, if that is noise, measure only those"
            )
    return np.array(listed), np.array(totals)
