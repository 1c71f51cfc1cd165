"""A data set as states and targets."""

import hashlib
import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from eqs_builder.arrays import Floats, Indices, Targets, pieces
from eqs_builder.runtime.workers import Workers
from eqs_builder.simulators import AnyStates, Simulator, simulator_for, simulator_of
from eqs_builder.tasks import Task, task_for
from eqs_serve.encoders import FeatureEncoder, to_circuit
from eqs_serve.errors import QasmError, count
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm import Register
from eqs_serve.sources import Dataset, Sample

_FOLDS, _RESERVED, _FEW_COPIES = 5, 3, 4


class SampleWarning(str):
    """About single samples, such as repeated ones, and not about the model."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class TrainingSet:
    task: Task
    states: AnyStates
    targets: Targets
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
    ) -> "TrainingSet":
        """Run every circuit. Without a `task`, the labels are classes."""
        samples, width = dataset.samples, dataset.num_qubits
        names, chosen = (
            [sample.label for sample in samples],
            simulator_for(simulator, width, limits),
        )
        task = task or task_for(names, {})
        targets, slots = task.targets(names), chosen.slots(len(samples), width, limits)

        def run(rows: Indices) -> list[bytes]:
            inputs = [(samples[row].name, samples[row].parsed) for row in rows]
            shape = limits, width, dataset.register
            found = workers.offload(_states_of, chosen, inputs, encoder, *shape)
            for row, state in zip(rows, found, strict=True):
                slots[row] = state
            return [hashlib.sha256(chosen.contents(state).data).digest() for state in found]

        chunks = pieces(np.arange(len(samples)), chosen.chunk(width))
        with workers.sharing(dataset.encoder) as encoder:
            hashes = [key for keys in workers.map(run, chunks, "simulating") for key in keys]
        originals = first_of_each(hashes)
        marks = [(s.label, s.group, s.time, s.is_validation) for s in samples]
        digest = hashlib.sha256(b"".join(hashes) + repr(marks).encode()).hexdigest()
        noun = "circuit" if dataset.encoder is None else "row"
        data = cls(task, chosen.pack(slots), targets, originals, digest, noun, task.is_supervised)
        data = replace(
            data,
            groups=first_of_each(_group_keys(samples)) if any(s.group for s in samples) else None,
            times=None if samples[0].time is None else np.array([s.time for s in samples], float),
            validation=np.flatnonzero([sample.is_validation for sample in samples]),
        )
        if task.is_supervised:
            return data
        asked = data.asked_out(data.everything, _RESERVED)
        return replace(data, reserved=_reserved(samples) if asked is None else asked)

    def states_with(self, added: Dataset, workers: Workers, limits: Limits) -> AnyStates:
        """Its states and then those of more samples, unless these would need other gates."""
        if not added.samples:
            return self.states
        more = self.simulate(added, workers.quietly(), limits, self.task, self.simulator.name)
        return self.simulator.extended(self.states, more.states)

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.task.labels

    @property
    def simulator(self) -> Simulator:
        return simulator_of(self.states)

    @property
    def num_qubits(self) -> int:
        return self.simulator.num_qubits(self.states)

    @property
    def state_size(self) -> int:
        """The numbers that make up one state."""
        return self.simulator.size(self.states)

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
        found = self.task.warnings(self.targets, self.originals, self.noun)
        if repeats := int((self.originals != self.everything).sum()):
            verbs = ("repeats", "counts") if repeats == 1 else ("repeat", "count")
            what = count(repeats, self.noun)
            found.insert(0, f"{what} {verbs[0]} an earlier one, and {verbs[1]} again")
        return list(map(SampleWarning, found))

    def constant_scores(self, number: int) -> Floats:
        """The best answer that looks at no input, `number` times."""
        return np.tile(self.task.problems(self.targets[self.learnable]).mean(axis=0), (number, 1))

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
            if len(held) < len(rows) and self.task.can_judge(self.targets[held])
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
        problems = self.task.problems(self.targets).astype(bool)
        return np.asarray(
            (problems[held] & ~problems[np.setdiff1d(rows, held)].any(axis=0)).any(axis=1)
        )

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


def _states_of(
    simulator: Simulator,
    inputs: list[tuple[str, Any]],
    encoder: FeatureEncoder | None,
    limits: Limits,
    num_qubits: int,
    register: Register | None,
) -> list[Any]:
    found = []
    for name, given in inputs:
        try:
            circuit = to_circuit(given, encoder, limits, num_qubits, register)
            found.append(simulator.state(circuit, limits))
        except QasmError as error:
            raise error.in_file(name) from None
    return found


def state_size_of(dataset: Dataset, simulator: Simulator, limits: Limits) -> int:
    """`TrainingSet.state_size`, going by at most one sample."""
    first, shape = dataset.samples[0], (limits, dataset.num_qubits, dataset.register)
    return simulator.fixed_size(dataset.num_qubits, limits) or simulator.size(
        simulator.pack(_states_of(simulator, [(first.name, first.parsed)], dataset.encoder, *shape))
    )
