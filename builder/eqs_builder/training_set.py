"""A data set as states and targets."""

import hashlib
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqs_builder.arrays import Floats, Indices, Targets, pieces
from eqs_builder.runtime.workers import Workers
from eqs_builder.simulators import AnyStates, Simulator, simulator_for, simulator_of
from eqs_builder.tasks import Task, task_for
from eqs_serve.encoders import FeatureEncoder, to_circuit
from eqs_serve.errors import QasmError, count
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm import Register
from eqs_serve.sources import Dataset, Sample

_FOLDS, _FEW_COPIES = 5, 4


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
        digest = hashlib.sha256(b"".join(hashes) + repr(names).encode()).hexdigest()
        noun = "circuit" if dataset.encoder is None else "row"
        reserved = None if task.is_supervised else _reserved(samples)
        states = chosen.pack(slots)
        return cls(task, states, targets, originals, digest, noun, task.is_supervised, reserved)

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

    def warnings(self) -> list[str]:
        found = self.task.warnings(self.targets, self.originals, self.noun)
        if repeats := int((self.originals != self.everything).sum()):
            verbs = ("repeats", "counts") if repeats == 1 else ("repeat", "count")
            what = count(repeats, self.noun)
            found.insert(0, f"{what} {verbs[0]} an earlier one, and {verbs[1]} again")
        return list(map(SampleWarning, found))

    def constant_scores(self, number: int) -> Floats:
        """The best answer that looks at no input, `number` times."""
        return np.tile(self.task.problems(self.targets).mean(axis=0), (number, 1))

    def folds(
        self, generator: np.random.Generator, rows: Indices | None = None, number: int = _FOLDS
    ) -> list[Indices]:
        """Disjoint parts of `rows` to hold out, strata spread evenly and repeats kept together.

        A stratum's only sample is never held out. Parts that could judge nothing are left out.
        """
        rows, dealt = self.everything if rows is None else rows, 0
        strata, fold_of = self.task.strata(self.targets), np.full(len(self), -1)
        originals, present = np.unique(self.originals[rows]), np.unique(strata[rows])
        for stratum in present:
            members = generator.permutation(originals[strata[originals] == stratum])
            if len(members) > 1:
                fold_of[members] = (dealt + np.arange(len(members))) % number
                dealt += len(members)
        masks = (fold_of[self.originals[rows]] == fold for fold in range(number))
        return [
            rows[mask]
            for mask in masks
            if self.task.can_judge(self.targets[rows[mask]])
            and len(np.unique(strata[rows[~mask]])) == len(present)
        ]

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


def first_of_each(keys: Iterable[bytes]) -> Indices:
    """For each key, the place of the first that equals it."""
    first: dict[bytes, int] = {}
    return np.array([first.setdefault(key, index) for index, key in enumerate(keys)])


def _reserved(samples: list[Sample]) -> Indices:
    """A third of the samples, told by their contents, so that `refit` spares the same as `build`.

    A few copies of one sample stay together. Many are a value that new samples will have too, and
    so are shared out.
    """

    def contents(sample: Sample) -> bytes:
        if sample.features is not None:
            return repr(sample.features.tolist()).encode()
        if sample.text or (circuit := sample.circuit) is None:
            return sample.text
        return circuit.entries.tobytes() + (
            b"" if circuit.initial is None else circuit.initial.tobytes()
        )

    keys = [hashlib.sha256(contents(sample)).digest() for sample in samples]
    sizes, turns = Counter(keys), defaultdict[bytes, Iterator[int]](itertools.count)
    lots = [int.from_bytes(key) + next(turns[key]) * (sizes[key] > _FEW_COPIES) for key in keys]
    return np.flatnonzero([lot % 3 == 0 for lot in lots])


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
