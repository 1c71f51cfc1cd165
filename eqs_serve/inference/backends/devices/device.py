"""A provider, with what is needed to make circuits fit it and to keep its jobs within limits."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from eqs_serve.engine import NATURAL, Order
from eqs_serve.engine.noisy import MOST_EXACT
from eqs_serve.errors import DeviceError, InputError, device_error, quote
from eqs_serve.inference.backends.devices.allowance import Allowance
from eqs_serve.inference.backends.devices.chip import Chip, used_qubits
from eqs_serve.inference.backends.devices.jobs import run_job
from eqs_serve.inference.backends.devices.lines import find_line, is_line
from eqs_serve.inference.backends.devices.planning import Job, plan_jobs
from eqs_serve.inference.backends.devices.providers import provider_of
from eqs_serve.settings import Settings, setting

_LONG_LINE = 25  # qubits. Qiskit's own search places shorter ones well.
_SEEDS = 4  # of the transpiler


@dataclass(frozen=True, slots=True)
class DeviceSettings(Settings):
    """How a device is used. Each argument is a flag of the same name, which ``--help`` explains.

    >>> DeviceSettings(job_circuits=100).job_timeout
    3600.0
    """

    job_circuits: int = setting(300, "circuits in one job", low=1)
    job_shots: int = setting(10**7, "shots in one job, over all its circuits", low=1)
    circuit_shots: int = setting(10**5, "shots of one circuit in one job", low=1)
    job_timeout: float = setting(
        3600.0, "seconds before a job is cancelled, its wait in the queue included", low=0.001
    )
    max_device_shots: int = setting(10**6, "shots a circuit that one prediction may ask", low=1)
    max_device_gates: int = setting(
        10**5, "gates in an input, with wide gates and a given state decomposed", low=1
    )
    optimization_level: int = setting(2, "of Qiskit's transpiler", low=0, high=3)
    max_total_shots: int | None = setting(
        None, "shots in all jobs together: work that would pass it is not sent", kind=int, low=1
    )
    ignore_noise: bool = setting(
        False, "predict even if the device's recorded errors would drown the model"
    )


DEFAULT_DEVICE_SETTINGS = DeviceSettings()


class Measured(Counter[int]):
    """The shots of each outcome of one circuit, and the jobs that they came from."""

    job_ids: tuple[str, ...] = ()


class Device:
    """Any Qiskit `SamplerV2` or `BackendV2`. Several models and threads may share one.

    Args:
        sampler: Takes the jobs.
        target: A `Target` or a `BackendV2` to transpile for; by default the sampler's own.
        pass_manager: Transpiles in place of Qiskit's preset one.
        settings: The limits on jobs.
        name: For messages and answers; by default the target's.
        reseed: Makes a simulator repeatable. It returns a sampler like `sampler` whose shots
            follow from the seed that it is given.
        retrieve: For ``eqs collect``. It takes a job's id and returns the job. By default it is
            the provider's own call.

    >>> from qiskit.primitives import StatevectorSampler
    >>> Device(StatevectorSampler()).name
    'StatevectorSampler'
    """

    def __init__(
        self,
        sampler: Any,
        target: Any = None,
        *,
        pass_manager: Any = None,
        settings: DeviceSettings = DEFAULT_DEVICE_SETTINGS,
        name: str | None = None,
        reseed: Callable[[int], Any] | None = None,
        retrieve: Callable[[str], Any] | None = None,
    ) -> None:
        self.provider = provider_of(sampler)
        from qiskit.primitives import StatevectorSampler
        from qiskit.providers import BackendV2
        from qiskit.transpiler import Target

        if target is None:
            target = self.provider.backend
        self.name: str = name or getattr(target, "name", None) or type(sampler).__name__
        self.opened_as = self.name  # what a flag would name it by
        self.settings, self.reseed = settings, reseed
        self.retrieve = retrieve or self.provider.retrieve
        self.retrieval_skips_sampler = retrieve is None and self.provider.may_change_results
        self.target = getattr(target, "target", target)
        if not (self.target is None or isinstance(self.target, Target)):
            raise InputError(f"target must be a Qiskit Target or BackendV2, not {quote(target)}")
        self.chip, self.allowance = Chip(self.target), Allowance()
        self.is_noiseless = isinstance(sampler, StatevectorSampler) and not self.chip.has_errors
        # Only a back end, and not its target, names the vendor's own transpiler stages.
        known = (each for each in (target, self.provider.backend) if isinstance(each, BackendV2))
        self._backend = next(known, None)
        self._pass_manager = pass_manager
        self._presets: dict[tuple[int, int], Any] = {}  # by their line's length, or 0, and seed
        self._transpiling = threading.Lock()  # A pass manager keeps its state in itself.

    @property
    def is_simulator(self) -> bool:
        """Whether it is known to be one, so that a job costs nothing and may be repeated."""
        return self.reseed is not None

    @property
    def job_circuits(self) -> int:
        """The most circuits in a job, by the settings and by the back end's own limit."""
        most = self.settings.job_circuits
        return min(most, getattr(self.provider.backend, "max_circuits", None) or most)

    @property
    def has_virtual_z(self) -> bool:
        """Whether Qiskit's own transpiler writes all turns for it as `rz` and `sx`."""
        names = () if self.target is None else self.target.operation_names
        return self._pass_manager is None and {"rz", "sx"} <= {*names}

    def check_total(self, shots: int) -> None:
        """Raise `DeviceError` if so many more shots would pass `max_total_shots`."""
        self.allowance.check(shots, self.settings.max_total_shots)

    def suited_to(self, simulator: str) -> "Device":
        """The device to run a model on that was built with `simulator`. Hardware suits them all."""
        return self

    def transpile(self, circuit: Any, order: Order = NATURAL) -> Any:
        """The same circuit always gets the same qubits, and so the same noise.

        So do all wide circuits of one width whose gates join only neighbours: a line, with no swap.
        Neighbours are those in `order`, which moves no measured bit. A pass manager of the user's
        own gets the qubits as they are numbered.
        """
        try:
            if order and self._pass_manager is None:
                circuit = circuit.copy_empty_like().compose(circuit, order.sites.tolist())
            is_long_line = circuit.num_qubits >= _LONG_LINE and is_line(circuit)
            with self._transpiling:
                if self._pass_manager is not None:
                    return self._pass_manager.run(circuit)
                return self._routed(circuit, circuit.num_qubits if is_long_line else 0)
        except Exception as error:
            raise device_error(f"cannot transpile for {self.name}", error) from error

    def _routed(self, circuit: Any, length: int) -> Any:
        """One whose noise could be simulated exactly is routed again if swaps widened it."""
        for seed in range(_SEEDS):
            routed = self._preset(length, seed).run(circuit)
            if circuit.num_qubits > MOST_EXACT or len(used_qubits(routed)) <= circuit.num_qubits:
                break
        return routed

    def _preset(self, length: int, seed: int) -> Any:
        from qiskit.transpiler import generate_preset_pass_manager

        from eqs_serve.inference.backends.devices.translation import PLAIN_GATES

        if (length, seed) not in self._presets:
            target = self.target
            self._presets[length, seed] = generate_preset_pass_manager(
                self.settings.optimization_level,
                backend=self._backend,
                target=target,
                basis_gates=PLAIN_GATES if target is None else None,
                initial_layout=find_line(target, length) if length and target is not None else None,
                seed_transpiler=seed,
            )
        return self._presets[length, seed]

    def run(
        self,
        circuits: Sequence[Any],
        shots: int | Sequence[int],
        seeds: Iterator[int] | None = None,
        cancel: threading.Event | None = None,
    ) -> list[Measured]:
        """Each transpiled circuit's counts, from as few jobs as the limits allow, one at a time.

        `shots` is one number for all circuits, or a number for each, which may be 0.
        """
        wanted = list(shots) if isinstance(shots, Sequence) else [shots] * len(circuits)
        self.check_total(sum(wanted))
        totals = [Measured() for _ in circuits]
        for job in jobs_for(self, wanted, seeds):
            job_id, tallies = wait_for(self, [circuits[place] for place in job.places], job, cancel)
            for place, tally in zip(job.places, tallies, strict=True):
                totals[place].update(tally)
                totals[place].job_ids += (job_id,)
        return totals


def jobs_for(
    device: Device, wanted: Sequence[int], seeds: Iterator[int] | None = None
) -> Iterator[Job]:
    """The jobs that give circuits the shots that each wants. Nothing is submitted."""
    most = device.settings.circuit_shots
    most = min(most, getattr(device.provider.backend, "MAX_SHOTS", most))  # AQT states its limit.
    seeds = seeds if device.reseed else None
    return plan_jobs(wanted, device.job_circuits, most, device.settings.job_shots, seeds)


def spend(device: Device, job: Job) -> None:
    """Whatever submits a job calls this first."""
    device.allowance.spend(job.total_shots, device.settings.max_total_shots)


def wait_for(
    device: Device, circuits: Sequence[Any], job: Job, cancel: threading.Event | None = None
) -> tuple[str, list[Counter[int]]]:
    """Wait for one job of a plan. Gives its id, and the counts of each of its circuits."""
    spend(device, job)
    rest = circuits, job.shots, device.name, device.settings.job_timeout, cancel
    if device.reseed is None or job.seed is None:
        return run_job(device.provider, *rest)
    # A simulator's own id is random, which an answer from a seed must not be.
    return f"seed-{job.seed}", run_job(provider_of(device.reseed(job.seed)), *rest)[1]


def find_job(device: Device, job_id: str) -> Any:
    """The provider's job, by `retrieve`."""
    if device.retrieve is None:
        raise DeviceError(f"{device.name} cannot find a job again: give its Device a retrieve=")
    try:
        return device.retrieve(job_id)
    except Exception as error:
        raise device_error(f"cannot find job {job_id} on {device.name}", error) from error
