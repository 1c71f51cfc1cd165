"""What the stages of one build share, and the values that pass between them."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np

from eqs_builder.arrays import Floats, Indices
from eqs_builder.circuits.aqce import Aqce
from eqs_builder.circuits.passes import Pairs
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.distill.history import BuildHistory
from eqs_builder.distill.spectrum import Spectrum, diagonalize
from eqs_builder.distill.surrogate import Surrogate
from eqs_builder.runtime.checkpoints import Arrays, Checkpoints
from eqs_builder.runtime.workers import Workers
from eqs_builder.settings import BuildSettings
from eqs_builder.svm.machine import KernelSvm
from eqs_builder.tasks.machines import Machine
from eqs_builder.training_set import TrainingSet
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.sources import Dataset


def num_made_up(source: Dataset) -> int:
    """How many of its last samples an import has made up."""
    return cast(int, source.settings.get("made_up_samples", 0))


class Teacher(NamedTuple):
    """A machine for a surrogate to imitate on `rows`."""

    svm: KernelSvm
    scores: Floats  # on all samples
    rows: Indices


@dataclass(frozen=True, slots=True)
class Selection:
    """The machine that a build has chosen, fitted with and without the samples to judge on."""

    machine: Machine
    final: Teacher
    validated: Teacher  # has not seen `held`, unless that is all samples
    held: Indices
    quality: float = 1.0  # on new samples, over all folds tried
    warnings: list[str] = field(default_factory=list)
    has_learned: bool = True  # False if those folds show no lead over a constant


@dataclass(frozen=True, slots=True)
class Distillation:
    """A surrogate to publish, and one made in the same way that has not seen the held-out part."""

    final: Surrogate
    validated: Surrogate
    history: BuildHistory
    warnings: list[str] = field(default_factory=list)
    measured: dict[str, Any] = field(default_factory=dict)  # for the manifest
    has_learned: bool = True  # as in `Selection`
    least_shots: int = 0  # that made-up samples need


@dataclass(frozen=True, slots=True)
class BuildContext:
    source: Dataset
    data: TrainingSet
    settings: BuildSettings
    allowed: Pairs
    workers: Workers
    checkpoints: Checkpoints
    limits: Limits = DEFAULT_LIMITS

    def spectra(self, svm: KernelSvm, rank: int) -> list[Spectrum]:
        with self.workers.sharing(self.data.states) as states:
            return self.workers.map(
                lambda column: self.workers.offload(diagonalize, states, column, rank),
                svm.by_label.T,
                "spectra",
            )

    def grow(
        self, index: int, aqce: Aqce, circuit: GateSequence, size: int, fidelity: float = math.inf
    ) -> GateSequence:
        """Go on with AQCE until circuit `index` has `size` gates, or all fidelities pass."""
        settings = self.settings

        def run() -> Arrays:
            grown = circuit
            while len(grown) < size:
                self.workers.check()
                count = settings.gates_per_round if len(grown) else settings.initial_gates
                generator = np.random.default_rng([settings.seed, index, len(grown)])
                step = (grown, min(count, size - len(grown)), settings.sweeps, generator)
                grown = self.workers.offload(Aqce.grow, aqce, *step)
                if self.data.num_qubits == 1 or aqce.fidelities(grown).min() > fidelity:
                    break
            return {"gates": grown.gates, "pairs": grown.pairs}

        return GateSequence(**self.checkpoints.stage(f"aqce-{index}-{size}", run))
