"""The settings of a build. The command line and the manifest follow from this declaration."""

from dataclasses import dataclass

from eqs_serve.bundle.contents import MAX_SHOTS
from eqs_serve.settings import check_settings, setting


@dataclass(frozen=True, slots=True)
class BuildSettings:
    """None leaves a setting to the preset."""

    preset: str = setting(
        "auto",
        "auto aims at accuracy with the fewest gates; paper matches eigenvectors to --fidelity",
        choices=("auto", "paper"),
    )
    layout: str = setting(
        "per-label", "one circuit for each label, or one for all", choices=("per-label", "single")
    )
    svm_c: float | None = setting(
        None, "the SVM's C (paper: 1; auto: chosen)", kind=float, low=1e-6, high=1e6
    )
    rank: int | None = setting(
        None, "eigenvectors a circuit (paper: 10; auto: chosen)", kind=int, low=1
    )
    max_gates: int | None = setting(
        None,
        "most two-qubit gates in a circuit (paper: 2000; auto: 8 a qubit, or 25 if single)",
        kind=int,
        low=1,
        high=100_000,
    )
    tolerance: float = setting(
        0.005, "accuracy that fewer gates or shots may cost", low=0.0, high=1.0
    )
    shots: int | None = setting(
        None, "the bundle's default shots (default: chosen)", kind=int, low=1, high=MAX_SHOTS
    )
    fidelity: float = setting(
        0.6, "paper: the squared overlap that each eigenvector must pass", low=0.0, high=1.0
    )
    initial_gates: int = setting(12, "gates in AQCE's first round", low=1)
    gates_per_round: int = setting(6, "gates that each later round adds", low=1)
    sweeps: int = setting(10, "most sweeps, there and back, in a round", low=1)
    coupling: str = setting("all", "pairs that gates may use: all, line, ring, grid, or a file")
    seed: int = setting(0, "the same seed gives the same bundle", low=0, high=2**63 - 1)
    baseline: bool = setting(True, "leave out the kernel model, which reveals training inputs")

    def __post_init__(self) -> None:
        check_settings(self)
