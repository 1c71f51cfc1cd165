"""The last stages for a chip: weights that undo its noise, and the test under that noise."""

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from eqs_builder.ansatz import Surrogate
from eqs_builder.ansatz.observed import Observed
from eqs_builder.arrays import Floats, Indices
from eqs_builder.context import BuildContext
from eqs_builder.kernels.selection import Selection
from eqs_builder.noise import SECONDS_OF_TESTS, OnChip
from eqs_builder.search.judge import Candidate, Choice, Judge, Result, UnderNoise
from eqs_builder.search.made_up.contract import Inputs
from eqs_builder.search.regret import held_out_test
from eqs_builder.search.weights import Objective, fit_weights
from eqs_builder.states import States
from eqs_builder.states.measured import Frequencies
from eqs_serve.inference.backends.devices.forecast import FAR_SHORT


@dataclass(frozen=True, slots=True)
class _Tested(Candidate):
    """Its regret is that of weights that were fitted to the noise, and were tested under it."""

    fitted: Surrogate = field(kw_only=True)
    about: dict[str, Any] = field(kw_only=True)
    rows: Indices = field(kw_only=True)  # the held-out samples that were run
    observed: Observed = field(kw_only=True)


def tested_on_chip(
    judge: Judge, tried: list[Candidate], selection: Selection, inputs: Inputs, scores: Floats
) -> list[Candidate]:
    """The most promising candidates, as many as there is time for, tested under the noise itself.

    The search knew only how much signal each loses, and not how the noise bends its scores. The
    validated teacher gives the `inputs` these `scores`.
    """
    context, left, found, seconds = judge.test.context, list(tried), list[Candidate](), 0.0
    held = _runnable(context, inputs, selection.held)
    others = _runnable(context, inputs, selection.validated.rows)
    while left:
        candidate, shots = choice = judge.choose(left)
        left = [each for each in left if each is not candidate]
        on_chip = OnChip(context, candidate.surrogate)
        # Without exact probabilities, four times the shots add little noise of their own.
        learned, rows = on_chip.affordable(others, shots), on_chip.affordable(held, 4 * shots)
        seconds += len(learned) * on_chip.seconds(shots) + len(rows) * on_chip.seconds(4 * shots)
        if found and seconds > SECONDS_OF_TESTS:
            break
        fitted = _fitted(on_chip, inputs, learned, choice)
        samples = [inputs.samples[k] for k in rows]
        seen = _as_states(on_chip.expectations(samples, 4 * shots, "testing under noise"))
        test = held_out_test(selection, Inputs(samples, seen, inputs.origins[rows]), scores[rows])
        real = np.flatnonzero(rows < len(context.data))
        tested = _Tested(
            *(candidate.surrogate, test.of(fitted), candidate.size, candidate.cx, candidate.signal),
            fitted=fitted,
            about=on_chip.describe(),
            rows=rows[real],
            observed=fitted.observe(seen[real], context.workers, context.generator()),
        )
        found.append(tested)
        context.workers.say(f"under the noise of {tested.about['name']}, {judge.summary(tested)}")
    return found


def fitted_to_chip(
    result: Result,
    judge: Judge,
    choice: Choice,
    selection: Selection,
    inputs: Inputs,
    scores: Floats,
) -> Result:
    """With the final surrogate's weights under noise, and with the forecast of its tested twin."""
    context, tested = judge.test.context, cast(_Tested, choice.candidate)
    if selection.final is selection.validated:  # It is its own twin, but its gates have moved.
        final = replace(tested, surrogate=result.final)
        tested = cast(_Tested, tested_on_chip(judge, [final], selection, inputs, scores)[0])
        fitted, about = tested.fitted, tested.about
    else:
        on_chip = OnChip(context, result.final)
        rows = _runnable(context, inputs, selection.final.rows)
        fitted = _fitted(on_chip, inputs, on_chip.affordable(rows, choice.shots), choice)
        about = on_chip.describe()
    regret = tested.regret.at(choice.shots)
    result.measured["device"] = about | {"quality": round(judge.quality - regret, 4)}
    if regret > FAR_SHORT:
        result.warnings.append(
            f"the noise of {about['name']} is forecast to leave the model {regret:.2f} short "
            "of its kernel model: use shallower inputs or a better chip, or allow more shots"
        )
    return result._replace(under_noise=UnderNoise(fitted, tested.rows, tested.observed))


def _runnable(context: BuildContext, inputs: Inputs, origins: Indices) -> Indices:
    """The samples among `origins` in any order, and then the made-up inputs that have a circuit."""
    has_circuit = [s.features is not None or bool(s.text or s.circuit) for s in inputs.samples]
    rows = context.generator().permutation(
        np.flatnonzero(np.isin(inputs.origins, origins) & has_circuit)
    )
    return rows[np.argsort(rows >= context.num_real, kind="stable")]


def _fitted(on_chip: OnChip, inputs: Inputs, rows: Indices, choice: Choice) -> Surrogate:
    """With the weights that give these inputs, under noise, the scores that they have without."""
    context, start, signal = on_chip.context, on_chip.reweighted, choice.candidate.signal
    aims = on_chip.noiseless_scores(inputs.states[rows])
    samples = [inputs.samples[row] for row in rows]
    means = on_chip.expectations(samples, choice.shots, "fitting to the noise")
    seen, weights = start.terms_of(means), start.weights / signal
    bias = (aims - seen @ weights).mean(axis=0)
    start = replace(start, weights=weights, bias=bias, has_free_bias=True)
    start = start.realigned(means, aims, choice.shots)
    targets = context.data.task.soft_targets(aims, 1.0)
    objective = Objective.of(context, _as_states(means), np.arange(len(rows)), targets)
    usual = 2 * np.sqrt(np.square(weights).sum() / max(np.count_nonzero(weights), 1))
    return fit_weights(start, seen, objective, choice.shots, usual or 1.0)


def _as_states(expectations: Floats) -> States:
    return cast(States, Frequencies(expectations, {}))
