"""One circuit for all labels, from the better of two starts."""

from collections.abc import Iterator
from itertools import chain

from eqs_builder.arrays import States
from eqs_builder.circuits.aqce import Aqce
from eqs_builder.distill import correlations
from eqs_builder.distill.distiller import Distiller
from eqs_builder.distill.ladder import Step, Stopping, climb

_MAX_OUTCOMES_OF_ALL = 1 << 12  # A circuit with no more outcomes than this weighs them all.
_OUTCOMES, _OUTCOME_AMPLITUDES = 64, 1 << 21  # If it cannot, it weighs as many as both allow.


def climb_single(
    distiller: Distiller, vectors: States, sizes: list[int], stopping: Stopping
) -> tuple[Iterator[Step], Stopping]:
    """Encode the `vectors`, or read correlations: whichever does better at the first size.

    Returns its steps and when to stop them. The given `stopping` is for the former.
    """
    context, size = distiller.context, vectors.shape[1]
    # Weights on all outcomes would add up to an intercept.
    some = max(min(_OUTCOMES, _OUTCOME_AMPLITUDES // size, size // 4), len(vectors))
    width = size if size <= _MAX_OUTCOMES_OF_ALL and distiller.teacher.svm.bias.any() else some
    ladders = [(climb(distiller, [(Aqce(vectors, context.allowed), width)], sizes), stopping)]
    if correlations.suit(context):
        ladders.append((correlations.climb_layers(distiller, sizes), correlations.STOPPING))
    first, rest, stopping = min(
        ((next(steps), steps, rule) for steps, rule in ladders),
        key=lambda tried: distiller.held_out_loss(tried[0].scores),
    )
    return chain([first], rest), stopping
