"""Piecing an input together along its columns or its qubits, from a few samples.

With many features, a new input is as far from every sample as those are from each other. Pieces
keep that spread, and what holds between neighbours. A sample that is only moved keeps neither.
"""

from collections.abc import Callable

import numpy as np

from eqs_builder.arrays import Indices
from eqs_builder.context import BuildContext
from eqs_builder.neighbours import ENOUGH, Neighbours
from eqs_builder.search.made_up.contract import Generator, Inputs

PIECES = 4  # Fewer leave an input too near a sample, and more break too much between neighbours.
_FAR_EVERY = 4  # inputs. With more far ones, a surrogate spends its shots on following those.

# A `Generator` that may also be told, for each sample, the samples to take pieces from.
Splicer = Callable[[BuildContext, Indices, np.random.Generator, Indices | None], Inputs]


def staying_near(splice: Splicer) -> Generator:
    """If a trial's inputs stray, most inputs get their pieces from nearby samples.

    Where samples lie on a thin part of a wide space, pieces of any few leave it. They then teach a
    surrogate little about real inputs, and its test misses that.
    """

    def make(context: BuildContext, origins: Indices, generator: np.random.Generator) -> Inputs:
        own, some = context.generator(1), origins[:ENOUGH]
        neighbours = Neighbours(context.data, own)
        # Only inputs of one stratum count, as the others are meant to lie between.
        tried = splice(context, some, own, None).states[len(context.data) + 1 :: 2]
        strays = len(tried) and neighbours.are_far(tried, some)
        return splice(context, origins, generator, neighbours.of_each() if strays else None)

    return make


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
