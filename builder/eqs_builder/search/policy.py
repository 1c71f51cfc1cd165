"""Which surrogate to try next, and when to stop."""

from dataclasses import replace
from typing import cast

import numpy as np

from eqs_builder.ansatz import ANSATZE, Ansatz, Surrogate
from eqs_builder.arrays import Floats, Indices
from eqs_builder.context import BuildContext
from eqs_builder.kernels import Teacher
from eqs_builder.kernels.selection import Selection
from eqs_builder.search.assistant import Assistant, assisted
from eqs_builder.search.judge import Candidate, Choice, Judge, Result
from eqs_builder.search.made_up import filled_up
from eqs_builder.search.made_up.contract import Inputs
from eqs_builder.search.on_chip import fitted_to_chip, tested_on_chip
from eqs_builder.search.regret import SHOTS, TEST_INPUTS, Regret, RegretTest, held_out_test
from eqs_builder.search.tuning import tune
from eqs_builder.search.weights import Objective, teaching
from eqs_builder.tasks.measures import quality
from eqs_serve.errors import InputError, count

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
        signal = (
            last.signal if last else self.judge.hardware.signal(self.judge.hardware.input_gates)
        )
        tuned = tune(
            f"{type(self.ansatz).__name__}-{len(self.tried)}",
            start,
            objective,
            shots,
            signal=signal,
        )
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
    objective = teaching(inputs, teacher, scores, TEMPERATURE)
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
        context.workers.say(judge.summary(new))
        if judge.may_publish(new):
            tried.append(new)
    if not tried and any(growth.tried for growth in growths):
        raise InputError(
            "a local readout does not follow this kernel model on outliers, and these settings "
            "allow no other: leave out --readout, --layout, --max-gates and --coupling"
        )
    if not tried:
        raise _over_budget(context, min(size.circuits for a in ansatze for size in a.sizes()))
    if context.hardware.chip:
        tried = tested_on_chip(judge, tried, selection, inputs, scores)
    choice = judge.choose(tried)
    winner = choice.candidate
    ansatz = next(
        g.ansatz for g in growths if any(c.surrogate is winner.surrogate for c in g.tried)
    )
    last = scores if selection.final is teacher else _scores_on(inputs, selection.final)
    # One that has not passed cannot follow every score. It is taught for longer, and with the
    # teacher's true confidence, so that its gates go to the answers.
    has_passed = choice.regret <= judge.allowed
    temperature = TEMPERATURE if has_passed else min(selection.temperature or np.inf, TEMPERATURE)
    objective = teaching(inputs, selection.final, last, temperature)
    final = _finished(choice, type(ansatz), selection, objective, 1 if has_passed else FINAL_EFFORT)
    result = judge.result(tried, final)
    if context.hardware.chip:
        result = fitted_to_chip(result, judge, choice, selection, inputs, scores)
    return result._replace(
        validated=final if selection.final is teacher else winner.surrogate,
        settings={"layout": ansatz.layout, "rank": winner.size.rank or None},
        warnings=ansatz.warnings() + result.warnings,
        spectra=ansatz.spectra_of(selection.final),
    )


def _finished(
    choice: Choice, kind: type[Ansatz], selection: Selection, objective: Objective, effort: int
) -> Surrogate:
    """The winner, as the final teacher would have it."""
    winner, before, teacher = choice.candidate, selection.validated, selection.final
    if isinstance(before, Assistant) and before.surrogate is winner.surrogate:
        return cast(Assistant, teacher).surrogate
    start = kind(teacher).grow(winner.surrogate, winner.size)
    return tune("final", start, objective, choice.shots, effort, winner.signal)


def with_shots(
    context: BuildContext, final: Surrogate, validated: Surrogate, held: Indices
) -> Result:
    """For a surrogate that was not searched for, and is tested against its own exact scores."""
    data, rows = context.data, context.generator().permutation(held)[:TEST_INPUTS]
    scores = validated.scores(validated.expectations(data.states[rows], context.workers))
    temperature = data.task.calibrate(scores, data.targets[rows]).temperature
    test = RegretTest(context, data.states[rows], data.task.soft_targets(scores, temperature))
    judge = Judge(test, quality(data.task, scores, data.targets[rows]))
    if not judge.shots_for(final.num_circuits):
        raise _over_budget(context, final.num_circuits)
    return judge.result([judge.candidate(validated)], final)


def _scores_on(inputs: Inputs, teacher: Teacher) -> Floats:
    made_up = inputs.states[len(teacher.scores) :]
    return np.vstack([teacher.scores, teacher.predict(made_up)]) if len(made_up) else teacher.scores


def _over_budget(context: BuildContext, circuits: int) -> InputError:
    return InputError(
        f"--budget {context.settings.budget} is too small: the model needs at least "
        f"{count(circuits, 'circuit')} of {count(context.settings.shots or 1, 'shot')} each"
    )
