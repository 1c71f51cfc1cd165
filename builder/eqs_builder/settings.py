"""The settings of a build. The command line and the manifest follow from this declaration."""

import os
from dataclasses import dataclass, fields
from typing import Any

from eqs_builder.circuits.subsystems import MAX_WIDTH, parse_subsystems
from eqs_builder.tasks import TASKS
from eqs_builder.tasks.classification import weights_by_label
from eqs_builder.tasks.novelty import FALSE_ALARMS
from eqs_serve.bundle.contents import MAX_SHOTS, SIMULATORS
from eqs_serve.errors import InputError
from eqs_serve.settings import check_settings, flag_of, setting
from eqs_serve.task_kinds import TASK_KINDS

MAX_BUILD_SHOTS = 10**15
READOUT_ERROR = 0.01
MEASURING_SHOTS = 1024
MEASUREMENTS = ".measurements"
HOLDING_OUT = {
    "group": "hold out whole groups of rows, by this column, which is then no feature",
    "time": "hold out the latest rows, by this column of dates or numbers",
    "validation": "judge on this data, and never learn from it",
}
PROMOTING = "put the version in service, even if it would be held back or another is pinned"
# The settings of approximate circuits, which a projected kernel does not have.
_APPROXIMATING = (
    "rank", "max_gates", "fidelity", "initial_gates", "gates_per_round", "sweeps", "build_shots",
)  # fmt: skip
_OF_CIRCUITS = ("layout", "readout", "readout_error")


@dataclass(frozen=True, slots=True)
class BuildSettings:
    """How to build. None leaves a setting to the preset. ``eqs build --help`` explains each one.

    >>> BuildSettings(layout="single", max_gates=100).preset
    'auto'
    """

    preset: str = setting(
        None,
        "auto aims at accuracy with the fewest shots; paper matches eigenvectors to --fidelity "
        "(default: auto, or paper with --build-shots)",
        kind=str,
        choices=("auto", "paper"),
    )
    layout: str = setting(
        "auto",
        "circuits for each label, or one for all; auto takes the cheaper (paper: per-label)",
        choices=("auto", "per-label", "single"),
    )
    kernel: str = setting(
        "fidelity",
        "fidelity compares whole states; projected compares them on --subsystems; projected-rbf "
        "is a Gaussian of the distances between single qubits",
        choices=("fidelity", "projected", "projected-rbf"),
    )
    subsystems: str | None = setting(
        None,
        f"projected: disjoint sets of up to {MAX_WIDTH} qubits, such as 0,1/2,3 or 0-3/4-7 "
        "(default: even blocks of up to 4 neighbours; single qubits with mps or --backend)",
        kind=str,
    )
    svm_c: float | None = setting(
        None, "the SVM's C (paper: 1; auto: chosen)", kind=float, low=1e-6, high=1e6
    )
    rank: int | None = setting(
        None, "eigenvectors a circuit (paper: 10; auto: chosen)", kind=int, low=1
    )
    max_gates: int | None = setting(
        None,
        "most two-qubit gates in a circuit (paper: 2000; auto: up to 16 a qubit, 32 if single)",
        kind=int,
        low=1,
        high=100_000,
    )
    tolerance: float = setting(
        0.005, "accuracy, or R², that fewer gates or shots may cost", low=0.0, high=1.0
    )
    shots: int | None = setting(
        None,
        "the bundle's default shots, for each circuit (default: chosen)",
        kind=int,
        low=1,
        high=MAX_SHOTS,
    )
    fidelity: float = setting(
        0.6, "paper: the squared overlap that each eigenvector must pass", low=0.0, high=1.0
    )
    initial_gates: int = setting(12, "gates in AQCE's first round", low=1)
    gates_per_round: int = setting(6, "gates that each later round adds", low=1)
    sweeps: int = setting(10, "most sweeps, there and back, in a round", low=1)
    coupling: str = setting("all", "pairs that gates may use: all, line, ring, grid, or a file")
    build_shots: int | None = setting(
        None,
        "build from Hadamard tests of this many shots, and count them (default: exact numbers)",
        kind=int,
        low=1,
        high=MAX_BUILD_SHOTS,
    )
    seed: int = setting(0, "the same seed gives the same bundle", low=0, high=2**63 - 1)
    baseline: bool = setting(
        False, "put the kernel model into the bundle, for method=kernel; it holds training inputs"
    )
    class_weight: str = setting(
        "none",
        "none counts each sample equally; balanced counts each label equally, however rare; "
        'or weights by label, such as {"rare": 5}',
    )
    task: str | None = setting(
        None,
        "regress predicts a number; novelty learns from normal samples alone, and needs no target "
        "(default: classify, unless the target looks like a measurement)",
        kind=str,
        choices=tuple(TASK_KINDS),
    )
    regressor: str = setting(
        "auto",
        "regress: support vector regression, kernel ridge, or the better on held-out samples",
        choices=("auto", "svr", "ridge"),
    )
    epsilon: float | None = setting(
        None,
        "regress: the error that costs an SVR nothing (default: a tenth of the target's spread)",
        kind=float,
        low=0.0,
        high=1e100,
    )
    false_alarms: float | None = setting(
        None,
        f"novelty: the share of normal inputs to call outliers (default: {FALSE_ALARMS})",
        kind=float,
        low=1e-6,
        high=0.99,
    )
    simulator: str = setting(
        "auto",
        "dense holds state vectors, and mps matrix product states; auto is dense up to 24 qubits",
        choices=("auto", *SIMULATORS),
    )
    readout_error: float | None = setting(
        None,
        f"mps: the chance of misreading a bit that labels must survive (default: {READOUT_ERROR})",
        kind=float,
        low=0.0,
        high=0.2,
    )
    group: str | None = setting(None, HOLDING_OUT["group"], kind=str)
    time: str | None = setting(None, HOLDING_OUT["time"], kind=str)
    validation: str | None = setting(None, HOLDING_OUT["validation"], kind=str)
    promote: bool = setting(False, PROMOTING)
    budget: int | None = setting(
        None,
        "the most total shots of a default prediction, for the best model within them "
        "(default: the fewest that match the kernel model)",
        kind=int,
        low=1,
        high=10**12,
    )
    readout: str = setting(
        "auto",
        "outcomes weighs some listed outcomes, and local single qubits and pairs of them; "
        "auto takes the cheaper",
        choices=("auto", "outcomes", "local"),
    )
    device: str | None = setting(
        None,
        "build for this chip's coupling and recorded noise, with no job: fake_NAME, ibm_NAME or "
        "MODULE:FUNCTION",
        kind=str,
    )
    gamma: float | None = setting(
        None,
        "projected-rbf: the kernel is exp(-gamma · Σ over qubits of ‖ρ - ρ'‖²) (default: chosen)",
        kind=float,
        low=1e-9,
        high=1e9,
    )
    backend: Any = setting(  # noqa: RUF009
        None,
        f"with a projected kernel: measure the inputs on this device, with {MEASURING_SHOTS:,} or "
        "--shots shots in each of three circuits, and simulate nothing",
        kind=object,
    )
    max_total_shots: int | None = setting(
        None, "with --backend: send nothing if that would take more shots", kind=int, low=1
    )
    measurements: str | None = setting(
        None,
        "with --backend: the folder that keeps the counts, for any later build "
        f"(default: {MEASUREMENTS} in the folder of models)",
        kind=str,
    )

    @property
    def compares_single_qubits(self) -> bool:
        """Whether the kernel sees no more than each qubit's Bloch vector, at any width."""
        return compares_single_qubits(self.kernel, self.backend)

    @property
    def allows_local(self) -> bool:
        """Whether these settings leave a local readout open."""
        return self.readout != "outcomes" and not self._needing_outcomes

    @property
    def allows_wide(self) -> bool:
        """Whether these settings would suit a model of any width, too."""
        is_usual = (self.preset, self.kernel, self.max_gates) == ("auto", "fidelity", None)
        has_line = self.coupling in ("all", "line", "ring")
        has_staircases = is_usual and has_line and self.layout != "single"
        is_any_width = self.allows_local or has_staircases or self.compares_single_qubits
        return self.simulator != "dense" and is_any_width

    @property
    def _needing_outcomes(self) -> list[str]:
        """The given flags that are about the eigenvectors of an observable."""
        kernel = self.kernel != "fidelity" and self.kernel
        given = {"preset": "paper", "kernel": kernel, "layout": "per-label", "rank": self.rank}
        return [f"{flag_of(k)} {v}" for k, v in given.items() if v and getattr(self, k) == v]

    def __post_init__(self) -> None:
        for name in ("validation", "measurements"):
            if isinstance(path := getattr(self, name), os.PathLike):
                object.__setattr__(self, name, os.fspath(path))
        if self.backend == "tuned":
            object.__setattr__(self, "backend", None)
        check_settings(self)
        weights_by_label(self.class_weight)
        object.__setattr__(self, "preset", self.preset or ("paper" if self.build_shots else "auto"))
        changed = [f.name for f in fields(self) if getattr(self, f.name) != f.default]
        for name in changed if self.task else ():
            tasks = [task.name for task in TASKS.values() if name in task.flags]
            if tasks and self.task not in tasks:
                given = f"{flag_of(name)} {getattr(self, name)}"
                raise InputError(f"{given} is for --task {' or '.join(tasks)}, not {self.task}")
        if self.device and self.preset == "paper":
            raise InputError(
                "--device does not combine with --preset paper, which knows no noise: build "
                "without it, and then fit the model to that chip with eqs refit --noise"
            )
        if self.regressor == "ridge" and self.epsilon is not None:
            raise InputError("--epsilon is for an SVR, and does not combine with --regressor ridge")
        if self.budget and (self.shots or 0) > self.budget:
            raise InputError(f"--shots {self.shots} is over --budget {self.budget}")
        self._check_kernel(changed)
        if self.simulator == "dense" and self.readout_error is not None:
            raise InputError(
                "--readout-error needs --simulator mps: fit a dense model to a device's noise "
                "with eqs refit --backend"
            )
        if self.readout == "local" and self._needing_outcomes:
            raise InputError(
                f"--readout local does not combine with {self._needing_outcomes[0]}: it is one "
                "tuned circuit, which encodes no eigenvectors"
            )
        if self.simulator == "mps" and self.layout == "single" and not self.allows_local:
            other = [*self._needing_outcomes, "--readout outcomes"][0]
            raise InputError(
                f"--layout single with {other} needs state vectors: with --simulator mps, only a "
                "local readout has one circuit for all labels"
            )
        if self.simulator == "mps" and self.build_shots:
            raise InputError(
                f"--build-shots {self.build_shots} needs state vectors, and so a model of few "
                "qubits with --simulator dense"
            )
        if self.build_shots and (self.preset == "auto" or self.layout == "single"):
            other = "--preset auto" if self.preset == "auto" else "--layout single"
            raise InputError(
                f"--build-shots does not combine with {other}: it follows the paper's recipe, "
                "with one circuit a label and no tuning"
            )

    def _check_kernel(self, changed: list[str]) -> None:
        for name, needs, is_met in (
            ("subsystems", "--kernel projected", self.kernel == "projected"),
            ("gamma", "--kernel projected-rbf", self.kernel == "projected-rbf"),
            ("backend", "--kernel projected-rbf or projected", self.kernel != "fidelity"),
            ("max_total_shots", "--backend", self.backend),
            ("measurements", "--backend", self.backend),
        ):
            if name in changed and not is_met:
                raise InputError(f"{flag_of(name)} needs {needs}")
        if self.subsystems is not None:
            parse_subsystems(self.subsystems)
        if self.backend and self.device:
            raise InputError(
                "--device does not combine with --backend: inputs that are measured on a device "
                "have its noise already"
            )
        if self.kernel == "projected" and self.task not in (None, "classify"):
            raise InputError(
                f"--kernel projected is for --task classify, not {self.task}: use projected-rbf"
            )
        unused = ["--layout"] if self.layout == "single" else []
        unused += [flag_of(name) for name in changed if name in _APPROXIMATING]
        if self.kernel == "projected" and unused:
            raise InputError(
                f"--kernel projected does not combine with {', '.join(unused)}: each label's "
                "circuit is exact, at full rank, and not grown by AQCE"
            )
        unused = [flag_of(name) for name in changed if name in (*_APPROXIMATING, *_OF_CIRCUITS)]
        if self.compares_single_qubits and unused:
            raise InputError(
                f"{'--backend' if self.backend else '--kernel projected-rbf'} does not combine "
                f"with {', '.join(unused)}: the model's three circuits only measure each qubit "
                "along X, Y and Z"
            )
        if (self.kernel, self.preset, self.baseline) == ("projected-rbf", "paper", False):
            raise InputError(
                "--preset paper keeps the support vectors of --kernel projected-rbf, which are "
                "training inputs: allow that with --baseline, or use --preset auto"
            )


def compares_single_qubits(kernel: str, backend: Any) -> bool:
    return kernel == "projected-rbf" or backend is not None
