"""Shots for the question of which score is highest. They go where they can still change that."""

import math
from statistics import NormalDist

import numpy as np

from eqs_serve.engine.contract import Floats, Integers
from eqs_serve.inference.readouts import Readout
from eqs_serve.inference.shots import MAX_ROUNDS, Flags, Tally
from eqs_serve.jit import compiled, helper

DEFAULT_CONFIDENCE = 0.99  # what `resolved` means when a request names no confidence
_FEWEST_SHOTS = 32
_PARTS = 8  # A round gives out shots in units of this part of its step, so that a job stays simple.
_FIRST_ROUND = 2.5  # times the root of the most shots
_SLACK = 0.25  # of a unit, which a circuit may lack without getting another


class Race:
    """A `Goal`: the highest score, or the sign of a single one, with at most `shots` of a circuit.

    Without a `confidence`, all shots are drawn at once.
    """

    def __init__(self, readout: Readout, shots: int, confidence: float | None) -> None:
        self._readout, self._totals = readout, _ladder(shots) if confidence else (shots,)
        self.first_shots, self.rounds = self._totals[0], len(self._totals)
        # Each look is a chance to be fooled, so each gets an equal share of the allowed risk.
        self._allowed = (1 - (confidence or DEFAULT_CONFIDENCE)) / self.rounds

    def review(self, done: int, tally: Tally) -> Integers:
        wanted, plan = np.zeros(tally.shots.shape, np.int64), (0.0, 0, 0)
        if done < self.rounds:
            total, aim = self._totals[done], -NormalDist().inv_cdf(self._allowed)
            plan = aim, total, (total - self._totals[done - 1]) // _PARTS
        moments, spreads = self._readout.leads(tally.sums, tally.shots)
        _review(moments, spreads, float(self._allowed), *plan, tally.shots, tally.resolved, wanted)
        return wanted


def _ladder(shots: int) -> tuple[int, ...]:
    """The most shots that a circuit may have after each round. They grow by one factor."""
    first, totals = max(_FIRST_ROUND * math.sqrt(shots), _FEWEST_SHOTS), [shots]
    steps = min(int(math.log2(max(shots / first, 1))), MAX_ROUNDS - 1)
    for step in reversed(range(steps)):
        total = first * (shots / first) ** (step / steps)
        totals.insert(0, shots - _PARTS * int((shots - total) / _PARTS))
    return tuple(totals)


@helper
def _widening(lead: float, variance: float, skew: float) -> float:
    """How much larger a lead's variance would be at a tie, if rare outcomes work against it.

    This is the first Cornish-Fisher term, which brings a Poisson count's tail about right.
    """
    return 1 - 2 / 3 * (lead / variance) * (min(skew, 0.0) / variance)


@compiled
def _review(
    moments: Floats,
    all_spreads: Floats,
    allowed: float,
    aim: float,
    total: int,
    unit: int,
    shots: Integers,
    resolved: Flags,
    wanted: Integers,
) -> None:
    """Resolve an input if the chances of such leads at a tie add up to no more than `allowed`.

    Otherwise ask for the shots that would make each lead `aim` standard errors: in whole `unit`s,
    and up to `total` for a circuit.
    """
    size, num_circuits, num_scores = all_spreads.shape
    for row in range(size):
        if resolved[row]:
            continue
        table, spreads = moments[row], all_spreads[row]
        leads, variances, widenings, risk = table[0], table[1], table[2], 0.0
        for score in range(num_scores):
            if leads[score] < math.inf and variances[score] > 0:
                widenings[score] = _widening(leads[score], variances[score], widenings[score])
                noise = math.sqrt(2 * variances[score] * widenings[score])
                risk += 0.5 * math.erfc(leads[score] / noise)
            else:  # No shot can change it.
                risk, variances[score] = risk + 0.5 * (leads[score] == 0), 0.0
        resolved[row] = risk <= allowed
        for score in range(num_scores if unit and risk > allowed else 0):
            if variances[score] == 0:
                continue
            widest = whole = 0.0
            for circuit in range(num_circuits):
                spreads[circuit, score] = spread = math.sqrt(spreads[circuit, score])
                widest, whole = max(widest, spread), whole + spread
            # Neyman's allocation: shots in proportion to the standard deviation of each circuit.
            needed, square = whole * widenings[score] * aim * aim, leads[score] * leads[score]
            scale = needed / square if needed * widest < total * square else total / widest
            for circuit in range(num_circuits):
                had = shots[row, circuit]
                units = math.ceil((scale * spreads[circuit, score] - had) / unit - _SLACK)
                more = unit * min(units, (total - had) // unit)
                wanted[row, circuit] = max(wanted[row, circuit], more)
