"""What a generator of made-up inputs is given, and what it gives."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from eqs_builder.arrays import Indices
from eqs_builder.context import BuildContext
from eqs_builder.states import States
from eqs_builder.states.simulation import simulate_each
from eqs_serve.qasm import Circuit
from eqs_serve.sources import Sample

MOST_NUMBERS = 1 << 26  # in all their states, or in all their circuits, to bound the memory


class Inputs(NamedTuple):
    """The samples, and then the made-up inputs."""

    samples: list[Sample]  # The labels of made-up ones mean nothing.
    states: States
    origins: Indices  # the sample that each started from, with which it is held out


# It adds an input for each of the given samples, or for as many of the first as it can afford.
Generator = Callable[[BuildContext, Indices, np.random.Generator], Inputs]


def blank_sample(context: BuildContext) -> Sample:
    return Sample("a made-up sample", context.source.samples[0].label, b"")


def extended(context: BuildContext, inputs: list[Any], origins: Indices) -> Inputs:
    """With these rows or circuits, less any outside a feature map's domain, or too entangled."""
    source, data, blank = context.source, context.data, blank_sample(context)
    samples = [
        replace(blank, circuit=given)
        if isinstance(given, Circuit)
        else replace(blank, features=given)
        for given in inputs
    ]
    kind, quiet = type(data.states), context.workers.quietly()
    made_up = replace(source, samples=samples)
    found = simulate_each(made_up, kind, quiet, context.limits, True, data.states.order)
    kept = [index for index, state in enumerate(found) if state is not None]
    return Inputs(
        source.samples + [samples[index] for index in kept],
        kind.join([data.states, *(found[index] for index in kept)]),
        np.append(data.everything, origins[kept]),
    )
