"""Shots with the exact distribution of a noiseless device, from the outcomes' probabilities.

The methods are those of NumPy's `multinomial`, and use up random numbers as it does, so a seed
gives the counts that NumPy would. About one draw in 10,000 differs: far from the mode, NumPy
judges a candidate by an approximation of its probability, and we by the probability itself.
"""

import math

from eqs_serve.engine.contract import Floats, Integers
from eqs_serve.engine.streams import Streams, Words, uniform
from eqs_serve.jit import compiled, helper

_FEW_HITS = 30


class Multinomial:
    """A `Distribution`. Measurement m has the outcomes ``starts[m]:starts[m + 1]``."""

    __slots__ = ("_starts", "expectations")

    def __init__(self, probabilities: Floats, starts: Integers) -> None:
        self.expectations, self._starts = probabilities, starts

    def draw(self, wanted: Integers, streams: Streams, sums: Floats, shots: Integers) -> None:
        _draw(self.expectations, self._starts, wanted, streams.states, sums, shots)


@helper
def _by_inversion(trials: int, chance: float, stream: Words) -> int:
    """Take the probabilities of 0, 1, 2, … hits from one uniform number, until none is left."""
    left, odds, hits = uniform(stream), chance / (1 - chance), 0
    if left < 1 - trials * chance:  # at most the probability of no hit
        return 0
    mass = math.exp(trials * math.log1p(-chance))
    while left > mass > 0 and hits < trials:
        left, hits = left - mass, hits + 1
        mass *= odds * (trials - hits + 1) / hits
    return hits


@helper
def _by_rejection(trials: int, chance: float, stream: Words) -> int:
    """BTPE: Kachitvichyanukul and Schmeiser, "Binomial random variate generation", 1988.

    Its hat is a triangle over the mode, a band above that, and two exponential tails.
    """
    variance, peak = trials * chance * (1 - chance), trials * chance + chance
    mode, radius = int(peak), int(2.195 * math.sqrt(variance) - 4.6 * (1 - chance)) + 0.5
    left, right, band = mode + 0.5 - radius, mode + 0.5 + radius, 0.134 + 20.5 / (15.3 + mode)
    falls, drops = (peak - left) / (peak - left * chance), (right - peak) / (right * (1 - chance))
    falls, drops, body = falls * (1 + falls / 2), drops * (1 + drops / 2), radius * (1 + 2 * band)
    with_left = body + band / falls
    while True:
        area, height = uniform(stream) * (with_left + band / drops), uniform(stream)
        if area <= radius:
            return int(mode + 0.5 - radius * height + area)
        if area <= body:
            place = left + (area - radius) / band
            height = height * band + 1 - abs(mode + 0.5 - place) / radius
        elif area <= with_left:
            place, height = left + math.log(height) / falls, height * (area - body) * falls
        else:
            place, height = right - math.log(height) / drops, height * (area - with_left) * drops
        is_inside = height <= 1 and 0 <= place < trials + 1
        if is_inside and _is_under(height, trials, chance, int(place), mode):
            return int(place)


@helper
def _is_under(height: float, trials: int, chance: float, hits: int, mode: int) -> bool:
    """Whether `height` is at most the probability of `hits` over that of `mode`."""
    distance, variance = abs(hits - mode), trials * chance * (1 - chance)
    if distance < variance / 2 - 1:  # The paper's bounds around the normal curve settle most.
        gap = math.log(height) + distance * distance / (2 * variance)
        doubt = distance / variance * ((distance * (distance / 3 + 0.625) + 1 / 6) / variance + 0.5)
        if abs(gap) > doubt:
            return gap < 0
    odds, above, below = chance / (1 - chance), 1.0, 1.0
    if distance > 24:
        ways = math.lgamma(mode + 1.0) - math.lgamma(hits + 1.0)
        ways += math.lgamma(trials - mode + 1.0) - math.lgamma(trials - hits + 1.0)
        return math.log(height) <= ways + (hits - mode) * math.log(odds)
    for step in range(min(hits, mode) + 1, max(hits, mode) + 1):
        above, below = above * odds * (trials - step + 1), below * step
    return height * below <= above if hits > mode else height * above <= below


@helper
def _binomial(trials: int, chance: float, stream: Words) -> int:
    if not (trials > 0 and chance > 0):
        return 0
    rarer = min(chance, 1 - chance)
    if trials * rarer <= _FEW_HITS:
        hits = _by_inversion(trials, rarer, stream)
    else:
        hits = _by_rejection(trials, rarer, stream)
    return hits if chance <= 0.5 else trials - hits


@compiled
def _draw(
    probabilities: Floats,
    starts: Integers,
    wanted: Integers,
    streams: Words,
    counts: Floats,
    shots: Integers,
) -> None:
    """A chain of binomial draws for each measurement. What is left is "anything else"."""
    for row in range(len(wanted)):
        stream = streams[row]
        for measurement in range(len(starts) - 1):
            shots_left, listed = wanted[row, measurement], 0.0
            shots[row, measurement] += shots_left
            first, end = starts[measurement], starts[measurement + (shots_left > 0)]
            for outcome in range(first, end):
                listed += probabilities[row, outcome]
            chance_left = max(listed, 1.0)  # Rounding may take the sum past 1.
            for outcome in range(first, end):
                chance = probabilities[row, outcome]
                share = chance / chance_left if chance < chance_left else 1.0
                hits = _binomial(shots_left, share, stream)
                counts[row, outcome] += hits
                shots_left, chance_left = shots_left - hits, chance_left - chance
