"""A kernel compares the inputs of one build. With a fitted machine, it is a teacher."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from eqs_builder.arrays import Floats, Indices
from eqs_builder.context import BuildContext
from eqs_builder.runtime.memory_estimate import MAX_VECTOR_BYTES
from eqs_builder.states import States
from eqs_builder.states.spectrum import Spectrum
from eqs_builder.svm.machine import KernelSvm
from eqs_builder.tasks.machines import Machine
from eqs_serve.bundle import Baseline

Curve = Sequence[tuple[int, float]]  # the quality at each number of total shots
_MAX_RANK = 32


class Kernel(Protocol):
    context: BuildContext
    may_lose_intercepts: bool = False  # whether a classifier can do without them
    remedy: str = ""  # for a surrogate that falls short, if it is not the preset's

    def __init__(self, context: BuildContext) -> None:
        self.context = context

    @property
    def by_chance(self) -> float:
        """Its value between any state and the even mixture of all."""
        return 0.0

    def fit(self, machine: Machine, rows: Indices) -> KernelSvm:
        """The machine, fitted to these samples."""

    def scores(self, svm: KernelSvm, rows: Indices) -> Floats:
        """Those of training samples, (rows, labels)."""

    def predict(self, svm: KernelSvm, states: States) -> Floats:
        """The scores of any inputs."""

    def spectra(self, svm: KernelSvm, rank: int) -> list[Spectrum]:
        """Of each label's observable."""

    def baseline(self, svm: KernelSvm, temperature: float) -> Baseline:
        """The machine as a bundle stores it."""

    def warnings(self) -> list[str]:
        """Why this kernel may tell nothing about the samples."""

    def settings(self) -> dict[str, Any]:
        """Those that it has chosen, for the manifest."""
        return {}

    def under_shots(self, svm: KernelSvm, rows: Indices) -> Curve:
        """Its quality on `rows`, if a device would run a circuit for each support vector."""
        return []


@dataclass(frozen=True)
class Teacher:
    """A fitted kernel model, which scores any input."""

    kernel: Kernel
    svm: KernelSvm
    rows: Indices  # the samples that it has learned from

    @cached_property
    def scores(self) -> Floats:
        """Those of all samples."""
        return self.kernel.scores(self.svm, self.kernel.context.data.everything)

    def predict(self, states: States) -> Floats:
        return self.kernel.predict(self.svm, states)

    @cached_property
    def spectra(self) -> list[Spectrum]:
        """With the eigenvectors that were asked for, or as many as memory allows."""
        data, settings = self.kernel.context.data, self.kernel.context.settings
        room = MAX_VECTOR_BYTES // (8 * data.states.size * len(data.task.labels))
        return self.kernel.spectra(self.svm, settings.rank or max(min(room, _MAX_RANK), 1))
