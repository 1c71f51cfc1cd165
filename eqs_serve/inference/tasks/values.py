"""What the tasks share whose answer is one score, with its standard error."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.bundle.contents import VALUE
from eqs_serve.engine.contract import Floats
from eqs_serve.inference.precision import Precision
from eqs_serve.inference.prediction import Options, Prediction
from eqs_serve.inference.readouts import Readout
from eqs_serve.inference.shots import Estimates, Goal, Tally


class ValueTask:
    outputs: tuple[str, ...] = (VALUE, "standard_error")
    rejects_excess = False

    def __init__(self, bundle: Bundle, readout: Readout) -> None:
        self._bundle, self._readout = bundle, readout

    def goal(self, shots: int, options: Options) -> Goal:
        return Precision(self._readout, shots, options.standard_error)

    def estimate(self, tally: Tally) -> Estimates:
        table = self._readout.estimate(tally.sums, tally.shots)
        return Estimates(table[0], table[1], tally)

    def kernel_scores(self, decisions: Floats) -> Floats:
        return decisions

    def probabilities(self, estimates: Estimates) -> Floats:
        return estimates.scores[:, :0]

    def answers(self, estimates: Estimates) -> list[Prediction]:
        values, circuits = estimates.scores[:, 0].tolist(), estimates.circuits_of(self._bundle)
        errors = repeat(0.0) if estimates.errors is None else estimates.errors[:, 0].tolist()
        familiarity = estimates.familiarity or repeat(None)
        rows = zip(values, errors, estimates.bills(), familiarity, strict=False)
        return [
            Prediction(
                self._label(value),
                {VALUE: value},
                {},
                shots,
                circuits,
                resolved=resolved,
                value=value,
                standard_error=error,
                total_shots=total,
                rounds=rounds,
                familiarity=usual,
            )
            for value, error, (shots, total, rounds, resolved), usual in rows
        ]

    def _label(self, value: float) -> str | None:
        return None


def values_of(predictions: Sequence[Prediction]) -> Floats:
    return np.array([prediction.value for prediction in predictions], np.float64)
