"""Which surrogate to try next, when to stop, and which to publish at how many shots.

A *candidate* is a tuned surrogate with its regret. Its *price* is its total shots, raised by the
shots that would win back the signal that its gates lose. The cheapest that passes the test wins.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from eqs_builder.ansatz import ANSATZE, Ansatz, Size, Surrogate
from eqs_builder.arrays import Floats, Indices
from eqs_builder.context import BuildContext
from eqs_builder.kernels import Teacher
from eqs_builder.kernels.selection import Selection
from eqs_builder.search.assistant import Assistant, assisted
from eqs_builder.search.made_up import filled_up
from eqs_builder.search.made_up.contract import Inputs
from eqs_builder.search.regret import SHOTS, TEST_INPUTS, Regret, RegretTest, held_out_test
from eqs_builder.search.tuning import tune
from eqs_builder.search.weights import Objective
from eqs_builder.states.spectrum import Spectrum
from eqs_builder.tasks.measures import quality
from eqs_serve.errors import InputError, count

# A teacher that beats a constant by less than this has less to give away, in proportion.
FULL_LEAD = 0.1
# Without true labels a changed close call counts in full, so more regret is allowed.
AGREEMENT_FACTOR = 3
# The share of the allowed regret that shots may cost. Noise always loses, where a smoother
# boundary than the teacher's often does not.
NOISE_SHARE = 0.25
# In all. A device takes longer to start a job than to run so many, so fewer would save nothing.
FEWEST_SHOTS = 512
# Past this price, each doubling of it must buy the tolerance in quality.
DEAR = 1 << 14
# What a step is hoped to leave of the regret, until an ansatz has shown its own pace.
FIRST_GAIN = 0.5
# Until one has passed, that pace is taken over so many steps, as some ansätze start slowly.
PATIENCE = 2
# A forecast must lower the price, or a step the regret, to this share to be worth the time.
LEAST_SAVING, LEAST_GAIN = 0.6, 0.95
# It makes an SVM's margin of 2 a likely answer, and leaves something to learn from every score.
TEMPERATURE = 0.8
# In all. An ansatz is first tuned for so many, as that is the aim.
FIRST_SHOTS = 1024
# The winner is tuned once more. If it has not passed, it is worth so many times the steps.
FINAL_EFFORT = 16


@dataclass(frozen=True, slots=True)
class Candidate:
    surrogate: Surrogate
    regret: Regret
    size: Size
    cx: float  # in its deepest circuit


class Choice(NamedTuple):
    candidate: Candidate
    shots: int  # of each circuit

    @property
    def regret(self) -> float:
        return self.candidate.regret.at(self.shots)

    @property
    def total_shots(self) -> int:
        return self.candidate.size.circuits * self.shots


class Result(NamedTuple):
    """A surrogate to publish, and one made in the same way that has not seen the held-out part."""

    final: Surrogate
    validated: Surrogate
    shots: int
    measured: dict[str, Any]  # for the manifest
    settings: dict[str, Any]  # those that were chosen
    warnings: list[str]
    spectra: Sequence[Spectrum] = ()  # of the teacher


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
        gates, cx = surrogate.depth
        size = (asked or Size(0, 0))._replace(circuits=len(surrogate.widths), gates=gates)
        return Candidate(surrogate, self.test.of(surrogate), size, cx)

    def may_publish(self, candidate: Candidate) -> bool:
        """A model that must know inputs unlike its samples needs the observable, or must pass."""
        is_safe = self.test.context.data.task.kind.is_supervised
        is_safe |= candidate.surrogate.readout == "outcomes"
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


class _Growth:
    """One ansatz, and the candidates that it has given so far."""

    def __init__(self, ansatz: Ansatz, judge: Judge) -> None:
        self.ansatz, self.judge, self.tried = ansatz, judge, list[Candidate]()
        sizes = [size for size in ansatz.sizes() if judge.shots_for(size.circuits)]
        self.ahead = sizes + sizes[-1:]  # The largest may still gain from a second tuning.
        known = ansatz.teacher
        if isinstance(known, Assistant) and known.kind is type(ansatz) and known.size in sizes:
            self.tried.append(judge.candidate(known.surrogate, known.size))
            del self.ahead[: sizes.index(known.size) + 1]

    def hope(self, candidates: list[Candidate]) -> float:
        """The price at which it may yet beat all of these, or infinity."""
        if not (self.ahead and candidates):
            return 0.0 if self.ahead else np.inf
        judge, best = self.judge, self.judge.choose(candidates)
        has_passed = judge.loss(best) <= judge.allowed
        if self.tried:
            forecasts = self._forecasts(1 if has_passed else PATIENCE)
        else:  # It may be flawless.
            forecasts = [
                Candidate(best.candidate.surrogate, Regret(0, 0 * SHOTS), self.ahead[0], 0)
            ]
        winner = judge.choose(candidates + forecasts)
        is_new = any(winner.candidate is forecast for forecast in forecasts)
        is_cheaper = judge.price(winner) < LEAST_SAVING * judge.price(best)
        is_better = not has_passed and judge.loss(winner) < LEAST_GAIN * judge.loss(best)
        return judge.price(winner) if is_new and (is_cheaper or is_better) else np.inf

    def advance(self, objective: Objective) -> Candidate:
        size, last = self.ahead.pop(0), self.tried[-1] if self.tried else None
        start = self.ansatz.grow(last.surrogate if last else None, size)
        options = self.judge.shots_for(size.circuits)
        wanted = self.judge.choose([last]).total_shots if last else FIRST_SHOTS
        shots = int(np.clip(wanted / size.circuits, options[0], options[-1]))
        tuned = tune(f"{type(self.ansatz).__name__}-{len(self.tried)}", start, objective, shots)
        self.tried.append(self.judge.candidate(tuned, size))
        return self.tried[-1]

    def _forecasts(self, steps: int) -> list[Candidate]:
        """Its further candidates, if the regret keeps falling as it did in its last `steps`."""
        last, gain = self.tried[-1], FIRST_GAIN
        if len(self.tried) > steps:
            total, earlier = self.judge.choose([last]).total_shots, self.tried[-1 - steps]
            before, now = (c.regret.at(max(total // c.size.circuits, 1)) for c in (earlier, last))
            gain = float(np.clip((now / max(before, 1e-12)) ** (1 / steps), FIRST_GAIN, np.inf))
        cx_a_gate = last.cx / max(last.size.gates, 1)
        return [
            replace(
                last, regret=last.regret.lowered(gain**step), size=size, cx=cx_a_gate * size.gates
            )
            for step, size in enumerate(self.ahead if gain < LEAST_GAIN else [], 1)
        ]


def search(selection: Selection) -> Result:
    """Grow the ansätze against the validated teacher, and tune the winner to the final one."""
    selection = assisted(selection, ANSATZE)
    context, teacher = selection.validated.kernel.context, selection.validated
    inputs = filled_up(context)
    scores = _scores_on(inputs, teacher)
    counts_every_change = context.data.task.kind.has_classes and not selection.temperature
    test = held_out_test(selection, inputs, scores)
    judge = Judge(test, selection.quality, counts_every_change, context.data.has_truth)
    objective = _objective(inputs, teacher, scores, TEMPERATURE)
    layout, readout = context.settings.layout, context.settings.readout
    ansatze = [
        kind(teacher)
        for kind in ANSATZE
        if layout in ("auto", kind.layout) and readout in ("auto", kind.readout)
    ]
    if isinstance(teacher, Assistant) and teacher.total_shots > (context.settings.budget or np.inf):
        # It cannot be published as it is, and a test against it flatters its own ansatz.
        ansatze = [a for a in ansatze if type(a) is not teacher.kind and a.sizes()] or ansatze
    growths = [_Growth(ansatz, judge) for ansatz in ansatze]
    tried = [candidate for growth in growths for candidate in growth.tried]
    while min(hopes := [growth.hope(tried) for growth in growths]) < np.inf:
        new = growths[np.argmin(hopes)].advance(objective)
        choice, (circuits, gates, *_) = judge.choose([new]), new.size
        context.workers.say(
            f"{count(circuits, 'circuit')} of {count(gates, 'gate')}, read by "
            f"{new.surrogate.readout}: regret {choice.regret:.4f} at {choice.total_shots:,} "
            f"total shots ({judge.allowed:.4f} passes)"
        )
        if judge.may_publish(new):
            tried.append(new)
    if not tried and any(growth.tried for growth in growths):
        raise InputError(
            "a local readout does not follow this kernel model on outliers, and these settings "
            "allow no other: leave out --readout, --layout, --max-gates and --coupling"
        )
    if not tried:
        raise _over_budget(context, min(size.circuits for a in ansatze for size in a.sizes()))
    choice = judge.choose(tried)
    winner = choice.candidate
    ansatz = next(g.ansatz for g in growths if any(c is winner for c in g.tried))
    if selection.final is not teacher:
        scores = _scores_on(inputs, selection.final)
    final = _finished(
        choice, type(ansatz), selection, inputs, scores, choice.regret <= judge.allowed
    )
    result = judge.result(tried, final)
    return result._replace(
        validated=final if selection.final is teacher else winner.surrogate,
        settings={"layout": ansatz.layout, "rank": winner.size.rank or None},
        warnings=ansatz.warnings() + result.warnings,
        spectra=ansatz.spectra_of(selection.final),
    )


def _finished(
    choice: Choice,
    kind: type[Ansatz],
    selection: Selection,
    inputs: Inputs,
    scores: Floats,
    has_passed: bool,
) -> Surrogate:
    """The winner, as the final teacher would have it, which gives the `inputs` these `scores`.

    One that has not passed cannot follow every score. It is taught for longer, and with the
    teacher's true confidence, so that its gates go to the answers.
    """
    winner, before, teacher = choice.candidate, selection.validated, selection.final
    if isinstance(before, Assistant) and before.surrogate is winner.surrogate:
        return cast(Assistant, teacher).surrogate
    start = kind(teacher).grow(winner.surrogate, winner.size)
    temperature = TEMPERATURE if has_passed else min(selection.temperature or np.inf, TEMPERATURE)
    objective = _objective(inputs, teacher, scores, temperature)
    return tune("final", start, objective, choice.shots, 1 if has_passed else FINAL_EFFORT)


def with_shots(
    context: BuildContext, final: Surrogate, validated: Surrogate, held: Indices
) -> Result:
    """For a surrogate that was not searched for, and is tested against its own exact scores."""
    data, rows = context.data, context.generator().permutation(held)[:TEST_INPUTS]
    scores = validated.scores(validated.expectations(data.states[rows], context.workers))
    temperature = data.task.calibrate(scores, data.targets[rows]).temperature
    test = RegretTest(context, data.states[rows], data.task.soft_targets(scores, temperature))
    judge = Judge(test, quality(data.task, scores, data.targets[rows]))
    if not judge.shots_for(len(final.widths)):
        raise _over_budget(context, len(final.widths))
    return judge.result([judge.candidate(validated)], final)


def _scores_on(inputs: Inputs, teacher: Teacher) -> Floats:
    made_up = inputs.states[len(teacher.scores) :]
    return np.vstack([teacher.scores, teacher.predict(made_up)]) if len(made_up) else teacher.scores


def _objective(inputs: Inputs, teacher: Teacher, scores: Floats, temperature: float) -> Objective:
    context, rows = teacher.kernel.context, np.flatnonzero(np.isin(inputs.origins, teacher.rows))
    targets = context.data.task.soft_targets(scores[rows], temperature)
    return Objective.of(context, inputs.states, rows, targets)


def _over_budget(context: BuildContext, circuits: int) -> InputError:
    return InputError(
        f"--budget {context.settings.budget} is too small: the model needs at least "
        f"{count(circuits, 'circuit')} of {count(context.settings.shots or 1, 'shot')} each"
    )
