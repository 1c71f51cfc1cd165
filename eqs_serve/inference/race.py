"""Shots for the question of which score is highest. They go where they can still change that."""

import math
from statistics import NormalDist

import numpy as np

from eqs_serve.engine.contract import Floats, Integers
from eqs_serve.inference.scoring import ScoringRule
from eqs_serve.inference.shots import MAX_ROUNDS, Flags, Tally
from eqs_serve.jit import compiled, helper

DEFAULT_CONFIDENCE = 0.99  # what `resolved` means when a request names no confidence
_FEWEST_SHOTS = 32
_PARTS = 8  # A round gives out shots in units of this part of its step, so that a job stays simple.
_FIRST_ROUND = 2.5  # times the root of the most shots
_SLACK = 0.25  # of a unit, which a circuit may lack without getting another


class Race:
    """A `Goal`: the highest of the rule's scores, with at most `shots` of any circuit.

    Without a `confidence`, all shots are drawn at once.
    """

    def __init__(self, rule: ScoringRule, shots: int, confidence: float | None) -> None:
        self._rule, self._totals = rule, _ladder(shots) if confidence else (shots,)
        self.first_shots, self.rounds = self._totals[0], len(self._totals)
        # Each look is a chance to be fooled, so each gets an equal share of the allowed risk.
        self._allowed = (1 - (confidence or DEFAULT_CONFIDENCE)) / self.rounds

    def review(self, done: int, tally: Tally) -> Integers:
        rule, wanted, plan = self._rule, np.zeros(tally.shots.shape, np.int64), (0.0, 0, 0)
        if done < self.rounds:
            total, aim = self._totals[done], -NormalDist().inv_cdf(self._allowed)
            plan = aim, total, (total - self._totals[done - 1]) // _PARTS
        constants = rule.starts, rule.weights, rule.bias, float(self._allowed), *plan
        _review(*constants, tally.counts, tally.shots, tally.resolved, wanted)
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
def _weigh_leads(
    starts: Integers,
    weights: Floats,
    bias: Floats,
    counts: Floats,
    shots: Integers,
    means: Floats,
    spreads: Floats,
    table: Floats,
) -> None:
    """Compare the leading score of one input with each other one.

    The first three rows of `table` get the lead over each score, its variance and its third moment.
    `spreads`, (circuits, scores), gets the variance of one shot of a circuit in a lead. All count
    one imagined shot of the outcome that would cut the lead most, so that shots that happen to miss
    a rare and heavy outcome do not pass for certainty.
    """
    leads, variances, skews, worst, cuts = table[0], table[1], table[2], table[3], table[4]
    num_scores, winner = len(bias), 0
    for score in range(num_scores):
        leads[score] = bias[score]
        variances[score] = skews[score] = cuts[score] = 0
    for circuit in range(len(shots)):
        for score in range(num_scores):
            means[circuit, score] = spreads[circuit, score] = 0
        for outcome in range(starts[circuit], starts[circuit + 1]):
            frequency = counts[outcome] / shots[circuit]
            for score in range(num_scores):
                means[circuit, score] += frequency * weights[outcome, score]
        for score in range(num_scores):
            leads[score] += means[circuit, score]
    for score in range(num_scores):
        winner = score if leads[score] > leads[winner] else winner
    highest = leads[winner]
    for circuit in range(len(shots)):
        share, unlisted, end = 1 / shots[circuit], float(shots[circuit]), starts[circuit + 1]
        for score in range(num_scores):
            worst[score] = 0
        for outcome in range(starts[circuit], end + 1):  # The last is "anything else".
            is_listed, place = outcome < end, min(outcome, end - 1)
            count = counts[place] if is_listed else max(unlisted, 0.0)
            unlisted -= count
            own = is_listed * weights[place, winner] - means[circuit, winner]
            for score in range(num_scores):
                move = share * (own - is_listed * weights[place, score] + means[circuit, score])
                spreads[circuit, score] += count * move * move
                skews[score] += count * move * move * move
                worst[score] = min(worst[score], move)
        for score in range(num_scores):
            variances[score] += spreads[circuit, score]
            spreads[circuit, score] = (
                spreads[circuit, score] + worst[score] * worst[score]
            ) * shots[circuit]
            cuts[score] = min(cuts[score], worst[score])
    for score in range(num_scores):
        leads[score] = math.inf if score == winner else highest - leads[score]
        variances[score] += cuts[score] * cuts[score]
        skews[score] += cuts[score] * cuts[score] * cuts[score]


@helper
def _widening(lead: float, variance: float, skew: float) -> float:
    """How much larger a lead's variance would be at a tie, if rare outcomes work against it.

    This is the first Cornish-Fisher term, which brings a Poisson count's tail about right.
    """
    return 1 - 2 / 3 * (lead / variance) * (min(skew, 0.0) / variance)


@compiled
def _review(
    starts: Integers,
    weights: Floats,
    bias: Floats,
    allowed: float,
    aim: float,
    total: int,
    unit: int,
    counts: Floats,
    shots: Integers,
    resolved: Flags,
    wanted: Integers,
) -> None:
    """Resolve an input if the chances of such leads at a tie add up to no more than `allowed`.

    Otherwise ask for the shots that would make each lead `aim` standard errors: in whole `unit`s,
    and up to `total` for a circuit.
    """
    num_circuits, num_scores = len(starts) - 1, len(bias)
    means, spreads = np.empty((num_circuits, num_scores)), np.empty((num_circuits, num_scores))
    table = np.empty((5, num_scores))
    for row in range(len(counts)):
        if resolved[row]:
            continue
        _weigh_leads(starts, weights, bias, counts[row], shots[row], means, spreads, table)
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
