"""What the kernels share whose machines are fitted on a Gram matrix."""

from functools import cached_property

import numpy as np

from eqs_builder.arrays import Floats, Indices, pieces
from eqs_builder.kernels.contract import Kernel
from eqs_builder.runtime.checkpoints import Arrays, key_of
from eqs_builder.runtime.memory_estimate import is_dense
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import States
from eqs_builder.states.contract import Comparable
from eqs_builder.svm.gram import Gram, StreamedGram, fidelity_gram
from eqs_builder.svm.machine import KernelSvm, fit_svm
from eqs_builder.tasks import Task
from eqs_builder.tasks.machines import Machine
from eqs_builder.tasks.measures import AS_GOOD, quality

# A larger C would favour kernels so flat that only very many shots could tell the states apart.
_PENALTIES = (1.0, 10.0)
_PREDICTED_AT_A_TIME = 2048


class PairwiseKernel(Kernel):
    def compared(self, states: States) -> Comparable:
        """What it compares of any inputs."""
        return states

    @cached_property
    def own(self) -> Comparable:
        """That of the samples."""
        return self.compared(self.context.data.states)

    @cached_property
    def gram(self) -> Gram:
        data = self.context.data
        # Of an import's made-up samples, only a few rows are ever needed.
        if is_dense(len(data), self.own.size) and self.context.num_real == len(data):
            return fidelity_gram(self.own, self.context.workers)
        return StreamedGram.of(self.own)

    @property
    def known_gram(self) -> Gram:
        """What machines are fitted on."""
        return self.gram

    def fit(self, machine: Machine, rows: Indices) -> KernelSvm:
        data, workers = self.context.data, self.context.workers

        def run() -> Arrays:
            weights = data.task.weights(data.targets[rows])
            svm = fit_svm(self.known_gram, data.targets, machine, workers, rows, weights)
            return {"coefficients": svm.coefficients, "bias": svm.bias}

        arrays = self.context.checkpoints.stage(
            f"svm-{key_of(rows.tobytes() + repr(machine).encode())}", run
        )
        return KernelSvm(arrays["coefficients"], arrays["bias"])

    def scores(self, svm: KernelSvm, rows: Indices) -> Floats:
        return svm.scores(self.gram if len(rows) == len(self.gram) else self.gram[rows])

    def predict(self, svm: KernelSvm, states: States) -> Floats:
        own, others, workers = self.own, self.compared(states), self.context.workers
        parts = pieces(np.arange(len(states)), _PREDICTED_AT_A_TIME)
        products = workers.map(lambda rows: own.expectations(others, rows, svm.coefficients), parts)
        return svm.decide(np.concatenate(products))


def best_held_out(
    task: Task, gram: Floats, targets: Floats, folds: list[Indices], workers: Workers
) -> tuple[float, Floats]:
    """To compare kernels by: the smooth quality of the best machine, and its held-out scores."""

    def held_out(machine: Machine, held: Indices) -> Floats:
        rows = np.delete(np.arange(len(targets)), held)
        svm = fit_svm(gram, targets, machine, workers, rows, task.weights(targets[rows]))
        return svm.scores(gram[held])

    machines = [machine for penalty in _PENALTIES for machine in task.machines(penalty)]
    tried = [np.concatenate([held_out(m, held) for held in folds]) for m in machines]
    qualities = [quality(task, s, targets[np.concatenate(folds)], smooth=True) for s in tried]
    return max(qualities), tried[np.argmax(qualities)]


def among_the_best(qualities: list[float]) -> Indices:
    """The good places along a scale. Neighbours even out luck."""
    evened = np.convolve(np.pad(qualities, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    return np.flatnonzero(evened >= evened.max() - AS_GOOD)
