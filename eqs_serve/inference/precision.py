"""Shots for a value with a wanted standard error."""

import math

import numpy as np

from eqs_serve.engine.contract import Integers
from eqs_serve.inference.readouts import Readout
from eqs_serve.inference.shots import MAX_ROUNDS, Tally

_FIRST_SHOTS = 256
# Each round goes to this share of what seems to be needed. The first guess is rough, and the last
# round has to be enough.
_SHARES = (0.7, 1.0, 1.2)
_STEPS_AN_OCTAVE = 4  # Few different numbers of shots keep a job simple.


class Precision:
    """A `Goal` for a single score, with at most `shots` of any circuit.

    Without a wanted `error`, all shots are drawn at once.
    """

    def __init__(self, readout: Readout, shots: int, error: float | None) -> None:
        self._readout, self._most, self._error = readout, shots, error or math.inf
        self.first_shots = shots if error is None else min(shots, _FIRST_SHOTS)
        self.rounds = 1 if self.first_shots == shots else MAX_ROUNDS

    def review(self, done: int, tally: Tally) -> Integers:
        shots, errors = tally.shots, self._readout.estimate(tally.sums, tally.shots)[1]
        tally.resolved = errors[:, 0] <= self._error
        if done == self.rounds:
            return np.zeros_like(shots)
        spreads = self._readout.deviations(tally.sums, shots)
        with np.errstate(all="ignore"):
            # Neyman's allocation, unless a circuit is at its limit and the others must make up.
            due = spreads * spreads.sum(axis=1, keepdims=True) / self._error / self._error
            is_short = (due > self._most).any(axis=1, keepdims=True)
            due = np.where(is_short, np.fmax(due, shots * (errors / self._error) ** 2), due)
            more = np.fmax(_SHARES[done - 1] * due - shots, 0) * ~tally.resolved[:, None]
            more = np.ceil(2 ** (np.ceil(np.log2(more) * _STEPS_AN_OCTAVE) / _STEPS_AN_OCTAVE))
        return np.array(np.nan_to_num(more).clip(0, np.maximum(self._most - shots, 0)), np.int64)
