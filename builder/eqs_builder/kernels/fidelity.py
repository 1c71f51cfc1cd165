"""The fidelity kernel |⟨a|b⟩|², whose surrogates approximate the leading eigenvectors."""

import numpy as np

from eqs_builder.arrays import Indices, pieces
from eqs_builder.kernels.contract import Curve
from eqs_builder.kernels.pairwise import PairwiseKernel
from eqs_builder.states.spectrum import Spectrum
from eqs_builder.svm.gram import square_part
from eqs_builder.svm.machine import KernelSvm
from eqs_builder.tasks.measures import quality
from eqs_serve.bundle import Baseline
from eqs_serve.inference.curves import KERNEL_SHOTS, sampled_products

_MAX_COMPARED = 2000
_MAX_SAMPLED = 1 << 20  # overlaps, for each point of a curve
_TO_SPREAD = {"circuit": "encode the inputs with larger angles", "row": "raise --feature-scale"}
_TO_GATHER = {"circuit": "use shallower circuits or smaller angles", "row": "lower --feature-scale"}


class FidelityKernel(PairwiseKernel):
    may_lose_intercepts = True

    @property
    def by_chance(self) -> float:
        return float(0.5**self.context.data.states.num_qubits)

    def spectra(self, svm: KernelSvm, rank: int) -> list[Spectrum]:
        states, workers = self.context.data.states, self.context.workers
        with workers.sharing(states) as shared:
            return workers.map(
                lambda column: workers.offload(type(states).diagonalize, shared, column, rank),
                svm.by_label.T,
                "spectra",
            )

    def baseline(self, svm: KernelSvm, temperature: float) -> Baseline:
        states = self.context.data.states[svm.support].for_engine()
        return Baseline(states, svm.coefficients[svm.support], svm.bias, temperature, svm.ties)

    def under_shots(self, svm: KernelSvm, rows: Indices) -> Curve:
        data, generator, support = self.context.data, self.context.generator(), svm.support
        rows = generator.permutation(rows)[: max(_MAX_SAMPLED // max(len(support), 1), 100)]
        parts = pieces(support, data.states.block)
        overlaps = [data.states[rows].fidelities(data.states[part]) for part in parts]
        table = np.hstack([np.empty((len(rows), 0)), *overlaps])
        found = sampled_products(table, svm.coefficients[support], generator)
        return [
            (len(support) * shots, quality(data.task, svm.decide(products), data.targets[rows]))
            for shots, products in zip(KERNEL_SHOTS, found, strict=True)
        ]

    def warnings(self) -> list[str]:
        """A kernel tells nothing when all states are as far apart as random ones, or all alike."""
        data, distinct = self.context.data, np.unique(self.context.data.originals)
        if len(distinct) > _MAX_COMPARED:
            distinct = np.random.default_rng(0).choice(distinct, _MAX_COMPARED, replace=False)
        gram = square_part(self.gram, distinct)
        if gram.min() > 0.99:
            return [
                f"the kernel has concentrated: all {data.noun}s overlap by over {gram.min():.3f}, "
                f"so telling them apart takes very many shots; {_TO_SPREAD[data.noun]}"
            ]
        if len(distinct) < 4 * len(data.task.labels):
            return []
        nearest = np.median(np.partition(gram, -2)[:, -2])
        by_chance = 1 - len(distinct) ** (-1 / (2**data.states.num_qubits - 1))
        if nearest > max(0.02, min(2 * by_chance, 0.4)):
            return []
        return [
            f"the kernel has concentrated: a typical {data.noun} overlaps its nearest neighbour by "
            f"only {nearest:.2g}, so no model can generalize; {_TO_GATHER[data.noun]}"
        ]
