"""A local readout of matrix product states. Its gates are fixed, and its turns and sums are tuned.

Tuning sees only the inputs' `Spins`, and so leaves out the covariances of qubits that are not
neighbours. All else is exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from eqs_builder.ansatz.contract import Pace, Reading
from eqs_builder.ansatz.local.spins import Spins, axes_of, turn_slopes
from eqs_builder.ansatz.local.surrogate import SHOTS, Turned
from eqs_builder.arrays import Floats, Indices, Vectors, pieces
from eqs_builder.circuits.hardware import Hardware
from eqs_builder.runtime.checkpoints import Arrays
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import States
from eqs_serve.engine import NATURAL, Order
from eqs_serve.engine.contract import Bits, from_masks
from eqs_serve.engine.mps.engine import MpsEngine
from eqs_serve.engine.streams import Streams
from eqs_serve.limits import Limits
from eqs_serve.qasm import Circuit, Operation

_PACE = Pace(batch=128, steps=2, rate=0.02, emphasis=6)
_AT_A_TIME = 256  # inputs in one task
_SETTLING = 256  # inputs, which fix a mean far more closely than shots will


@dataclass(frozen=True, kw_only=True)
class WideLocal(Turned):
    """Its `pairs` are the neighbours in `order`."""

    limits: Limits
    order: Order = NATURAL
    # The last states that it has viewed. All that grow from one surrogate share them.
    viewed: list[tuple[States, Spins]] = field(default_factory=list)

    def expectations(self, states: States, workers: Workers) -> Floats:
        def run(rows: Indices) -> list[Floats]:
            return [self.terms.expectations(*b.correlations()) for b in self._bits(states[rows])]

        return np.concatenate(workers.map(run, pieces(np.arange(len(states)), _AT_A_TIME)))

    def shots(
        self, states: States, workers: Workers, generator: np.random.Generator
    ) -> tuple[Floats, Vectors]:
        found, drawn = [], []
        (stream,) = Streams(1, [(int(generator.integers(2**63)), 0)]).states
        for bits in self._bits(states):
            found.append(self.terms.expectations(*bits.correlations()))
            drawn.append(from_masks(bits.draw(SHOTS, stream), SHOTS))
        return np.array(found), 1 - 2 * np.array(drawn, np.float32)

    def pace(self, states: States) -> Pace:
        return _PACE

    def view(self, states: States, workers: Workers) -> Spins:
        if not (self.viewed and self.viewed[0][0] is states):
            self.viewed[:] = [(states, self.spins(states, workers))]
        return self.viewed[0][1]

    def spins(self, states: States, workers: Workers) -> Spins:
        inverse, size = self.circuits[0].inverse(), min(states.block, _AT_A_TIME)
        parts = (states[rows] for rows in pieces(np.arange(len(states)), size))
        return Spins.join(workers.map(lambda p: Spins.of(p.after(inverse, self.limits)), parts))

    def read(self, states: Spins, hardware: Hardware, workers: Workers) -> Reading:
        """Every other input has bits misread, so that answers hold with that and without."""
        terms, axes, (size, width) = self.terms, axes_of(self.turns), states.bloch.shape[:2]
        sums, (first, second) = terms.sums.T.astype(np.float32), terms.products
        near, far = self.order.ends
        kept: Vectors = np.ones((size, 1), np.float32)
        kept[::2] -= 2 * hardware.readout_error
        means, links = kept * states.means(self.turns), states.links.reshape(size, -1, 9)
        both = (axes[near, :, None] * axes[far, None]).reshape(-1, 9)
        covariances = np.hstack([1 - means**2, kept**2 * np.einsum("bqk,qk->bq", links, both)])
        # What each variance, and each covariance of neighbours, adds to each product of sums.
        left, right = sums[:, first], sums[:, second]
        shares = np.vstack([left * right, left[near] * right[far] + left[far] * right[near]])
        found = terms.values(means)
        found[:, width:] += np.hstack([covariances[:, width:], covariances @ shares])

        def backward(pulls: Floats) -> Arrays:
            of_single, of_pairs, of_products = np.split(pulls, [width, 2 * width - 1], axis=1)
            z, of_covariances = found[:, :width], of_products @ shares.T
            of_y = _times(self._symmetric(of_products), z @ sums)
            of_means = of_single + of_y @ sums.T - 2 * means * of_covariances[:, :width]
            of_means[:, near] += of_pairs * z[:, far]
            of_means[:, far] += of_pairs * z[:, near]
            of_links = kept**2 * (of_pairs + of_covariances[:, width:])
            of_both = np.einsum("bq,bqk->qk", of_links, links).reshape(-1, 3, 3)
            of_axes = np.einsum("bq,bqi->qi", kept * of_means, states.bloch)
            of_axes[near] += _times(of_both, axes[far])
            of_axes[far] += _times(of_both.mT, axes[near])
            own, shared = np.split(self._symmetric(covariances.T @ of_products), [width])
            of_sums = z.T @ of_y + _times(own, sums)
            of_sums[near] += _times(shared, sums[far])
            of_sums[far] += _times(shared, sums[near])
            return {"turns": turn_slopes(self.turns, of_axes), "sums": of_sums.T}

        return Reading(found, backward)

    def settled(self, states: States, workers: Workers) -> Self:
        """The bias takes up what the further covariances add on average."""
        some, ideal = states[:_SETTLING], Hardware(self.terms.pairs)
        shown = self.read(self.spins(some, workers), ideal, workers).expectations
        left_out = (self.expectations(some, workers) - shown).mean(axis=0)
        return replace(self, bias=self.bias - left_out @ self.weights)

    def _symmetric(self, of_products: Floats) -> Floats:
        """For each row, the matrix M for which the row's weighted sum of products is y·M·y / 2."""
        size, (first, second) = len(self.terms.sums), self.terms.products
        places = np.empty((size, size), np.int64)
        places[first, second] = places[second, first] = np.arange(len(first))
        matrices = of_products.take(places, axis=1)
        matrices[:, range(size), range(size)] *= 2
        return np.asarray(matrices)

    @cached_property
    def _whole(self) -> Circuit:
        gates = self.circuits[0].inverse().to_circuit(len(self.turns))
        turns = (Operation(turn, (qubit,)) for qubit, turn in enumerate(self.turns))
        return Circuit.from_operations(len(self.turns), [*gates, *turns])

    def _bits(self, states: States) -> Iterator[Bits]:
        return map(MpsEngine(self.limits, self.order).sampler(self._whole), states.each())


def _times(matrices: Vectors, vectors: Vectors) -> Vectors:
    return (matrices @ vectors[..., None])[..., 0]
