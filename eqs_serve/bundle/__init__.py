"""The stored format, its checks, and the folder of versions."""

from eqs_serve.bundle.circuits import BasisCircuit, LocalCircuit, ModelCircuit, ReadoutCircuit
from eqs_serve.bundle.contents import Baseline, Bundle, Gaussians
from eqs_serve.bundle.files import read_bundle
from eqs_serve.bundle.pointers import locate
from eqs_serve.bundle.releases import publish
from eqs_serve.bundle.store import list_models, list_versions

__all__ = [
    "Baseline",
    "BasisCircuit",
    "Bundle",
    "Gaussians",
    "LocalCircuit",
    "ModelCircuit",
    "ReadoutCircuit",
    "list_models",
    "list_versions",
    "locate",
    "publish",
    "read_bundle",
]
