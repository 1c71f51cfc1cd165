"""Made-up inputs for a build that has only measured its samples, and cannot afford more."""

from dataclasses import replace
from typing import cast

import numpy as np

from eqs_builder.arrays import Indices
from eqs_builder.circuits.bases import BASES
from eqs_builder.context import BuildContext
from eqs_builder.search.made_up.contract import Inputs, blank_sample
from eqs_builder.search.made_up.rows import FARTHEST, OUTLIER_REACH, OUTLIER_SHARE
from eqs_builder.search.made_up.splicing import owners_along
from eqs_builder.states import States
from eqs_builder.states.measured import MeasuredStates


def spliced(context: BuildContext, origins: Indices, generator: np.random.Generator) -> Inputs:
    """Each qubit has the Bloch vector of some sample. Half then move towards another sample."""
    data, states = context.data, cast(MeasuredStates, context.data.states)
    owners = np.tile(owners_along(states.num_qubits, context, origins, generator), len(BASES))
    points = np.take_along_axis(states.raw, owners, axis=0)
    others = states.raw[generator.integers(len(data), size=len(points[::2]))]
    points[::2] += FARTHEST * generator.random((len(others), 1)) * (others - points[::2])
    if not data.task.kind.is_supervised:
        far = points[: int(OUTLIER_SHARE * len(points))]
        reach = OUTLIER_REACH * generator.random((len(far), 1)) * states.raw.std(axis=0)
        far[:] = np.clip(far + reach * generator.standard_normal(far.shape), -1, 1)
    return Inputs(
        context.source.samples + [blank_sample(context)] * len(points),
        cast(States, replace(states, raw=np.vstack([states.raw, points]))),
        np.append(data.everything, origins),
    )
