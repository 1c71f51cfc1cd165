"""Counts from a device or another simulator, in Qiskit's spelling."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.engine.contract import Floats, outcome_of
from eqs_serve.errors import InputError, count, quote

Counts = Mapping[str, float]
_UNLISTED = -1


def tally(bundle: Bundle, counts: Sequence[Counts] | Counts) -> tuple[Floats, Floats, list[str]]:
    """The counts of the listed outcomes, each circuit's total, and warnings."""
    tables = [counts] if isinstance(counts, Mapping) else list(counts)
    if len(tables) != len(bundle.circuits):
        runs = count(len(bundle.circuits), "circuit")
        raise InputError(f"the model runs {runs}, and counts came for {len(tables)}")
    listed, totals, lost, register = [], [], 0.0, bundle.register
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
                outcome = outcome_of(outcome, register.active)
                if circuit.measured is None and outcome.bit_count() < bits.count("1"):
                    outcome, lost = _UNLISTED, lost + float(number)
            if len(bits) >= bundle.num_qubits:
                outcome = outcome_of(outcome, circuit.measured)
            found[outcome] = found.get(outcome, 0.0) + float(number)
        totals.append(sum(found.values()))
        if totals[-1] < 1e-9:
            raise InputError(f"counts[{index}] holds no shots")
        members = circuit.members(bundle.num_qubits)
        listed += [sum(found.get(outcome, 0.0) for outcome in exact) for exact in members]
    doubt = (
        f"{lost / sum(totals):.1%} of the shots read 1 on an idle qubit, and weigh nothing: if "
        f"that is noise, measure only {register}"
    )
    return np.array(listed), np.array(totals), [doubt] if lost else []
