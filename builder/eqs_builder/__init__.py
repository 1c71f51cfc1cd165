"""Train a quantum kernel SVM and compile it into a bundle. `build` does the whole job."""

import importlib
from typing import TYPE_CHECKING, Any

from eqs_serve.sources import Dataset, Sample, read_dataset

if TYPE_CHECKING:
    from eqs_builder.adapting import adapt
    from eqs_builder.building import build
    from eqs_builder.features.settings import FeatureSettings
    from eqs_builder.features.tables import read_features
    from eqs_builder.scikit.classifier import EQSClassifier
    from eqs_builder.scikit.importing import import_model
    from eqs_builder.scikit.novelty_detector import EQSNoveltyDetector
    from eqs_builder.scikit.regressor import EQSRegressor
    from eqs_builder.settings import BuildSettings

__all__ = [
    "BuildSettings",
    "Dataset",
    "EQSClassifier",
    "EQSNoveltyDetector",
    "EQSRegressor",
    "FeatureSettings",
    "Sample",
    "adapt",
    "build",
    "import_model",
    "read_dataset",
    "read_features",
]
_HOMES = {
    "BuildSettings": "settings",
    "EQSClassifier": "scikit.classifier",
    "EQSNoveltyDetector": "scikit.novelty_detector",
    "EQSRegressor": "scikit.regressor",
    "FeatureSettings": "features.settings",
    "adapt": "adapting",
    "build": "building",
    "import_model": "scikit.importing",
    "read_features": "features.tables",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that reading a data set does not wait for scikit-learn.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
