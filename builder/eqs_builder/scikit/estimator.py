"""Opens the estimators that release 978dc6b pickled. Later pickles hold only a bundle's files.

Such a pickle names this module first, and then classes that are gone. So importing it puts a plain
record under each of those names, and the estimator is rebuilt from the bundle among them.
"""

import sys
from dataclasses import fields
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from eqs_builder.compiled import CompiledModel
from eqs_builder.report import Diagnosis
from eqs_builder.scikit import classifier
from eqs_builder.states.spectrum import Spectrum

_GONE = {
    "eqs_builder.building": ["Compiled"],
    "eqs_builder.diagnosis": ["Diagnosis"],
    "eqs_builder.presets.job": ["Assessment", "Outcome"],
    "eqs_builder.projected": ["ProjectedSurrogate", "Reading", "Term"],
    "eqs_builder.surrogate": ["Surrogate"],
    "eqs_builder.svm": ["KernelSvm"],
    "eqs_serve.engine.overlaps": ["Overlaps"],
    "eqs_serve.inference.backends": ["TunedBackend"],
    "eqs_serve.inference.baseline": ["KernelScorer"],
}


class _Record:
    def __setstate__(self, state: Any) -> None:
        self.state = state


class EQSClassifier(classifier.EQSClassifier):
    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__class__ = classifier.EQSClassifier
        compiled = state.pop("_compiled", None)
        self.__setstate__(state)
        if compiled is not None:
            self.adopt(_migrated(*compiled.state))


def _migrated(bundle: Any, diagnosis: _Record, outcome: _Record) -> CompiledModel:
    """The two records hold what the report shows."""
    circuits, encoder = tuple(map(_rebuilt, bundle.circuits)), bundle.encoder
    parts = {"encoder": encoder, "baseline": bundle.baseline}
    bundle = _rebuilt(bundle, circuits=circuits, **{k: v and _rebuilt(v) for k, v in parts.items()})
    (surrogate, _, eigenvalues), (by_shots, confusion) = outcome.state[:3], diagnosis.state[3:]
    curve = [(len(circuits) * shots, quality) for shots, quality in by_shots]
    spectra = [Spectrum(values, np.empty(0)) for values in eigenvalues]
    return CompiledModel(bundle, Diagnosis(confusion, curve, surrogate.state[0], spectra))


def _rebuilt(old: Any, **changes: Any) -> Any:
    """Unpickling sets only a dataclass's first fields. Those added since get their defaults."""
    names = [field.name for field in fields(old) if field.init and hasattr(old, field.name)]
    return type(old)(**{name: getattr(old, name) for name in names} | changes)


for _module, _names in _GONE.items():
    try:
        import_module(_module)
    except ModuleNotFoundError:
        sys.modules[_module] = ModuleType(_module)
    vars(sys.modules[_module]).update(dict.fromkeys(_names, _Record))
