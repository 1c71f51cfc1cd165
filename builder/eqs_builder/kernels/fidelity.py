"""The fidelity kernel |⟨a|b⟩|², whose surrogates approximate the leading eigenvectors."""

import math
from functools import cached_property

import numpy as np

from eqs_builder.arrays import Floats, Indices, pieces
from eqs_builder.distill.context import Distillation, Selection, Teacher
from eqs_builder.distill.history import Curve
from eqs_builder.distill.imitation import imitate
from eqs_builder.distill.paper import follow_paper
from eqs_builder.distill.search import search
from eqs_builder.kernels.contract import Kernel, Split
from eqs_builder.runtime.checkpoints import Arrays, key_of
from eqs_builder.runtime.memory_estimate import WORKING_SET, is_dense
from eqs_builder.svm.gram import Gram, StreamedGram, fidelity_gram, square_part
from eqs_builder.svm.machine import KernelSvm, fit_svm
from eqs_builder.tasks.machines import Machine
from eqs_serve.bundle import Baseline, Bundle
from eqs_serve.inference.curves import KERNEL_SHOTS, sampled_products

_ENOUGH_HELD_OUT = 1000  # Smaller data sets try C on further folds, until so many were held out.
_MAX_COMPARED = 2000
_MAX_SAMPLED = 1 << 20  # overlaps, for each point of a curve
_TO_SPREAD = {"circuit": "encode the inputs with larger angles", "row": "raise --feature-scale"}
_TO_GATHER = {"circuit": "use shallower circuits or smaller angles", "row": "lower --feature-scale"}


class FidelityKernel(Kernel):
    @staticmethod
    def describe_cost(bundle: Bundle) -> str:
        return ""

    @cached_property
    def gram(self) -> Gram:
        data = self.context.data
        if is_dense(len(data), data.state_size):
            return fidelity_gram(data.states, self.context.workers)
        return StreamedGram.of(data.states)

    @property
    def known_gram(self) -> Gram:
        """What machines are fitted on."""
        return self.gram

    def fit(self, machine: Machine, rows: Indices) -> KernelSvm:
        data, workers = self.context.data, self.context.workers

        def run() -> Arrays:
            problems, weights = data.task.problems(data.targets), self.sample_weights(rows)
            svm = fit_svm(self.known_gram, problems, machine, workers, rows, weights)
            return {"coefficients": svm.coefficients, "bias": svm.bias}

        arrays = self.context.checkpoints.stage(
            f"svm-{key_of(rows.tobytes() + repr(machine).encode())}", run
        )
        return KernelSvm(arrays["coefficients"], arrays["bias"])

    def scores(self, svm: KernelSvm, rows: Indices) -> Floats:
        return svm.scores(self.gram if len(rows) == len(self.gram) else self.gram[rows])

    def cross_validate(self) -> Selection:
        """Also drops the intercepts where that is better.

        With them, an input that overlaps little with any support state gets the label with the
        largest one, whatever it resembles most.
        """
        data, generator = self.context.data, np.random.default_rng(self.context.settings.seed)
        everything, folds = data.everything, data.folds(generator)
        needed = math.ceil(_ENOUGH_HELD_OUT / len(folds[0])) if folds else 0
        splits = [(data.without(held), held) for held in folds[:needed]] or [(everything,) * 2]
        (rows, held), tried = splits[0], splits
        if isinstance(self.gram, StreamedGram) and len(rows) > WORKING_SET:
            tried = [(data.subsample(rows, WORKING_SET, generator), held)]
        variants = [KernelSvm.without_intercepts] * (data.task.intercepts == "optional")
        machine, svm, quality, has_learned = self.choose_penalty(tried, variants)

        def refit(rows: Indices) -> KernelSvm:
            fitted = self.fit(machine, rows)
            return fitted if svm.bias.any() else fitted.without_intercepts()

        if tried is not splits:
            svm = refit(rows)
            quality = data.task.quality(self.scores(svm, held), data.targets[held])
        unknown = f"there are too few different {data.noun}s, so nothing was held out"
        warnings = (
            self._centroid_warnings(splits, quality)
            if folds
            else [f"{unknown}: the {data.task.measure_title} is unknown"]
        )
        validated = self.teacher(svm, rows)
        final = validated if len(data.validation) else self.teacher(refit(everything), everything)
        return Selection(machine, final, validated, held, quality, warnings, has_learned)

    def distill(self, selection: Selection) -> Distillation:
        if self.context.settings.preset == "paper":
            return follow_paper(self.context, selection)
        source = self.context.source  # An import brings made-up samples of its own.
        is_table = source.encoder is not None and "imported" not in source.settings
        if not is_table:
            return search(self.context, selection)
        return imitate(self.context, selection, type(self).made_up, search)

    def baseline(self, svm: KernelSvm, temperature: float) -> Baseline:
        data = self.context.data
        states = data.simulator.stored(data.states[svm.support])
        return Baseline(states, svm.coefficients[svm.support], svm.bias, temperature, svm.ties)

    def under_shots(self, teacher: Teacher, rows: Indices) -> Curve:
        data, svm = self.context.data, teacher.svm
        generator = np.random.default_rng(self.context.settings.seed)
        rows = generator.permutation(rows)[: max(_MAX_SAMPLED // max(len(svm.support), 1), 100)]
        parts = pieces(svm.support, data.simulator.block(data.states))
        overlaps = [data.simulator.fidelities(data.states[rows], data.states[p]) for p in parts]
        table = np.hstack([np.empty((len(rows), 0)), *overlaps])
        found = sampled_products(table, svm.coefficients[svm.support], generator)
        return [
            (len(svm.support) * shots, data.task.quality(svm.decide(products), data.targets[rows]))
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
        if len(distinct) < 4 * len(data.labels):
            return []
        nearest = np.median(np.partition(gram, -2)[:, -2])
        by_chance = 1 - len(distinct) ** (-1 / (2**data.num_qubits - 1))
        if nearest > max(0.02, min(2 * by_chance, 0.4)):
            return []
        return [
            f"the kernel has concentrated: a typical {data.noun} overlaps its nearest neighbour by "
            f"only {nearest:.2g}, so no model can generalize; {_TO_GATHER[data.noun]}"
        ]

    def _centroid_warnings(self, splits: list[Split], quality: float) -> list[str]:
        """The rule scores a state by its fidelity with each label's mean density matrix."""
        data, scores = self.context.data, []
        if (centroids := data.task.centroids(data.targets)) is None:
            return []
        for rows, held in splits:
            members = centroids * np.isin(data.everything, rows)[:, None]
            scores.append(self.gram[held] @ (members / members.sum(axis=0)))
        targets = data.targets[np.concatenate([held for _, held in splits])]
        simple = data.task.quality(np.concatenate(scores), targets)
        if simple < quality - self.context.settings.tolerance:
            return []
        return [
            f"a nearest-centroid rule does as well as the SVM on held-out data ({simple:.3f} "
            f"against {quality:.3f}), so this task may not need a kernel SVM"
        ]
