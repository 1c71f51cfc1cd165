"""Made-up circuits."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Indices, dagger, pieces
from eqs_builder.circuits.sequence import GateSequence, turned
from eqs_builder.context import BuildContext
from eqs_builder.search.made_up.contract import MOST_NUMBERS, Inputs, blank_sample, extended
from eqs_builder.search.made_up.rows import OUTLIER_SHARE
from eqs_builder.search.made_up.splicing import owners_along
from eqs_builder.states import DenseStates
from eqs_serve.encoders import to_circuit
from eqs_serve.qasm import Circuit

BLENDING = 1.4  # the most that is added of a neighbour, so that a blend is still like its origin
NEIGHBOURHOOD = 16  # random samples, whose nearest two are alike without being the same


def blends(context: BuildContext, origins: Indices, generator: np.random.Generator) -> Inputs:
    """Each state gains some of its part along one sample like it, and loses some along another.

    One that is like no other sample hardly moves, as nothing shows where such inputs lie.
    """
    states, found = context.data.states.raw, [context.data.states.raw]
    for part in pieces(origins, NEIGHBOURHOOD):
        others = states[generator.integers(len(states), size=NEIGHBOURHOOD)]
        overlaps = states[part] @ others.conj().T
        nearest = np.argpartition(-np.abs(overlaps), 1, axis=1)[:, :2]
        amounts = np.zeros(overlaps.shape, np.float32)
        shares = generator.uniform(-BLENDING, BLENDING, (len(part), 1))
        np.put_along_axis(amounts, nearest, shares * [1, -1], axis=1)
        moved = states[part] + amounts * overlaps @ others
        moved /= np.linalg.norm(moved, axis=1, keepdims=True)
        turns = _disturbance(context, generator)
        found.append(turns.apply(moved) if len(turns) else moved)
    samples = context.source.samples + [blank_sample(context)] * len(origins)
    return Inputs(
        samples, DenseStates(np.concatenate(found)), np.append(context.data.everything, origins)
    )


def spliced(
    context: BuildContext,
    origins: Indices,
    generator: np.random.Generator,
    near: Indices | None = None,
) -> Inputs:
    source, found, room = context.source, [], 4 * MOST_NUMBERS  # bytes
    shape = source.encoder, context.limits, source.num_qubits, source.register
    sites = context.data.states.order.sites
    for samples in owners_along(source.num_qubits, context, origins, generator, near)[:, sites]:
        parents, owners = np.unique(samples, return_inverse=True)
        whole = splice([to_circuit(source.samples[k].parsed, *shape) for k in parents], owners)
        if len(turns := _disturbance(context, generator)):
            gates = [*whole, *turns.to_circuit(source.num_qubits)]
            whole = replace(
                Circuit.from_operations(source.num_qubits, gates), initial=whole.initial
            )
        found.append(whole)
        if (room := room - found[-1].nbytes) < 0:
            break
    return extended(context, found, origins)


def _disturbance(context: BuildContext, generator: np.random.Generator) -> GateSequence:
    """Where all samples are normal, some inputs must be outliers. For the others it has no gate.

    It turns anything from one to all of the qubits, slightly or at random.
    """
    width = context.source.num_qubits
    if context.data.task.kind.is_supervised or generator.random() > OUTLIER_SHARE:
        return GateSequence.empty()
    lows = generator.permutation(max(width - 1, 1))[: round(width ** generator.random())]
    pulls = generator.normal(0, width ** -generator.random(), (2, len(lows), 2, 2, 2)) @ [1, 1j]
    on_high, on_low = turned(np.eye(2), pulls - dagger(pulls))
    gates = np.array(list(map(np.kron, on_high if width > 1 else [np.eye(2)], on_low)))
    line = context.data.states.order.line(max(width, 2))
    return GateSequence(gates, lows[:, None] + (0, 1)).renumbered(line)


def splice(parts: list[Circuit], owners: Indices) -> Circuit:
    """Each gate of each part whose first target it owns. Gates keep their place in the order."""
    kept, times, controls = [], [], 0
    entries: list[NDArray[Any]] = []
    for index, part in enumerate(parts):
        own = np.flatnonzero(owners[part.operations["targets"][:, 0]] == index)
        operations = part.operations[own]
        sizes = 4 ** operations["num_targets"].astype(np.int64)
        starts = np.cumsum(sizes) - sizes
        places = np.repeat(operations["offset"] - starts, sizes) + np.arange(sizes.sum())
        operations["offset"] = starts + sum(map(len, entries))
        operations["first_control"] += controls
        controls += len(part.controls)
        entries.append(part.entries[places])
        kept.append(operations)
        times.append(own / max(len(part), 1))
    order = np.argsort(np.concatenate(times), kind="stable")
    return replace(
        parts[0],
        operations=np.concatenate(kept, dtype=kept[0].dtype)[order],
        entries=np.concatenate(entries),
        controls=np.concatenate([part.controls for part in parts]),
        source=None,
    )
