"""What the scikit-learn estimators share: reading `X`, building, predicting and saving."""

import logging
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, replace
from itertools import chain
from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import (
    check_consistent_length,
    check_is_fitted,
)

from eqs_builder.arrays import Floats
from eqs_builder.building import compile_kernel, kernel_of
from eqs_builder.compiled import CompiledModel
from eqs_builder.context import open_context
from eqs_builder.features.columns import text_of
from eqs_builder.features.fitting import fit_encoder
from eqs_builder.features.screening import ColumnLeftOut
from eqs_builder.features.settings import FeatureSettings
from eqs_builder.gate import origin_of, release
from eqs_builder.holdout import Holdout, for_validation
from eqs_builder.runtime.workers import Workers
from eqs_builder.scikit.circuits import library_of, register_of, to_circuit
from eqs_builder.scikit.tables import rows_for, training_rows
from eqs_builder.scikit.templates import encoder_setting
from eqs_builder.settings import BuildSettings
from eqs_builder.tasks import Task
from eqs_builder.training_set import SampleWarning
from eqs_serve.bundle import Bundle
from eqs_serve.bundle.files import from_files, to_files
from eqs_serve.encoders import fit_columns
from eqs_serve.errors import InputError, quote
from eqs_serve.inference import Model, Options
from eqs_serve.inference.groups import Errors
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm import Circuit
from eqs_serve.sources import Dataset, Sample
from eqs_serve.sources.samples import Findings
from eqs_serve.task_kinds import kind_of

_MADE_FROM_FILES = ("_compiled", "bundle_", "model_")


class EQSEstimator(BaseEstimator):  # type: ignore[misc]
    """A subclass's parameters become the build's settings of the same name."""

    _task: ClassVar[str]
    _compiled: CompiledModel | Bundle

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _training_inputs(self, X: Any) -> Any:
        """A list of circuits, or an array of rows."""
        circuits = as_circuits(X)
        for name in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(name, None)
        return circuits or training_rows(self, X)

    def _build(self, inputs: Any, labels: list[str], task: Task, settings: BuildSettings) -> Self:
        with self.workers() as workers:
            if isinstance(inputs, list):
                if (self.group, self.time) != (None, None):
                    raise InputError("group and time name columns, and X holds circuits")
                more, truth = self._validation_set(as_circuits)
                dataset = circuit_dataset(inputs + more, labels + truth)
                dataset.samples[len(inputs) :] = for_validation(dataset.samples[len(inputs) :])
            else:
                dataset = self._encode(inputs, labels, task, settings, workers)
            context = open_context(dataset, settings, workers, self.limits(), task=task)
            compiled = compile_kernel(kernel_of(context))
        for warning in compiled.bundle.measured["warnings"]:
            # The user has heard of the first kind, and most tables have the second.
            if not isinstance(warning, ColumnLeftOut | SampleWarning):
                logging.getLogger("eqs_builder").warning("%s: %s", type(self).__name__, warning)
        return self.adopt(replace(compiled, origin=origin_of(dataset)))

    def _validation_set(self, read: Callable[[Any], Any]) -> tuple[list[Any], list[str]]:
        if self.validation is None:
            return [], []
        if not (isinstance(self.validation, tuple | list) and len(self.validation) == 2):
            raise InputError("validation must be a pair (X, y)")
        X, y = self.validation
        if (inputs := read(X)) is None:
            raise InputError("X holds circuits, and validation does not")
        labels = self._labels(y) if kind_of(self._task).is_supervised else [""] * len(inputs)
        check_consistent_length(inputs, labels)
        return list(inputs), labels

    def _labels(self, y: Any) -> list[str]:
        """The targets as samples hold them."""
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str], *, promote: bool = False) -> Path:
        """Publish the next version in the model's folder, such as ``models/name``.

        Returns that version's folder. Raises `HeldBack` as `build` does, unless told to `promote`.
        """
        check_is_fitted(self)
        folder = Path(os.path.abspath(path))  # noqa: PTH100  A link keeps its own name.
        compiled, promote = self._compiled, promote or bool(self.promote)
        if isinstance(compiled, CompiledModel):
            return compiled.release(folder.parent, folder.name, promote)
        return release(compiled, folder.parent, folder.name, None, None, promote)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the bundle's own files, which every later release can read."""
        state = {k: v for k, v in super().__getstate__().items() if k not in _MADE_FROM_FILES}
        return state | (
            {"files": to_files(self._whole_bundle())} if "bundle_" in vars(self) else {}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        files = state.pop("files", None)
        super().__setstate__(type(self)().get_params() | state)  # It may predate a parameter.
        if files is not None:
            self._compiled = from_files(files.__getitem__)
            self.bundle_ = replace(self._compiled, attachments={})
            self.model_ = Model(self.bundle_, limits=self.limits())

    def _whole_bundle(self) -> Bundle:
        """With its report, which is drawn only when needed."""
        compiled = self._compiled
        return compiled.with_report() if isinstance(compiled, CompiledModel) else compiled

    def build_settings(self) -> BuildSettings:
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31)
        given = self._parameters_of(BuildSettings)
        given.update(task=self._task, seed=int(seed), shots=given["shots"] or None)
        given.update(group=None, time=None, validation=None)  # The samples carry these.
        return BuildSettings(**given | self._renamed_settings())

    def _renamed_settings(self) -> dict[str, Any]:
        """The build's settings that go by scikit-learn's names here."""
        return {"svm_c": plain(self.C)}

    def limits(self) -> Limits:
        return Limits(**self._parameters_of(Limits))

    def workers(self) -> Workers:
        jobs = None if self.n_jobs is None or self.n_jobs < 1 else int(self.n_jobs)
        return Workers(jobs, bool(self.verbose))

    def adopt(self, compiled: CompiledModel, classes: NDArray[Any] | None = None) -> Self:
        """Become the fitted estimator of a bundle, whose labels stand for any `classes`."""
        self._compiled, self.bundle_ = compiled, compiled.bundle
        self.model_ = Model(self.bundle_, limits=self.limits())
        if classes is not None:
            self.classes_ = classes
        return self

    def _parameters_of(self, settings: Any) -> dict[str, Any]:
        own = self.get_params(deep=False)
        return {f.name: plain(own[f.name]) for f in fields(settings) if f.name in own}

    def _encode(
        self,
        rows: NDArray[Any],
        labels: list[str],
        task: Task,
        settings: BuildSettings,
        workers: Workers,
    ) -> Dataset:
        given = self._parameters_of(FeatureSettings)
        names = getattr(self, "feature_names_in_", None)
        names = None if names is None else tuple(map(str, names))
        group, time = (_place_of(self, flag, names, rows.shape[1]) for flag in ("group", "time"))
        titles = names or [str(place + 1) for place in range(rows.shape[1])]
        holdout = Holdout(*(None if place is None else titles[place] for place in (group, time)))
        places = {titles[place]: place for place in (group, time) if place is not None}
        samples = [
            replace(sample, kept={title: text_of(row[place]) for title, place in places.items()})
            for sample, row in zip(row_samples(rows, labels), rows, strict=True)
        ]
        more, truth = self._validation_set(lambda X: rows_for(self, X, fit_columns(rows)))
        held = for_validation(row_samples(more, truth, "validation"))
        found = Findings(holdout.marked(samples) + held)
        cells = rows if group is None else np.delete(rows, group, axis=1)
        given["encoder"] = encoder_setting(self.encoder, cells, given["components"])
        features = FeatureSettings(**given)
        how = settings.seed, workers, self.limits(), False, task, settings.allows_wide
        unused, place = [] if group is None else [group], (settings.kernel, settings.backend)
        dataset = fit_encoder("X", found, names, features, *how, unused, settings.device, *place)
        dataset.settings.update({key: name for key, name in holdout.recorded.items() if name})
        if dropped := [w for w in dataset.warnings if isinstance(w, ColumnLeftOut)]:
            warnings.warn("\n".join(dropped), stacklevel=4)
        return dataset

    def _scores(self, X: Any, as_probabilities: bool = False) -> Floats:
        """(samples, scores). No answer is made for a single sample, as that would take longest."""
        if "model_" not in vars(self):
            check_is_fitted(self)
        model, circuits = self.model_, as_circuits(X)
        inputs: Any
        if circuits is not None:
            shape = model.limits, model.num_qubits, model.register
            inputs = _each(circuits, lambda value: to_circuit(value, *shape))
        elif self.bundle_.encoder is None:
            raise InputError("this model was fitted on circuits, so it takes no numbers")
        else:
            inputs = rows_for(self, X, self.bundle_.encoder.columns)
        options = Options(plain(self.shots) or 0, self.bundle_.settings["seed"])
        errors: Errors = {}
        unusual: dict[int, tuple[str, ...]] = {}
        parts, places = [], []
        for group in model.groups(inputs, [options], errors):
            found = model.estimate(group, options)
            parts.append(model.task.probabilities(found) if as_probabilities else found.scores)
            places.append(group.places)
            # For a detector, an unusual row is what it is there to find.
            outliers = group.excess if model.task.rejects_excess else {}
            unusual |= {p: texts for p, texts in group.warnings.items() if not outliers.get(p)}
        if errors:
            raise InputError(f"X[{min(errors)}]: {errors[min(errors)]}")
        if unusual:
            more = f" ({len(unusual):,} rows have warnings)" * (len(unusual) > 1)
            first = "; ".join(unusual[min(unusual)])
            warnings.warn(f"X[{min(unusual)}]: {first}{more}", stacklevel=3)
        scores: Floats = np.concatenate(parts)[np.argsort([*chain(*places)], kind="stable")]
        return scores


def as_circuits(X: Any) -> list[Any] | None:
    """The circuits in a sequence or a single column of them. None for anything else."""
    if isinstance(X, str | bytes) or library_of(X):
        raise InputError("X must be a sequence of circuits: put a single one in a list")
    items = X.to_numpy() if hasattr(X, "to_numpy") else X
    if isinstance(items, np.ndarray):
        if items.dtype.kind not in "OUS" or items.shape[1:] not in ((), (1,)):
            return None
        items = items.reshape(-1).tolist() if items.ndim else []
    if not (isinstance(items, list | tuple) and items):
        return None
    first = items[0]
    is_text = isinstance(first, bytes) or (isinstance(first, str) and ";" in first)
    return list(items) if is_text or library_of(first) else None


def circuit_dataset(circuits: list[Any], labels: list[str]) -> Dataset:
    limits, register = DEFAULT_LIMITS, register_of(circuits, DEFAULT_LIMITS)
    first = next(_each(circuits, lambda value: to_circuit(value, limits, None, register)))
    width = len(register.active) if register else first.num_qubits
    converted = _each(circuits, lambda value: to_circuit(value, limits, width, register))
    samples = []
    for index, (value, circuit, label) in enumerate(zip(circuits, converted, labels, strict=True)):
        if isinstance(value, str | bytes):  # A text is smaller than its matrices.
            text = value.encode(errors="replace") if isinstance(value, str) else value
            samples.append(Sample(f"X[{index}]", label, text))
        else:
            samples.append(Sample(f"X[{index}]", label, b"", circuit=circuit))
    return Dataset(samples, width, register=register)


def _place_of(
    estimator: Any, parameter: str, names: tuple[str, ...] | None, width: int
) -> int | None:
    """The column that a parameter names, if it names any."""
    column = plain(getattr(estimator, parameter))
    if column is None or (isinstance(column, int) and -width <= column < width):
        return column and column % width
    if names and column in names:
        return names.index(column)
    raise InputError(f"{parameter} is {quote(column)}, and X has no such column")


def row_samples(rows: Iterable[NDArray[Any]], labels: list[str], source: str = "X") -> list[Sample]:
    pairs = enumerate(zip(rows, labels, strict=True))
    return [Sample(f"{source}[{index}]", label, b"", row) for index, (row, label) in pairs]


def _each(values: Any, convert: Any) -> Iterator[Circuit]:
    for index, value in enumerate(values):
        try:
            yield convert(value)
        except InputError as error:
            raise InputError(f"X[{index}]: {error}") from None


def plain(value: Any) -> Any:
    """A NumPy scalar, as a parameter grid holds them, as Python's."""
    return value.item() if isinstance(value, np.generic) else value
