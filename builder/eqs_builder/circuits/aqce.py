"""Extended automatic quantum circuit encoding: grow C until C|k⟩ ≈ |target k⟩, each up to a phase.

The method is that of Nakayama et al., arXiv:2408.03000. Here the free phases are set at each end
of a sweep, and new gates go all along the circuit.
"""

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Vectors
from eqs_builder.circuits.hadamard_tests import HadamardTests
from eqs_builder.circuits.passes import Gates, Pairs, Stack, environments, run, sweep
from eqs_builder.circuits.sequence import (
    GateSequence,
    basis_states,
    from_stack,
    phases_of,
    to_stack,
)

_SETTLED = 2e-4  # A pair of sweeps that gains less than this share of the overlap is the last.
_RESEARCHED_GATES = 12  # Old gates that may move to another pair, each round.
_CHEAP_SEARCH = 1 << 18  # With more amplitudes than this, only new gates search for a pair.
# With more than this, a round searches a sample of the pairs, and makes fewer sweeps.
_WIDE, _WIDE_PAIRS, _WIDE_SWEEPS = 1 << 20, 24, 2


class Aqce:
    """Encodes one set of orthonormal `targets`. `importance` weighs their overlaps.

    With `tests`, every number that steers the search is read through them.
    """

    def __init__(
        self,
        targets: Vectors,
        allowed: Pairs,
        importance: NDArray[np.float64] | None = None,
        tests: HadamardTests | None = None,
    ) -> None:
        self._targets, self._allowed, self._tests = targets, allowed, tests
        self._last_read = b"", np.empty(0)
        weights = np.ones(len(targets)) if importance is None else importance / importance.max()
        self._weights = np.maximum(weights, 1e-3).astype(np.float32)
        self._basis = basis_states(np.arange(len(targets)), targets.shape[1], targets.dtype)

    def fidelities(self, circuit: GateSequence) -> NDArray[np.float64]:
        """|⟨target k|C|k⟩|² for each k. Asking again about the last circuit measures nothing."""
        key = circuit.gates.tobytes() + circuit.pairs.tobytes()
        if not key or key != self._last_read[0]:
            overlaps = self._overlaps(circuit.apply(self._basis))
            self._last_read = key, np.abs(overlaps).astype(np.float64) ** 2
        return self._last_read[1]

    def grow(
        self, circuit: GateSequence, count: int, sweeps: int, generator: np.random.Generator
    ) -> GateSequence:
        """One round: add `count` gates, then sweep back and forth up to `sweeps` times."""
        if self._targets.shape[1] == 2:
            return _on_one_qubit(np.array([self._read(column)[0] for column in self._targets.T]))
        options = self._allowed
        if self._targets.size > _WIDE:
            options, sweeps = (
                generator.permutation(options)[:_WIDE_PAIRS],
                min(sweeps, _WIDE_SWEEPS),
            )
        is_cheap = self._targets.size <= _CHEAP_SEARCH
        if len(circuit):
            places = np.sort(generator.integers(0, len(circuit) + 1, count))
            pairs = self._allowed[generator.integers(0, len(self._allowed), count)]
            grown = circuit.with_identities(places, pairs)
            searched = generator.random(len(grown)) < is_cheap * _RESEARCHED_GATES / len(grown)
            searched[places + np.arange(count)] = True
            overlap = self._optimize(grown, searched, options, sweeps)
            if overlap > (1 + _SETTLED) * float(self._weights @ np.sqrt(self.fidelities(circuit))):
                return grown
        # No single gate raises the overlap at the start, nor for a state such as GHZ.
        fresh = self._disentangle(circuit, count)
        searched = np.full(len(fresh), is_cheap and not len(circuit))
        overlap_fresh = self._optimize(fresh, searched, options, sweeps)
        return grown if len(circuit) and overlap_fresh < 0.98 * overlap else fresh

    def _optimize(
        self, circuit: GateSequence, searched: NDArray[np.bool_], options: Pairs, sweeps: int
    ) -> float:
        """Sweep in place. Returns the weighted sum of the overlaps' magnitudes."""
        shape, reached, previous = self._targets.shape, circuit.apply(self._basis), 0.0
        overlaps = self._overlaps(reached)
        for turn in range(sweeps):
            bra, ket = self._aligned(self._targets, overlaps), to_stack(reached)
            self._sweep(bra, ket, circuit, searched & (turn == 1 % sweeps), options, True)
            undone = from_stack(bra, shape)
            bra = to_stack(undone * phases_of(self._read(undone.diagonal().conj()))[:, None])
            ket = to_stack(self._basis)
            self._sweep(bra, ket, circuit, searched & (turn == 0), options, False)
            reached = from_stack(ket, shape)
            overlaps = self._overlaps(reached)
            overlap = float(self._weights @ np.abs(overlaps))
            if turn > 1 and overlap < (1 + _SETTLED) * previous:
                break
            previous = overlap
        return overlap

    def _sweep(
        self,
        bra: Stack,
        ket: Stack,
        circuit: GateSequence,
        searched: NDArray[np.bool_],
        options: Pairs,
        backwards: bool,
    ) -> None:
        noise = np.empty((0, 4, 4), np.complex128)
        if self._tests:
            count = len(circuit) + int(searched.sum()) * len(options)
            noise = self._tests.tensor_noise(count, self._weights)
        sweep(bra, ket, circuit.gates, circuit.pairs, searched, options, backwards, noise)

    def _overlaps(self, reached: Vectors) -> Vectors:
        return self._read(np.vecdot(self._targets, reached))

    def _read(self, overlaps: Vectors) -> Vectors:
        return self._tests.overlaps(overlaps) if self._tests else overlaps

    def _densities(self, stack: Stack, pairs: Pairs) -> Gates:
        exact = environments(stack, stack, pairs)
        return self._tests.densities(exact, self._weights) if self._tests else exact

    def _aligned(self, states: Vectors, overlaps: Vectors) -> Stack:
        return to_stack(states * (self._weights * phases_of(overlaps))[:, None])

    def _disentangle(self, circuit: GateSequence, count: int) -> GateSequence:
        """Put gates in front that turn what C† leaves of the targets towards |0⟩, pair by pair."""
        rest = to_stack(self._targets * self._weights[:, None])
        run(rest, circuit.gates, circuit.pairs, True)
        gates, pairs = circuit.gates, circuit.pairs
        # The qubits that number the targets are not meant to end at zero.
        counts = self._allowed >= (len(self._targets) - 1).bit_length()
        densities = self._densities(rest, self._allowed)
        for _ in range(count):
            values, vectors = np.linalg.eigh(densities if len(rest[1]) else densities.real)
            gains = _zeroness(values[:, ::-1]) - _zeroness(densities.diagonal(0, 1, 2).real)
            best = int(np.argmax((gains * counts).sum(axis=1)))
            gate = vectors[best, :, ::-1].astype(np.complex128)
            gate[:, 3] /= np.linalg.det(gate)
            gates, pairs = np.insert(gates, 0, gate, 0), np.insert(pairs, 0, self._allowed[best], 0)
            run(rest, gates[:1], pairs[:1], True)
            changed = np.isin(self._allowed, pairs[0]).any(axis=1)
            densities[changed] = self._densities(rest, self._allowed[changed])
        return GateSequence(gates, pairs)


def _zeroness(populations: NDArray[np.float64]) -> NDArray[np.float64]:
    """For the low and the high qubit of each pair, the squared chance of reading zero."""
    squares: NDArray[np.float64] = (populations[:, :1] + populations[:, [2, 1]]) ** 2
    return squares


def _on_one_qubit(first: Vectors) -> GateSequence:
    a, b = first.astype(np.complex128) / np.linalg.norm(first.astype(np.complex128))
    gate = np.kron(np.eye(2), [[a, -b.conjugate()], [b, a.conjugate()]])
    return GateSequence(gate[None].astype(np.complex128), np.array([[0, 1]], np.int64))
