"""A data set as states and targets."""

import hashlib
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from eqs_builder.arrays import Floats, Indices
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import States, states_for
from eqs_builder.states.simulation import order_of, simulate_each
from eqs_builder.tasks import Task, task_for
from eqs_builder.tasks.measures import can_judge
from eqs_serve.engine import Order
from eqs_serve.errors import count
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.sources import Dataset, Sample

_FOLDS, _RESERVED, _FEW_COPIES = 5, 3, 4


class SampleWarning(str):
    """About single samples, such as repeated ones, and not about the model."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class TrainingSet:
    task: Task
    states: States
    targets: Floats
    originals: Indices  # (samples,), the first sample with the same state
    digest: str
    noun: str = "circuit"  # what the user calls a sample
    has_truth: bool = True  # False where the targets are another model's answers
    reserved: Indices | None = None  # never to be learned, if the task is not supervised
    groups: Indices | None = None  # (samples,), the first sample of the same group
    times: Floats | None = None  # (samples,), NaN where there is none
    validation: Indices = field(default_factory=lambda: np.empty(0, np.int64))

    @classmethod
    def simulate(
        cls,
        dataset: Dataset,
        workers: Workers,
        limits: Limits = DEFAULT_LIMITS,
        task: Task | None = None,
        simulator: str = "auto",
        order: Order | None = None,
    ) -> "TrainingSet":
        """Run every circuit. Without a `task`, the labels are classes."""
        kind = states_for(simulator, dataset.num_qubits, limits)
        task = task or task_for([sample.label for sample in dataset.samples], {})
        order = order_of(dataset, kind, limits) if order is None else order
        run = partial(simulate_each, dataset, kind, workers, limits, order=order)
        return cls.of(dataset, task, run)

    @classmethod
    def of(cls, dataset: Dataset, task: Task, run: Callable[[], list[Any]]) -> "TrainingSet":
        """`run` gives each sample's state. It is not called if a label is bad."""
        samples = dataset.samples
        targets, each = task.targets([sample.label for sample in samples]), run()
        hashes, kind = [state.digest() for state in each], type(each[0])
        originals = first_of_each(hashes)
        marks = [(s.label, s.group, s.time, s.is_validation) for s in samples]
        digest = hashlib.sha256(b"".join(hashes) + repr(marks).encode()).hexdigest()
        noun = "circuit" if dataset.encoder is None else "row"
        data = cls(
            *(task, kind.join(each), targets, originals, digest, noun, task.kind.is_supervised),
            groups=first_of_each(_group_keys(samples)) if any(s.group for s in samples) else None,
            times=None if samples[0].time is None else np.array([s.time for s in samples], float),
            validation=np.flatnonzero([sample.is_validation for sample in samples]),
        )
        if task.kind.is_supervised:
            return data
        asked = data.asked_out(data.everything, _RESERVED)
        return replace(data, reserved=_reserved(samples) if asked is None else asked)

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def everything(self) -> Indices:
        return np.arange(len(self))

    @property
    def learnable(self) -> Indices:
        return self.without(self.validation)

    @property
    def clusters(self) -> Indices:
        """A number for each sample. Those that share one are no independent evidence."""
        return self.originals if self.groups is None else self.groups

    @property
    def held_out_by(self) -> str:
        if len(self.validation):
            return "validation"
        if self.times is not None:
            return "time"
        return "chance" if self.groups is None else "group"

    def warnings(self) -> list[str]:
        found = []
        if repeats := int((self.originals != self.everything).sum()):
            verbs = ("repeats", "counts") if repeats == 1 else ("repeat", "count")
            what = count(repeats, self.noun)
            found.append(f"{what} {verbs[0]} an earlier one, and {verbs[1]} again")
        clashes = int((self.targets[self.originals] != self.targets).any(axis=1).sum())
        if clashes and self.task.kind.has_classes:
            found.append(
                f"{count(clashes, f'repeated {self.noun}')} changed label, so no model can get all "
                "right: check the labels"
            )
        return list(map(SampleWarning, found))

    def constant_scores(self, number: int) -> Floats:
        """The best answer that looks at no input, `number` times."""
        return np.tile(self.targets[self.learnable].mean(axis=0), (number, 1))

    def folds(
        self, generator: np.random.Generator, rows: Indices | None = None, number: int = _FOLDS
    ) -> list[Indices]:
        """Disjoint parts of `rows` to hold out: the one that was asked for, or else random ones.

        Those have strata spread evenly, and groups and repeats kept together. A stratum's only
        sample is never held out. Parts that could judge nothing are left out.
        """
        rows = self.everything if rows is None else rows
        asked = self.asked_out(rows, number)
        parts = self._dealt(rows, number, generator) if asked is None else [asked]
        return [
            held
            for held in parts
            if len(held) < len(rows) and can_judge(self.task, self.targets[held])
            if not self._is_unlearned(held, rows).any()
        ]

    def asked_out(self, rows: Indices, number: int) -> Indices | None:
        """Of `rows`, those for validation or else the latest of `number` parts, if any are known.

        Rows of one time stay together, as do groups, which go by their mean time. Samples whose
        label no earlier one has are left to be learned.
        """
        if len(held := np.intersect1d(rows, self.validation)):
            return held
        if self.times is None or not len(rows := rows[~np.isnan(self.times[rows])]):
            return None
        keys = self.times if self.groups is None else self.groups
        _, units, sizes = np.unique(keys[rows], return_inverse=True, return_counts=True)
        order = np.argsort(np.bincount(units, self.times[rows]) / sizes, kind="stable")[:0:-1]
        latest = order[: np.searchsorted(sizes[order].cumsum(), len(rows) / number) + 1]
        held = rows[np.isin(units, latest)]
        return held[~self._is_unlearned(held, rows)]

    def _dealt(self, rows: Indices, number: int, generator: np.random.Generator) -> list[Indices]:
        strata, fold_of, dealt = self.task.strata(self.targets), np.full(len(self), -1), 0
        firsts = self._kept_together()
        leaders = np.unique(firsts[rows])
        for stratum in np.unique(strata[leaders]):
            members = generator.permutation(leaders[strata[leaders] == stratum])
            if len(members) > 1 or self.groups is not None:
                fold_of[members] = (dealt + np.arange(len(members))) % number
                dealt += len(members)
        return [rows[fold_of[firsts[rows]] == fold] for fold in range(number)]

    def _kept_together(self) -> Indices:
        """Repeats join their groups, unless they are so common that this leaves too few."""
        if self.groups is None:
            return self.originals
        links = np.tile(self.everything, 2), np.append(self.originals, self.groups)
        graph = coo_array((np.ones(2 * len(self)), links), shape=(len(self),) * 2)
        joined = first_of_each(connected_components(graph, directed=False)[1].tolist())
        return joined if np.bincount(joined).max() <= len(self) / _FOLDS else self.groups

    def _is_unlearned(self, held: Indices, rows: Indices) -> NDArray[np.bool_]:
        """For each sample of `held`, whether no other of `rows` has its label."""
        is_learned = self.targets[np.setdiff1d(rows, held)].any(axis=0)
        return np.asarray(self.targets[held][:, ~is_learned].any(axis=1))

    def subsample(self, rows: Indices, size: int, generator: np.random.Generator) -> Indices:
        """Up to `size` of `rows`, with every stratum among them."""
        shuffled = generator.permutation(rows)
        firsts = np.unique(self.task.strata(self.targets)[shuffled], return_index=True)[1]
        return np.sort(np.append(shuffled[firsts], np.delete(shuffled, firsts))[:size])

    def split(self, generator: np.random.Generator) -> tuple[Indices, Indices]:
        """The samples to learn from and those to judge on: all for both, if none can be spared."""
        if self.reserved is not None and 0 < len(self.reserved) < len(self):
            return self.without(self.reserved), self.reserved
        splits = ((self.without(held), held) for held in self.folds(generator))
        return next(splits, (self.everything, self.everything))

    def without(self, held_out: Indices) -> Indices:
        return np.delete(self.everything, held_out)


def first_of_each(keys: Iterable[Hashable]) -> Indices:
    """For each key, the place of the first that equals it."""
    first: dict[Hashable, int] = {}
    return np.array([first.setdefault(key, index) for index, key in enumerate(keys)])


def _reserved(samples: list[Sample]) -> Indices:
    """A third of the samples, told by their contents, so that `refit` spares the same as `build`.

    A group stays together, as do a few copies of one sample. Many copies are a value that new
    samples will have too, and so are shared out.
    """

    keys = [
        hashlib.sha256(s.group.encode() if s.group else contents_of(s)).digest() for s in samples
    ]
    sizes, turns = Counter(keys), defaultdict[bytes, Iterator[int]](itertools.count)
    lots = [
        int.from_bytes(key) + (next(turns[key]) if sizes[key] > _FEW_COPIES and not s.group else 0)
        for key, s in zip(keys, samples, strict=True)
    ]
    return np.flatnonzero([lot % _RESERVED == 0 for lot in lots])


def contents_of(sample: Sample) -> bytes:
    if sample.features is not None:
        return repr(sample.features.tolist()).encode()
    if sample.text or (circuit := sample.circuit) is None:
        return sample.text
    return circuit.entries.tobytes() + (
        b"" if circuit.initial is None else circuit.initial.tobytes()
    )


def _group_keys(samples: list[Sample]) -> list[Hashable]:
    """A sample in no group is in one of its own."""
    return [sample.group or index for index, sample in enumerate(samples)]
