"""The one scoring rule, for every model, task and back end. Nothing here sees a state.

    score = bias + Σ over circuits and their terms of weight · the term's mean over the shots

A Gaussian readout alone puts a function of all those means in their place.

The terms of all circuits stand in one row: those of circuit c are ``starts[c]:starts[c + 1]``.
An input's shots add up to a row of *sums*: each term's total, and then whatever else the readout
needs for its moments. Sums are (inputs, width), and shots are (inputs, circuits).
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.bundle.contents import MAX_SHOTS
from eqs_serve.engine.contract import Distribution, Floats, Integers, Measuring
from eqs_serve.familiarity import Familiarity

Outcomes = Mapping[int, float]  # to their counts. The first measured qubit is the lowest bit.
UNSEEN = 0.5  # of a shot, in a standard error: see `Readout.estimate`


class Leads(NamedTuple):
    """How far the highest score is ahead of each. A single score is compared with 0.

    All count one imagined shot that cuts the lead, so that shots which happen to miss a rare and
    heavy outcome do not pass for certainty.
    """

    moments: Floats  # (inputs, 3, scores): the lead, its variance and its third moment
    spreads: Floats  # (inputs, circuits, scores): the variance that one shot gives the lead


class Readout(Protocol):
    """What a model weighs of its circuits' outcomes.

    Attributes:
        rule: How an export's scores follow from counts, in words.
        width: Of a row of sums.
        most_shots: Of one circuit, on a simulator.
        seconds_a_shot: About what one more shot of every circuit costs a simulator.
    """

    rule: str
    starts: Integers
    weights: Floats  # (terms, scores)
    bias: Floats
    width: int
    _familiarity: Familiarity | None
    most_shots: int = MAX_SHOTS
    seconds_a_shot: float = 0.0

    def __init__(self, bundle: Bundle) -> None:
        self.starts = np.cumsum([0, *(circuit.num_terms for circuit in bundle.circuits)])
        self.weights = np.array(bundle.weights, np.float64, order="C")
        self.bias, self.width = np.array(bundle.bias, float), int(self.starts[-1])
        self._familiarity = bundle.familiarity

    def on(self, engine: Measuring) -> Callable[[Any], Distribution]:
        """The function that runs the model's circuits on a batch of the engine's states."""

    def add(self, sums: Floats, circuit: int, outcomes: Outcomes) -> None:
        """Add a circuit's counts to one input's sums."""

    def means(self, sums: Floats, shots: Floats | Integers) -> Floats:
        """(inputs, terms)"""
        return sums[:, : self.starts[-1]] / np.repeat(shots, np.diff(self.starts), axis=1)

    def exact(self, expectations: Floats) -> Floats:
        return self.bias + each_times(expectations, self.weights)

    def familiarity(self, sums: Floats, shots: Integers | None = None) -> list[float] | None:
        """Without `shots`, the sums are exact means. None if the bundle does not know."""
        if (usual := self._familiarity) is None:
            return None
        found = usual.of_rows(sums) if shots is None else usual.of_counts(sums, shots, self.starts)
        return cast(list[float], found.tolist())

    def estimate(self, sums: Floats, shots: Integers) -> Floats:
        """The scores and their standard errors, (2, inputs, scores).

        Shots cannot show the variance that an outcome adds until it has been seen. So a heavy one
        counts as the share `UNSEEN` of a shot.
        """

    def deviations(self, sums: Floats, shots: Integers) -> Floats:
        """(inputs, circuits): the standard deviation that one shot gives the first score."""

    def leads(self, sums: Floats, shots: Integers) -> Leads:
        """The winner's lead over itself is infinite."""

    def exported(self, circuit: int) -> dict[str, Any]:
        """A circuit's weights as JSON, in the form that `rule` explains."""

    def exported_once(self) -> dict[str, Any]:
        """Likewise, whatever belongs to no one circuit."""
        return {}


def each_times(rows: Floats, matrix: Floats) -> Floats:
    """``rows @ matrix``, a row at a time, so that no last bit depends on the rest of the batch."""
    return (rows[:, None] @ matrix)[:, 0]
