"""The settings of the studies. Each study takes the class that holds just what it uses."""

from dataclasses import dataclass

from eqs_builder.kernels.selection import SVM_C
from eqs_builder.paper.recipe import MAX_GATES, RANK
from eqs_builder.settings import MAX_BUILD_SHOTS, BuildSettings
from eqs_serve.settings import Settings, setting

_PER_LABEL = "train on this many samples a label, drawn at random"


@dataclass(frozen=True)
class SpectrumSettings(Settings):
    rank: int = setting(RANK, "K, the eigenvectors a label; the last K of a curve", low=1)
    svm_c: float = setting(SVM_C, "the SVM's C", low=1e-6, high=1e6)
    per_label: int | None = setting(None, f"{_PER_LABEL} (default: all)", kind=int, low=1)
    seed: int = setting(0, "the same seed gives the same figures", low=0, high=2**62)


@dataclass(frozen=True)
class CircuitSettings(SpectrumSettings):
    fidelity: float = setting(
        BuildSettings().fidelity,
        "the squared overlap that each eigenvector must pass",
        low=0.0,
        high=1.0,
    )
    max_gates: int = setting(MAX_GATES, "most two-qubit gates in a circuit", low=1, high=100_000)


@dataclass(frozen=True)
class TrialSettings(CircuitSettings):
    trials: int = setting(10, "random draws behind each figure", low=1, high=10_000)


@dataclass(frozen=True)
class NoiseSettings(CircuitSettings):
    per_label: int = setting(50, _PER_LABEL, low=1)
    build_shots: int = setting(10**6, "shots a Hadamard test", low=1, high=MAX_BUILD_SHOTS)
    trials: int = setting(1, "pairs of builds to average, each with its seed", low=1, high=10_000)
