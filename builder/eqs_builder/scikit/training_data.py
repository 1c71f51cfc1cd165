"""What an original was trained on, as data sets whose circuits should give its kernel."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy.spatial import KDTree
from sklearn.utils import _safe_indexing

from eqs_builder.arrays import Floats, Indices
from eqs_builder.features.candidates import circuit_of
from eqs_builder.features.settings import FeatureSettings
from eqs_builder.scikit.base import as_circuits, circuit_dataset, row_samples
from eqs_builder.scikit.circuits import library_of
from eqs_builder.scikit.evolutions import WideEvolution, has_evolution
from eqs_builder.scikit.foreign_kernels import feature_map_of, name_of
from eqs_builder.scikit.locality import device_in, unknown_in
from eqs_builder.scikit.originals import Original
from eqs_builder.scikit.pennylane_maps import map_within, pennylane_template
from eqs_builder.scikit.pipelines import Scaling, Table, find_scaling
from eqs_builder.scikit.templates import to_template
from eqs_serve.encoders import FEATURE_MAPS, FeatureEncoder
from eqs_serve.errors import InputError, count, quote
from eqs_serve.limits import DEFAULT_LIMITS
from eqs_serve.qasm.placing import template_register
from eqs_serve.qasm.template import read_template
from eqs_serve.sources import Dataset, Sample
from eqs_serve.sources.reading import encodable
from eqs_serve.sources.samples import Findings

_NOT_TRAINING_DATA = "X is not what the model was trained on, or is in another order"
_GUESSED = "The feature map was taken to be the first half of its QNode: pass it as feature_map"


@dataclass(frozen=True, slots=True)
class TrainingData:
    readings: list[Dataset]  # one for each meaning of the feature map
    kernel_inputs: Any  # the samples as the original's kernel takes them
    table: Table | None = None
    is_own_map: bool = False  # whether the feature map is the model's, and not the caller's
    caveats: tuple[str, ...] = ()  # why the feature map has no other readings

    @property
    def takes_made_up(self) -> bool:
        """A made-up state has no circuit, and a kernel of unit vectors may refuse any other row."""
        if self.table is None:
            return False
        return not np.allclose(np.linalg.norm(np.asarray(self.kernel_inputs, float), axis=1), 1)

    def model_inputs(self, samples: list[Sample], picks: Indices) -> Any:
        """Some samples, as the original takes them."""
        if self.table is None:
            return _safe_indexing(self.kernel_inputs, picks)
        return self.table.as_input(np.array([samples[pick].features for pick in picks]))


def read_training_data(
    original: Original, X: Any, feature_map: Any, label: str, may_run: bool | None
) -> TrainingData:
    """All samples get `label`, as the original's own answers will take its place."""
    machine = original.machine
    if X is None and (machine.seen is None or machine.steps):
        raise InputError("this model does not keep its training data: pass that as X")
    X = machine.seen if X is None else X
    if circuits := as_circuits(X):
        _check_size(original, len(circuits))
        if feature_map is not None or machine.steps:
            raise InputError("X holds circuits, so neither a pipeline nor a feature map applies")
        if hasattr(getattr(machine.kernels[0], "__self__", None), "feature_map"):
            raise InputError("the model has a feature map of its own: pass its training rows alone")
        inputs = circuits if machine.seen is None else machine.seen
        return TrainingData([circuit_dataset(circuits, [label] * len(circuits))], inputs)
    if not may_run and (device := device_in(machine.steps)):
        raise InputError(
            f"a step of the pipeline uses {device}, which may start paid jobs, and the steps must "
            "be run to be imported: run_original=True allows that"
        )
    table = Table.of(X, machine.steps, original.headings)
    if original.is_ordered:
        _check_size(original, len(table.cells))
    scaling = find_scaling(table)
    seen = scaling.values if machine.seen is None else np.asarray(machine.seen, np.float64)
    places = _places(seen, scaling.values, original.is_ordered)
    texts, caveats = _templates(original, feature_map, seen, may_run)
    readings = [_dataset(text, scaling, table.names, places, seen, label) for text in texts]
    inputs = seen if machine.seen is None else machine.seen
    return TrainingData(readings, inputs, table, feature_map is None, caveats)


def _check_size(original: Original, size: int) -> None:
    if size != original.size:
        trained = count(original.size, "sample")
        raise InputError(f"the model was trained on {trained}, and X has {size:,}")


def _places(seen: Floats, values: Floats, is_ordered: bool) -> Indices:
    """The row of X that each of the model's samples came from."""
    if seen.shape[1:] != values.shape[1:]:
        raise InputError(_NOT_TRAINING_DATA)
    places = np.arange(len(seen)) if is_ordered else KDTree(values).query(seen)[1]
    # A randomized PCA gives slightly other values while it is being fitted.
    if (np.abs(values[places] - seen) > 1e-2 * seen.std(axis=0) + 1e-6).any():
        raise InputError(_NOT_TRAINING_DATA)
    return places


def _templates(
    original: Original, given: Any, rows: Floats, may_run: bool | None
) -> tuple[list[str], tuple[str, ...]]:
    """What the feature map may mean, as OpenQASM 3 or "amplitude", and any meaning that failed."""
    kernels = list({id(kernel): kernel for kernel in original.machine.kernels}.values())
    own = [feature_map_of(kernel, rows.shape[1]) for kernel in kernels]
    maps = own if given is None else [given]
    if any(feature_map is None for feature_map in maps):
        if original.is_precomputed:
            raise InputError(
                "a precomputed kernel needs its training circuits as X, or a feature_map"
            )
        return [_guessed(kernels, rows, may_run)], (_GUESSED,)
    if library_of(maps[0]) != "qiskit":
        return [_named(given, rows, may_run)], ()
    readings = [list(_meanings(feature_map)) for feature_map in maps]
    texts = [[text for text in found if isinstance(text, str)] for found in readings]
    if not texts[0]:
        raise cast(InputError, readings[0][0])
    if any(other != texts[0] for other in texts):
        raise InputError("the SVMs have different kernels")
    failures = [error for error in readings[0] if isinstance(error, WideEvolution)]
    advice = (
        "so it was read as its product formula: train on feature_map.decompose(), which is that"
    )
    return list(dict.fromkeys(texts[0])), tuple(
        f"In the feature map, {e}, {advice}" for e in failures
    )


def _meanings(feature_map: Any) -> Iterator[str | InputError]:
    """Qiskit's simulators apply a Pauli evolution exactly, and its transpiler a product formula."""
    for is_trotterized in (False, True) if has_evolution(feature_map) else (False,):
        try:
            yield to_template(feature_map, DEFAULT_LIMITS, is_trotterized)
        except InputError as error:
            yield error


def _guessed(kernels: list[Any], rows: Floats, may_run: bool | None) -> str:
    """The feature map in a kernel's QNode. It is a guess, so the kernel must be run as well."""
    will_run = not unknown_in(kernels) if may_run is None else may_run
    if not will_run or (feature_map := map_within(kernels[0], rows)) is None:
        raise InputError(
            f"the kernel ({name_of(kernels[0])}) does not show its circuit: pass that as "
            "feature_map, which may be a PennyLane function of a row, a Qiskit circuit, or "
            "OpenQASM 3 with an input for each feature"
        )
    return pennylane_template(feature_map, rows, DEFAULT_LIMITS, may_run=True)


def _named(given: Any, rows: Floats, may_run: bool | None) -> str:
    if callable(given):
        return pennylane_template(given, rows, DEFAULT_LIMITS, may_run)
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            "feature_map must be a Qiskit circuit, a PennyLane function, OpenQASM 3 or its path, "
            f"or amplitude, angle or zz, and not {quote(given)}"
        )
    if (name := str(given).lower()) in FEATURE_MAPS:
        return FEATURE_MAPS[name](rows.shape[1])
    if (text := circuit_of(FeatureSettings(str(given)), DEFAULT_LIMITS)) is None and name == "auto":
        raise InputError("feature_map must be the one of the training, so it cannot be auto")
    return text or "amplitude"


def _dataset(
    text: str,
    scaling: Scaling,
    names: tuple[str, ...] | None,
    places: Indices,
    seen: Floats,
    label: str,
) -> Dataset:
    size = seen.shape[1]
    if text == "amplitude":
        bare = FeatureEncoder("amplitude", np.ones(size), np.zeros(size))
    else:
        register = template_register(text, DEFAULT_LIMITS)
        if size != (inputs := len(read_template(text, DEFAULT_LIMITS, register).inputs)):
            has = count(inputs, "input")
            raise InputError(f"the feature map has {has}, and the kernel is given {size:,}")
        bare = FeatureEncoder("circuit", np.ones(size), np.zeros(size), text, register=register)
    encoder = replace(
        bare, weights=scaling.weights, offset=scaling.offset, names=names, columns=scaling.columns
    )
    found = Findings(row_samples(scaling.cells[places], [label] * len(places)))
    dataset = encodable("X", found, encoder, skip_bad=False)
    # The support states are those of the training, even where a row would now give others.
    for index in np.flatnonzero(np.abs(scaling.values[places] - seen).max(axis=1) > 1e-6):
        dataset.samples[index] = replace(dataset.samples[index], circuit=bare.encode(seen[index]))
    return dataset
