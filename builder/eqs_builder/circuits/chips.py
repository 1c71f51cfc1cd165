"""What a chip makes of a build's inputs, before any surrogate follows them."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from eqs_builder.circuits.coupling import allowed_pairs
from eqs_builder.circuits.hardware import Hardware
from eqs_builder.circuits.passes import Pairs
from eqs_serve.encoders import FeatureEncoder
from eqs_serve.engine import NATURAL, Order
from eqs_serve.errors import InputError, count
from eqs_serve.inference import Device
from eqs_serve.inference.backends.devices.routing import Route, check_size
from eqs_serve.qasm import Circuit


def chip_hardware(
    chip: Device,
    inputs: Sequence[Circuit],
    encoder: FeatureEncoder | None,
    pairs: Pairs | None,
    order: Order = NATURAL,
) -> Hardware:
    """For inputs like these few. Without `pairs`, gates go where they need no swap."""
    width, routed = inputs[0].num_qubits, routed_alone(chip, inputs, encoder, order)
    gates = fmean(circuit.num_nonlocal_gates() for circuit in routed)
    if pairs is None:  # The circuits were routed with sites in place of their qubits.
        by_site = _neighbours(chip, routed, width)
        pairs = np.unique(np.sort(order.line(width)[by_site], axis=1), axis=0)
    return Hardware(pairs, gate_error=chip.chip.usual_gate_error, chip=chip, input_gates=gates)


def routed_alone(
    chip: Device, inputs: Sequence[Circuit], encoder: FeatureEncoder | None, order: Order = NATURAL
) -> list[Any]:
    """Raises `InputError` for inputs that are too large for the chip."""
    if (width := inputs[0].num_qubits) > chip.target.num_qubits:
        has = count(chip.target.num_qubits, "qubit")
        raise InputError(f"{chip.name} has {has}, and the inputs need {width}")
    for circuit in inputs:
        check_size(circuit, chip.settings.max_device_gates)
    rows = None if encoder is None else encoder.no_circuits()
    route = Route(chip, Circuit.from_operations(width, []), None, rows, order)
    return list(map(route.compile, inputs))


def gate_errors(chip: Device, encoder: FeatureEncoder, row: Any) -> float:
    """About how many a shot of that row suffers on two qubits. Infinite if it does not fit."""
    try:
        (routed,) = routed_alone(chip, [encoder.encode(row)], encoder)
    except InputError:
        return math.inf
    return float(routed.num_nonlocal_gates() * chip.chip.usual_gate_error)


def _neighbours(chip: Device, routed: list[Any], width: int) -> Pairs:
    """Those of the inputs' own gates, if these join all qubits without a swap, or else a line."""
    coupling, size = chip.target.build_coupling_map(), chip.target.num_qubits
    if coupling is None or len({*map(frozenset, coupling.get_edges())}) == math.comb(size, 2):
        return allowed_pairs("all", width)
    found = {_unswapped_pairs(circuit) for circuit in routed}
    pairs = np.array(sorted(found.pop() if len(found) == 1 else ()), np.int64).reshape(-1, 2)
    graph = coo_array((np.ones(len(pairs)), pairs.T), shape=(width, width))
    is_whole = connected_components(graph, directed=False)[0] == 1
    return pairs if is_whole else allowed_pairs("line", width)


def _unswapped_pairs(routed: Any) -> frozenset[tuple[int, ...]]:
    """The input's pairs that have a gate. Empty if a qubit has moved."""
    places = routed.layout and routed.layout.final_index_layout()
    if not places or places != routed.layout.initial_index_layout(filter_ancillas=True):
        return frozenset()
    own = {routed.qubits[place]: qubit for qubit, place in enumerate(places)}
    pairs = (gate.qubits for gate in routed.data if len(gate.qubits) == 2)
    return frozenset(tuple(sorted(map(own.__getitem__, p))) for p in pairs if {*p} <= own.keys())
