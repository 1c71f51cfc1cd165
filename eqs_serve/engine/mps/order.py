"""Which qubit lies at each site of a matrix product state's line."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from eqs_serve.engine.contract import Bits, Floats, Integers, Masks
from eqs_serve.engine.streams import Words
from eqs_serve.qasm import Circuit


@dataclass(frozen=True)
class Order:
    """`qubits` has the qubit at each site. The natural order, of any width, is empty and false.

    >>> Order((2, 0, 1)).sites.tolist()
    [1, 2, 0]
    """

    qubits: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.qubits)

    @cached_property
    def sites(self) -> Any:
        """The site of each qubit. As an index, it turns values by site into values by qubit."""
        return np.argsort(self.qubits) if self else slice(None)

    def line(self, width: int) -> Integers:
        """The qubit at each site."""
        return np.array(self.qubits) if self else np.arange(width)

    @cached_property
    def ends(self) -> tuple[Any, Any]:
        """Two indices of qubits: the first of each pair of neighbours, and the second."""
        line = np.array(self.qubits)
        return (line[:-1], line[1:]) if self else (slice(-1), slice(1, None))

    def neighbours(self, width: int) -> Integers:
        """(width − 1, 2): the pairs along the line, each with its lower qubit first."""
        return np.sort(np.column_stack([np.arange(width)[end] for end in self.ends]), axis=1)

    def placed(self, circuit: Circuit) -> Circuit:
        """The same circuit with sites in place of its qubits. Errors still name its lines."""
        if not self:
            return circuit
        operations, sites = circuit.operations.copy(), self.sites.astype(np.int16)
        # Entries that no operation uses may hold any number.
        operations["targets"] = sites.take(operations["targets"], mode="clip")
        controls = 2 * sites.take(circuit.controls >> 1, mode="clip") + (circuit.controls & 1)
        if (initial := circuit.initial) is not None:
            initial = initial.reshape([2] * len(sites)).T.transpose(self.qubits).T.ravel()
        return replace(circuit, operations=operations, controls=controls, initial=initial)

    def by_qubit(self, bits: Bits) -> Bits:
        """From the bits of the sites."""
        return _Renumbered(bits, self) if self else bits


NATURAL = Order()


class _Renumbered:
    def __init__(self, bits: Bits, order: Order) -> None:
        self._bits, self._order = bits, order

    def correlations(self) -> tuple[Floats, Floats]:
        means, band = self._bits.correlations()
        line, (site, step) = self._order.line(len(means)), np.nonzero(band)
        first, second = line[site], line[site + step]
        gaps = np.abs(first - second)
        covariances = np.zeros((len(means), gaps.max(initial=0) + 1))
        covariances[np.minimum(first, second), gaps] = band[site, step]
        return means[self._order.sites], covariances

    def draw(self, shots: int, stream: Words) -> Masks:
        masks: Masks = self._bits.draw(shots, stream)[self._order.sites]
        return masks
