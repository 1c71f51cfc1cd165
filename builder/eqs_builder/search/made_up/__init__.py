"""Made-up inputs like the samples, on which a teacher can be asked too.

The samples alone say little about where its boundary runs, and are too few to test a surrogate on.
"""

from dataclasses import replace

import numpy as np

from eqs_builder.context import BuildContext
from eqs_builder.search.made_up import circuits, points, rows
from eqs_builder.search.made_up.contract import MOST_NUMBERS, Generator, Inputs
from eqs_builder.search.made_up.splicing import staying_near

SIMULATED = 8000  # inputs, with the samples. More cost time, and hardly change a surrogate.
BLENDED = 64_000  # Blends need no simulation, and a weight on every outcome needs so many.
MOST_FOR_EACH_SAMPLE = 60  # A tiny set cannot say what so many more inputs would look like.


def filled_up(context: BuildContext, most: int = BLENDED) -> Inputs:
    source, data, generator = context.source, context.data, context.generator()
    has_rows = all(sample.features is not None for sample in source.samples)
    of_rows: tuple[Generator, int] | None = (rows.spliced, SIMULATED) if has_rows else None
    by_simulator: dict[str, tuple[Generator, int]] = {
        "dense": of_rows or (circuits.blends, BLENDED),
        "mps": (staying_near(rows.spliced if has_rows else circuits.spliced), SIMULATED),
        "none": (points.spliced, SIMULATED),
    }
    make, enough = by_simulator[data.states.simulator]
    most = min(most, enough, MOST_FOR_EACH_SAMPLE * len(data), MOST_NUMBERS // data.states.size)
    if most <= len(data) or context.num_real < len(data):
        return Inputs(source.samples, data.states, data.everything)
    return make(context, np.resize(generator.permutation(len(data)), most - len(data)), generator)


def with_made_up_samples(context: BuildContext) -> BuildContext:
    """For a model that was trained elsewhere, which is first checked on those inputs too."""
    data, (samples, states, origins) = context.data, filled_up(context, SIMULATED)
    settings = context.source.settings | {"made_up_samples": len(samples) - len(data)}
    originals = np.append(data.originals, np.arange(len(data), len(samples)))
    data = replace(
        data, states=states, targets=data.targets[origins], originals=originals, reserved=None
    )
    return replace(
        context, source=replace(context.source, samples=samples, settings=settings), data=data
    )
