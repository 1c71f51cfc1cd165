"""Made-up inputs that stay near the samples, where those lie on a thin part of a wide space.

Pieces of any samples leave that part. They then teach a surrogate little about real inputs, and
its test misses that.
"""

from collections.abc import Callable

import numpy as np

from eqs_builder.arrays import Floats, Indices, pieces
from eqs_builder.context import BuildContext
from eqs_builder.search.made_up.contract import Generator, Inputs
from eqs_builder.states import States

NEAREST = 2  # samples, which give an input its pieces together with its origin
STRAYING = 8.0  # times the squared distance between a sample and its nearest
_TRIED, _COMPARED = 64, 1000  # inputs that show how far pieces stray, and samples to compare with

# A `Generator` that may also be told, for each sample, the samples to take pieces from.
Splicer = Callable[[BuildContext, Indices, np.random.Generator, Indices | None], Inputs]


def staying_near(splice: Splicer) -> Generator:
    """If a trial's inputs stray, most inputs get their pieces from nearby samples."""

    def make(context: BuildContext, origins: Indices, generator: np.random.Generator) -> Inputs:
        data, own = context.data, context.generator(1)
        compared, some = own.permutation(len(data))[:_COMPARED], origins[:_TRIED]
        bras = data.states[compared]

        def to_others(rows: Indices) -> Floats:
            """Repeats and members of one group say nothing of where a new input lies."""
            is_own = data.clusters[rows, None] == data.clusters[compared]
            return np.where(is_own, np.inf, _distances(data.states[rows], bras))

        near = None  # Only inputs of one stratum count, as the others are meant to lie between.
        if len(tried := splice(context, some, own, None).states[len(data) + 1 :: 2]):
            strayed = np.median(_distances(tried, bras).min(axis=1))
            if strayed > STRAYING * np.median(to_others(some).min(axis=1)):
                parts = map(to_others, pieces(data.everything, bras.block))
                nearest = np.vstack([np.argsort(part, axis=1)[:, :NEAREST] for part in parts])
                near = np.column_stack([data.everything, compared[nearest]])
        return splice(context, origins, generator, near)

    return make


def _distances(kets: States, bras: States) -> Floats:
    """Minus the logarithm of a fidelity adds up over the qubits, as a squared distance does."""
    return -np.log(kets.fidelities(bras).clip(1e-30, 1).astype(np.float64))
