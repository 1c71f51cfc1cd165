"""A surrogate on the chip that it is built for, by our own noisy simulator. No job is submitted."""

from collections.abc import Sequence
from functools import cached_property
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np

from eqs_builder.ansatz import Surrogate
from eqs_builder.ansatz.reopening import reopened, with_terms
from eqs_builder.arrays import Floats, Indices, pieces
from eqs_builder.context import BuildContext
from eqs_builder.states import States
from eqs_serve.bundle import Bundle
from eqs_serve.errors import InputError
from eqs_serve.inference import Model, Options
from eqs_serve.inference.backends.noisy import NoisyBackend
from eqs_serve.qasm import Circuit
from eqs_serve.sources import Sample

_FEW = 12  # samples, which show a surrogate's routed gates and how far its scores shrink
_SHOTS_OF_FEW = 2048  # in all, where there are no exact probabilities
_LEAST_SIGNAL = 1e-3
_FEWEST, _MOST = 32, 2000  # inputs to fit to, or to test on
# Of one core, by the simulator's own estimate: for those if they are samples, and if made up.
_MOST_SECONDS, _USUAL_SECONDS = 100, 4
SECONDS_OF_TESTS = 40  # after which no further candidate is tested


class Effect(NamedTuple):
    """What the hardware does to a surrogate."""

    cx: float  # that its deepest circuit adds to an input's
    signal: float  # the share that is left of the differences between its scores


def effect_on(context: BuildContext, surrogate: Surrogate) -> Effect:
    if context.hardware.chip is None:
        return Effect(surrogate.depth[1], 1.0)
    return OnChip(context, surrogate).effect


class OnChip:
    """A surrogate's circuits, routed.

    Attributes:
        reweighted: The same surrogate, as one whose states are what `expectations` gives.
    """

    def __init__(self, context: BuildContext, surrogate: Surrogate) -> None:
        source, task = context.source, context.data.task
        bundle = Bundle(
            *(task.labels, source.num_qubits, 1, surrogate.readout_circuits(source.num_qubits)),
            *(surrogate.bias, (np.empty(0),) * len(task.labels), 0),
            settings={"kernel": context.settings.kernel},
            measured={"readout": surrogate.readout},
            gaussians=surrogate.gaussians,
            encoder=source.encoder,
            register=source.register,
            task=task.name,
            simulator=context.settings.simulator,
            order=context.data.states.order,
        )
        bundle, self.context, self._surrogate = with_terms(bundle), context, surrogate
        self.reweighted = reopened(bundle, False, context.limits)
        self._model = Model(bundle, noise=context.hardware.chip, limits=context.limits)
        assert isinstance(self._model.backend, NoisyBackend)
        self._backend = self._model.backend
        self._few = context.generator().permutation(context.num_real)[:_FEW]

    @cached_property
    def effect(self) -> Effect:
        context, surrogate = self.context, self._surrogate
        ideal = self.noiseless_scores(context.data.states[self._few])
        samples = [context.source.samples[row] for row in self._few]
        noisy = self.expectations(samples, -(-_SHOTS_OF_FEW // surrogate.num_circuits))
        noisy = self.reweighted.scores(self.reweighted.terms_of(noisy))
        spread = ideal - ideal.mean(axis=0)
        slope = np.vdot(spread, noisy) / (np.vdot(spread, spread) or 1.0)
        gates = fmean(max(c.num_nonlocal_gates() for c in each) for each in self._routed)
        added = max(gates - context.hardware.input_gates, 0)
        return Effect(added, float(np.clip(slope, _LEAST_SIGNAL, 1)))

    def noiseless_scores(self, states: States) -> Floats:
        return self._surrogate.scores(self._surrogate.expectations(states, self.context.workers))

    def describe(self) -> dict[str, Any]:
        """For the manifest: the most routed gates and errors of a shot, among a few samples."""
        device, routed = self._backend.device, [c for each in self._routed for c in each]
        return {
            "name": device.name,
            "two_qubit_gates": max(circuit.num_nonlocal_gates() for circuit in routed),
            "errors": round(max(map(device.chip.errors, routed)), 4),
        }

    def seconds(self, shots: int) -> float:
        """About how long an input takes on one core, with so many shots of each circuit."""
        return median(self._backend.seconds(circuit, shots) for circuit in self._circuits[:3])

    def affordable(self, rows: Indices, shots: int) -> Indices:
        """The first of these inputs. Samples, which come first, are worth more time."""
        seconds = self.seconds(shots)
        samples = min(int((rows < self.context.num_real).sum()), _MOST_SECONDS / seconds)
        return rows[: int(np.clip(max(samples, _USUAL_SECONDS / seconds), _FEWEST, _MOST))]

    def expectations(self, samples: Sequence[Sample], shots: int, title: str = "") -> Floats:
        """As `Model.measure`: exact where the circuits allow that, or else from so many shots."""
        model, seed = self._model, self.context.settings.seed

        def run(rows: Indices) -> list[Floats]:
            self.context.workers.check()
            return [measure(model.circuit_of(samples[row].parsed)) for row in rows]

        def measure(circuit: Circuit) -> Floats:
            try:
                return model.measure([circuit], Options(0))[0]
            except InputError:
                return model.measure([circuit], Options(shots, seed))[0]

        parts = pieces(np.arange(len(samples)), _FEW // 2)
        return np.concatenate(self.context.workers.map(run, parts, title))

    @cached_property
    def _circuits(self) -> list[Circuit]:
        samples = self.context.source.samples
        return [self._model.circuit_of(samples[row].parsed) for row in self._few]

    @cached_property
    def _routed(self) -> list[list[Any]]:
        return list(map(self._backend.compile, self._circuits))
