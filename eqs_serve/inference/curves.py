"""Quality against total shots, for a surrogate and for its kernel model on a noiseless device."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice

import numpy as np

from eqs_serve.encoders import Input
from eqs_serve.engine.contract import Floats
from eqs_serve.inference.groups import Errors
from eqs_serve.inference.model import Model
from eqs_serve.inference.prediction import Options
from eqs_serve.inference.shots import Estimates

Curve = list[tuple[int, float | None]]  # total shots for each input, and the quality there
KERNEL_SHOTS = tuple(4**power for power in range(9))  # for each circuit
MAX_INPUTS = 1000
_SURROGATE_SHOTS = tuple(2**power for power in range(4, 17, 2))


def sampled_products(
    overlaps: Floats, coefficients: Floats, generator: np.random.Generator
) -> list[Floats]:
    """``overlaps @ coefficients`` at each of `KERNEL_SHOTS`.

    On a device, an overlap is the share of one circuit's shots that read all zeros.
    """
    chances = overlaps.clip(0, 1)
    return [generator.binomial(shots, chances) @ coefficients / shots for shots in KERNEL_SHOTS]


def shot_curves(
    model: Model,
    inputs: Iterable[Input],
    quality: Callable[[Estimates], float | None],
    seed: int | None,
) -> dict[str, Curve]:
    """Each method's curve on the first `MAX_INPUTS`. `model` must be on a simulator.

    A projected kernel is not measured circuit by circuit, so it gets none.
    """
    bundle, kernel, generator = model.bundle, model.bundle.baseline, np.random.default_rng(seed)
    errors: Errors = {}
    ours, theirs, places = [], [], []
    overlaps = None
    if kernel is not None and kernel.subsystems is None:
        overlaps = model.backend.engine.overlaps(kernel.states)
    for group in model.groups(islice(inputs, MAX_INPUTS), [Options()], errors):
        places.append(group.places)
        ours.append([model.estimate(group, Options(n, seed)).scores for n in _SURROGATE_SHOTS])
        if kernel and overlaps:
            products = sampled_products(overlaps(group.states), kernel.coefficients, generator)
            theirs.append([model.task.kernel_scores(kernel.bias + part) for part in products])
    if errors:
        raise errors[min(errors)]
    order = np.argsort(np.concatenate(places))

    def curve(groups: list[list[Floats]], ladder: Sequence[int], circuits: int) -> Curve:
        steps = zip(ladder, np.concatenate(groups, axis=1), strict=True)
        return [(circuits * shots, quality(Estimates(scores[order]))) for shots, scores in steps]

    found = {"surrogate": curve(ours, _SURROGATE_SHOTS, len(bundle.circuits))}
    if theirs:
        found["kernel"] = curve(theirs, KERNEL_SHOTS, bundle.support_circuits)
    return found
