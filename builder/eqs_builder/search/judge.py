"""What a surrogate costs, and which is the one to publish at how many shots.

A *candidate* is a tuned surrogate with its regret. Its *price* is its total shots, raised by the
shots that would win back the signal that its gates lose. The cheapest that passes the test wins.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eqs_builder.ansatz import Size, Surrogate
from eqs_builder.ansatz.observed import Observed
from eqs_builder.arrays import Indices
from eqs_builder.noise import effect_on
from eqs_builder.search.regret import FEWEST_SHOTS, SHOTS, Regret, RegretTest
from eqs_builder.states.spectrum import Spectrum
from eqs_serve.errors import count

# A teacher that beats a constant by less than this has less to give away, in proportion.
FULL_LEAD = 0.1
# Without true labels a changed close call counts in full, so more regret is allowed.
AGREEMENT_FACTOR = 3
# The share of the allowed regret that shots may cost. Noise always loses, where a smoother
# boundary than the teacher's often does not.
NOISE_SHARE = 0.25
# Past this price, each doubling of it must buy the tolerance in quality.
DEAR = 1 << 14


@dataclass(frozen=True, slots=True)
class Candidate:
    surrogate: Surrogate
    regret: Regret
    size: Size
    cx: float  # in its deepest circuit
    signal: float = 1.0  # the share of it that a chip's noise leaves


class Choice(NamedTuple):
    candidate: Candidate
    shots: int  # of each circuit

    @property
    def regret(self) -> float:
        return self.candidate.regret.at(self.shots)

    @property
    def total_shots(self) -> int:
        return self.candidate.size.circuits * self.shots


class UnderNoise(NamedTuple):
    """A surrogate's weights for a chip, and what its twin shows there of some held-out samples."""

    final: Surrogate
    rows: Indices
    observed: Observed


class Result(NamedTuple):
    """A surrogate to publish, and one made in the same way that has not seen the held-out part."""

    final: Surrogate
    validated: Surrogate
    shots: int
    measured: dict[str, Any]  # for the manifest
    settings: dict[str, Any]  # those that were chosen
    warnings: list[str]
    spectra: Sequence[Spectrum] = ()  # of the teacher
    under_noise: UnderNoise | None = None


class Judge:
    """Prices candidates, and chooses among them, for a teacher of this `quality`."""

    def __init__(
        self,
        test: RegretTest,
        quality: float,
        counts_every_change: bool = False,
        may_trade: bool = False,
    ) -> None:
        """It `may_trade` quality for shots only if it has a real quality to go by."""
        self.test, self.quality = test, quality
        self.settings, self.hardware = test.context.settings, test.context.hardware
        self.allowed = self.settings.tolerance * min(test.of_constant() / FULL_LEAD, 1)
        self._a_doubling = self.allowed if may_trade and not self.settings.budget else 0.0
        self.allowed *= AGREEMENT_FACTOR if counts_every_change else 1

    def candidate(self, surrogate: Surrogate, asked: Size | None = None) -> Candidate:
        gates, (cx, signal) = surrogate.depth[0], effect_on(self.test.context, surrogate)
        size = (asked or Size(0, 0))._replace(circuits=surrogate.num_circuits, gates=gates)
        return Candidate(surrogate, self.test.of(surrogate, signal), size, cx, signal)

    def may_publish(self, candidate: Candidate) -> bool:
        """A model that must know inputs unlike its samples needs the observable, or must pass."""
        is_safe = self.test.context.data.task.kind.is_supervised
        is_safe |= candidate.surrogate.knows_outliers
        return is_safe or candidate.regret.exact <= self.allowed

    def price(self, choice: Choice) -> float:
        return choice.total_shots / self.hardware.signal(choice.candidate.cx) ** 2

    def loss(self, choice: Choice) -> float:
        """Its regret, and what its price counts for if that is dear."""
        return choice.regret + self._a_doubling * max(math.log2(self.price(choice) / DEAR), 0)

    def shots_for(self, circuits: int) -> list[int]:
        """Those that each of so many circuits may get, in rising order. There may be none."""
        given, budget = self.settings.shots, self.settings.budget or np.inf
        if given:
            return [given] if given * circuits <= budget else []
        most = int(min(SHOTS[-1], budget / circuits))
        return (
            [*SHOTS[(SHOTS * circuits >= FEWEST_SHOTS) & (most > SHOTS)].tolist(), most]
            if most
            else []
        )

    def choose(self, candidates: list[Candidate]) -> Choice:
        """The cheapest that passes, at the fewest shots that it passes with.

        The bar is the allowed regret, unless that leaves no candidate room for noise. It is then
        just above the lowest loss that any reaches, and always so with a budget.
        """
        room = NOISE_SHARE * self.allowed
        options = [[Choice(c, n) for n in self.shots_for(c.size.circuits)] for c in candidates]
        losses = [list(map(self.loss, choices)) for choices in options]
        bar = min(map(min, losses)) + room
        bar = bar if self.settings.budget else max(bar, self.allowed)
        passed = []
        for choices, own in zip(options, losses, strict=True):
            if min(own) <= bar:
                most = min(bar, choices[0].candidate.regret.exact + room)
                # A budget is there to be spent, for as long as the candidate falls short.
                most = max(min(most, self.allowed) if self.settings.budget else most, min(own))
                passed.append(next(c for c, loss in zip(choices, own, strict=True) if loss <= most))
        return min(passed, key=self.price)

    def summary(self, candidate: Candidate) -> str:
        choice, (circuits, gates, *_) = self.choose([candidate]), candidate.size
        return (
            f"{count(circuits, 'circuit')} of {count(gates, 'gate')}, read by "
            f"{candidate.surrogate.readout}: regret {choice.regret:.4f} at "
            f"{choice.total_shots:,} total shots ({self.allowed:.4f} passes)"
        )

    def frontier(self, candidates: list[Candidate], chosen: Choice) -> list[dict[str, Any]]:
        """The choice, and the best that a half, twice, four times, … its price would buy."""
        found: list[Choice] = []
        for factor in 2.0 ** np.arange(-4, 5):
            price = factor * self.price(chosen)
            offers = [Choice(c, round(price / self.price(Choice(c, 1)))) for c in candidates]
            offers = [offer for offer in offers if 1 <= offer.shots <= SHOTS[-1]]
            best = min(offers, key=lambda offer: offer.regret, default=None)
            if factor == 1:
                found.append(chosen)
            elif best and all(round(best.regret, 4) < round(other.regret, 4) for other in found):
                found.append(best)
        return [
            {
                "readout": choice.candidate.surrogate.readout,
                "circuits": choice.candidate.size.circuits,
                "two_qubit_gates": choice.candidate.size.gates,
                "total_shots": choice.total_shots,
                "quality": round(self.quality - choice.regret, 4),
            }
            for choice in found
        ]

    def result(self, candidates: list[Candidate], final: Surrogate) -> Result:
        chosen, warnings = self.choose(candidates), []
        if self.settings.budget and chosen.regret > max(self.allowed, self.settings.tolerance):
            warnings.append(
                f"within --budget {self.settings.budget}, the surrogate is expected to fall "
                f"{chosen.regret:.3f} short of the kernel model: eqs inspect lists what more shots "
                "would buy"
            )
        measured = {"readout": final.readout, "frontier": self.frontier(candidates, chosen)}
        return Result(final, chosen.candidate.surrogate, chosen.shots, measured, {}, warnings)
