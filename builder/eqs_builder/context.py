"""What the stages of one build share."""

import math
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from eqs_builder.circuits.aqce import Aqce
from eqs_builder.circuits.chips import chip_hardware
from eqs_builder.circuits.coupling import allowed_pairs
from eqs_builder.circuits.hardware import Hardware
from eqs_builder.circuits.passes import Pairs
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.circuits.subsystems import choose_subsystems
from eqs_builder.holdout import check_validation
from eqs_builder.measuring import measure_each, open_device
from eqs_builder.runtime.checkpoints import Arrays, Checkpoints
from eqs_builder.runtime.memory_estimate import announce_memory
from eqs_builder.runtime.workers import Workers
from eqs_builder.settings import MEASUREMENTS, READOUT_ERROR, BuildSettings
from eqs_builder.states import SIMULATORS, WideStates, states_for
from eqs_builder.states.simulation import GOOD_BOND, order_of, simulate_each
from eqs_builder.tasks import Task, task_for
from eqs_builder.training_set import TrainingSet
from eqs_serve import __version__
from eqs_serve.encoders import to_circuit
from eqs_serve.engine import NATURAL, Order
from eqs_serve.engine.contract import Subsystems
from eqs_serve.errors import InputError
from eqs_serve.inference.backends.names import open_chip
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.sources import Dataset
from eqs_serve.task_kinds import DEFAULT_TASK

_LARGE_STATE = 1 << 18
_ROUTED_SAMPLES = 12


@dataclass(frozen=True, slots=True)
class BuildContext:
    source: Dataset
    data: TrainingSet
    settings: BuildSettings
    hardware: Hardware
    workers: Workers
    checkpoints: Checkpoints
    limits: Limits

    @property
    def num_real(self) -> int:
        """The samples before those that an import has made up."""
        return len(self.data) - int(str(self.source.settings.get("made_up_samples", 0)))

    def generator(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, *purpose])

    def grow(
        self,
        name: str,
        index: int,
        aqce: Aqce,
        circuit: GateSequence,
        size: int,
        fidelity: float = math.inf,
    ) -> GateSequence:
        """Go on with AQCE until circuit `index` has `size` gates, or all fidelities pass."""
        settings = self.settings

        def run() -> Arrays:
            grown = circuit
            while len(grown) < size:
                self.workers.check()
                count = settings.gates_per_round if len(grown) else settings.initial_gates
                step = min(count, size - len(grown)), settings.sweeps
                generator = self.generator(index, len(grown))
                grown = self.workers.offload(Aqce.grow, aqce, grown, *step, generator)
                if self.source.num_qubits == 1 or aqce.fidelities(grown).min() > fidelity:
                    break
            return {"gates": grown.gates, "pairs": grown.pairs}

        return GateSequence(**self.checkpoints.stage(f"aqce-{name}-{index}-{size}", run))


def open_context(
    dataset: Dataset,
    settings: BuildSettings,
    workers: Workers,
    limits: Limits = DEFAULT_LIMITS,
    models: Path | None = None,
    name: str = "",
    *,
    task: Task | None = None,
    order: Order | None = None,
) -> BuildContext:
    """Simulate or measure the data. With `models`, later stages leave checkpoints there.

    Without a `task`, that follows from the settings and the labels. Without an `order` of
    the qubits, one is found.
    """
    read_for = str(dataset.settings.get("task", ""))
    if read_for and settings.task not in (None, read_for):
        raise InputError(f"the table was read for the task {read_for}, not {settings.task}")
    device = None if settings.backend is None else open_device(settings)
    folder = Path(settings.measurements or (models or Path("models")) / MEASUREMENTS)
    settings = replace(
        settings, backend=device and device.name, measurements=None, max_total_shots=None
    )
    suited = str(dataset.settings.get("simulator", "auto")) if settings.allows_wide else "auto"
    asked = suited if settings.simulator == "auto" else settings.simulator
    kind = states_for(asked, dataset.num_qubits, limits)
    settings = replace(
        settings, task=settings.task or read_for or DEFAULT_TASK, simulator=kind.simulator
    )
    task = task or task_for([sample.label for sample in dataset.samples], asdict(settings))
    check_validation(dataset.samples, task)
    if settings.readout == "local" and dataset.num_qubits == 1:
        raise InputError("--readout local needs two or more qubits: one has only two outcomes")
    if order is None:
        order = NATURAL if device else _order(dataset, settings, limits)
    hardware = _hardware(dataset, settings, limits, order)
    if kind is WideStates and settings.kernel == "fidelity":
        hardware = _for_wide_states(hardware, dataset.num_qubits, settings, task, order)
    if settings.kernel == "projected":  # Any fault in them is found before a shot is paid for.
        subsystems_of(dataset, settings)
    if device:
        how = device, settings, folder, workers, limits
        data = TrainingSet.of(dataset, task, partial(measure_each, dataset, *how))
    else:
        data = _simulated(dataset, settings, workers, limits, task, order)
    if models is not None:
        models.mkdir(parents=True, exist_ok=True)
    identity = (
        __version__,
        name,
        data.digest,
        replace(settings, promote=False),
        hardware.pairs.tolist(),
    )
    checkpoints = Checkpoints(models, repr(identity))
    if checkpoints.has_progress:
        workers.say("resuming an interrupted build")
    return BuildContext(dataset, data, settings, hardware, workers, checkpoints, limits)


def _simulated(
    dataset: Dataset,
    settings: BuildSettings,
    workers: Workers,
    limits: Limits,
    task: Task,
    order: Order,
) -> TrainingSet:
    kind = SIMULATORS[settings.simulator]
    (first,) = simulate_each(
        replace(dataset, samples=dataset.samples[:1]), kind, workers.quietly(), limits, order=order
    )
    workers.say(announce_memory(dataset, len(task.labels), workers.threads, first.size))
    is_large = first.size == 1 << dataset.num_qubits >= _LARGE_STATE
    if is_large and replace(settings, simulator="auto").allows_wide:
        workers.say("if the circuits are shallow, --simulator mps is far quicker at this width")
    return TrainingSet.simulate(dataset, workers, limits, task, settings.simulator, order)


def subsystems_of(dataset: Dataset, settings: BuildSettings) -> Subsystems:
    """Those of a projected kernel. Only state vectors show more than single qubits."""
    # Exact circuits need all pairs of a subsystem, which a chip's transpiler can route.
    pairs = allowed_pairs(settings.coupling, dataset.num_qubits, dataset.register)
    has_vectors = settings.simulator == "dense" and not settings.backend
    return choose_subsystems(
        settings.subsystems, dataset.num_qubits, pairs, dataset.register, not has_vectors
    )


def _order(dataset: Dataset, settings: BuildSettings, limits: Limits) -> Order:
    """A --coupling along the natural line keeps that order if it can, as staircases follow it."""
    is_asked = settings.coupling != "all" and not _unjoined(
        allowed_pairs(settings.coupling, dataset.num_qubits, dataset.register),
        NATURAL.neighbours(dataset.num_qubits),
    )
    kind = SIMULATORS[settings.simulator]
    return order_of(dataset, kind, limits, limits.max_bond if is_asked else GOOD_BOND)


def _hardware(dataset: Dataset, settings: BuildSettings, limits: Limits, order: Order) -> Hardware:
    pairs = allowed_pairs(settings.coupling, dataset.num_qubits, dataset.register)
    if settings.device is None:
        return Hardware(pairs)
    shape = dataset.encoder, limits, dataset.num_qubits, dataset.register
    samples = dataset.samples[:: -(-len(dataset.samples) // _ROUTED_SAMPLES)]
    return chip_hardware(
        open_chip(settings.device, "--device"),
        [to_circuit(sample.parsed, *shape) for sample in samples],
        dataset.encoder,
        None if settings.coupling == "all" else pairs,
        order,
    )


def _for_wide_states(
    hardware: Hardware, width: int, settings: BuildSettings, task: Task, order: Order
) -> Hardware:
    """Matrix product states are wide enough to be misread."""
    if width == 1:
        raise InputError("--simulator mps needs two or more qubits: use --simulator dense")
    if not settings.allows_local and (reason := why_no_line(hardware, width, settings, order)):
        raise InputError(reason)
    usual, given = READOUT_ERROR if "readout_error" in task.flags else 0.0, settings.readout_error
    return replace(hardware, readout_error=usual if given is None else given)


def why_no_line(
    hardware: Hardware, width: int, settings: BuildSettings, order: Order
) -> str | None:
    """Why the settings allow no gate on each pair of neighbours, which staircases need."""
    if settings.max_gates and settings.max_gates < width - 1:
        return (
            f"--max-gates {settings.max_gates} is too few: a circuit on a line of {width} "
            f"qubits has at least {width - 1}"
        )
    if missing := _unjoined(hardware.pairs, order.neighbours(width)):
        remedy = "use --coupling line, which a device's transpiler lays along a path"
        if order:
            remedy = "it has reordered the qubits to keep the bond small, so leave out --coupling"
        return (
            f"--coupling {settings.coupling} does not join qubits {missing[0][0]} and "
            f"{missing[0][1]}, and the simulator mps puts gates on neighbours: {remedy}"
        )
    return None


def _unjoined(allowed: Pairs, wanted: Pairs) -> list[list[int]]:
    pairs = {*map(tuple, allowed.tolist())}
    return [pair for pair in wanted.tolist() if tuple(pair) not in pairs]
