"""Piecing an input together along its columns or its qubits, from a few samples.

With many features, a new input is as far from every sample as those are from each other. Pieces
keep that spread, and what holds between neighbours. A sample that is only moved keeps neither.
"""

import numpy as np

from eqs_builder.arrays import Indices
from eqs_builder.context import BuildContext

PIECES = 4  # Fewer leave an input too near a sample, and more break too much between neighbours.
_FAR_EVERY = 4  # inputs. With more far ones, a surrogate spends its shots on following those.


def owners_along(
    width: int,
    context: BuildContext,
    origins: Indices,
    generator: np.random.Generator,
    near: Indices | None = None,
) -> Indices:
    """(inputs, width): the sample that each place comes from.

    Every other input is made of samples that have about its origin's target. If `near` lists
    some samples for each sample, most inputs are made of their origin's.
    """
    strata, number = context.data.task.strata(context.data.targets), len(origins)
    order = np.argsort(strata)
    low, high = (np.searchsorted(strata[order], strata[origins] + step) for step in (0, 1))
    low[::2], high[::2] = 0, len(strata)
    parents = order[generator.integers(low, high, size=(PIECES, number))]
    if near is not None:
        nearby = near[origins, generator.integers(near.shape[1], size=parents.shape)]
        parents = np.where(np.arange(number) % _FAR_EVERY, nearby, parents)
    parents[generator.integers(PIECES, size=number), np.arange(number)] = origins
    cuts = generator.integers(1, max(width, 2), size=(number, 1, PIECES - 1))
    return np.take_along_axis(parents.T, (np.arange(width)[:, None] >= cuts).sum(axis=2), axis=1)
