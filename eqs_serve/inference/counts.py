"""Counts from a device or another simulator, in Qiskit's spelling, and the answer to them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from eqs_serve.bundle import Bundle, ModelCircuit
from eqs_serve.bundle.arrays import stored_outcomes, to_outcomes
from eqs_serve.engine.contract import outcome_of
from eqs_serve.errors import InputError, count, quote
from eqs_serve.inference.prediction import Options, Prediction
from eqs_serve.inference.readouts import Readout
from eqs_serve.inference.readouts.contract import Outcomes
from eqs_serve.inference.shots import Estimates, Tally
from eqs_serve.inference.tasks import Task
from eqs_serve.qasm.circuit import qubits_of

Counts = Mapping[str, float]
_MISREAD = 0.1  # An idle qubit that reads 1 more often than this was probably in use.


def in_qubit_order(bundle: Bundle) -> Bundle:
    """The same model, where a circuit that measures all qubits does so in their own order.

    That is how `read_counts` takes a string as wide as the model.
    """

    def ordered(circuit: ModelCircuit) -> ModelCircuit:
        if circuit.measured is None or len(circuit.measured) < bundle.num_qubits:
            return circuit
        bits = tuple(np.argsort(circuit.measured).tolist())
        outcomes = [outcome_of(outcome, bits) for outcome in circuit.outcomes.tolist()]
        return replace(circuit, measured=None, outcomes=to_outcomes(stored_outcomes(outcomes)))

    if all(circuit.measured is None for circuit in bundle.circuits):
        return bundle
    return replace(bundle, circuits=tuple(map(ordered, bundle.circuits)))


def read_counts(
    bundle: Bundle, counts: Sequence[Counts] | Counts, names: Sequence[str] = (), step: int = 1
) -> list[Outcomes]:
    """Check one table for each circuit. Idle qubits are not read.

    Errors call the tables by `names`. With a `step` of -1, bit 0 is on the left of a string.
    """
    tables = [counts] if isinstance(counts, Mapping) else list(counts)
    if len(tables) != len(bundle.circuits):
        runs = count(len(bundle.circuits), "circuit")
        raise InputError(f"the model runs {runs}, and counts came for {len(tables)}")
    names, register = names or [f"counts[{i}]" for i in range(len(tables))], bundle.register
    read: list[Outcomes] = []
    ones: dict[int, float] = {}  # of each qubit, in strings that have idle ones
    for name, circuit, table in zip(names, bundle.circuits, tables, strict=True):
        if not isinstance(table, Mapping):
            raise InputError(f"{name} must map bit strings to counts, not {quote(table)}")
        measured = len(circuit.qubits(bundle.num_qubits))
        found: dict[int, float] = {}
        for key, number in table.items():
            bits = key.replace(" ", "")[::step] if isinstance(key, str) else ""
            is_wide = register is not None and register.takes(len(bits))
            if not (is_wide or len(bits) in (measured, bundle.num_qubits)) or bits.strip("01"):
                wanted = f"a string of {count(measured, 'bit')}"
                raise InputError(f"{name}: {quote(key)} is not {wanted}")
            if isinstance(number, bool) or not (isinstance(number, Real) and 0 <= number < 2**62):
                raise InputError(f"{name}[{quote(key)}]: {quote(number)} is not a count")
            outcome = int(bits, 2)
            if register and is_wide:
                ones |= {qubit: ones.get(qubit, 0) + float(number) for qubit in qubits_of(outcome)}
                outcome = outcome_of(outcome, register.active)
            if len(bits) >= bundle.num_qubits:
                outcome = outcome_of(outcome, circuit.measured)
            found[outcome] = found.get(outcome, 0.0) + float(number)
        if sum(found.values()) < 1e-9:
            raise InputError(f"{name} holds no shots")
        read.append(found)
    shots = sum(sum(found.values()) for found in read)
    for qubit, number in ones.items():
        if register and qubit not in register.active and number > _MISREAD * shots:
            raise InputError(
                f"qubit {qubit}, idle in training, read 1 in {number / shots:.0%} of the "
                f"shots: run the circuits on {register} or, if that is noise, measure only those"
            )
    return read


def answer_counts(
    bundle: Bundle,
    readout: Readout,
    task: Task,
    tables: Sequence[Outcomes],
    options: Options,
    excess: float = 0.0,
    familiarity: float | None = None,
) -> Prediction:
    """For one input. Numbers that are not whole are probabilities, which have no shot noise.

    A positive `excess` makes the input an outlier, as that of a `Circuit` does. Without a
    row's `familiarity`, that comes from the counts.
    """
    sums = np.zeros((1, readout.width))
    for circuit, table in enumerate(tables):
        readout.add(sums[0], circuit, table)
    shots = np.array([[sum(table.values()) for table in tables]], float)
    is_exact = any(number % 1 for table in tables for number in table.values())
    if is_exact:
        means = readout.means(sums, shots)
        estimates = Estimates(readout.exact(means), familiarity=readout.familiarity(means))
    else:
        counted = Tally(sums, shots.astype(np.int64), np.zeros(1, bool))
        task.goal(1, options).review(1, counted)  # One shot leaves room for one look.
        estimates = task.estimate(counted)
        estimates.familiarity = readout.familiarity(sums, counted.shots)
    if familiarity is not None:
        estimates.familiarity = [familiarity]
    estimates.reject(np.array([bundle.spread * excess]))
    (answer,) = task.answers(estimates)
    return answer if is_exact or options.confidence else replace(answer, shots=round(shots.mean()))
