"""A sampler, with what is needed to make circuits fit it and to keep its jobs within limits."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from eqs_serve.errors import DeviceError, InputError, needing_extra, quote, summarize
from eqs_serve.inference.backends.devices.jobs import Tally, run_job
from eqs_serve.inference.backends.devices.lines import find_line, is_line
from eqs_serve.settings import Settings, setting

_LONG_LINE = 25  # qubits. Qiskit's own search places shorter ones well.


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


DEFAULT_DEVICE_SETTINGS = DeviceSettings()


class Device:
    """Any Qiskit `SamplerV2`. Several models and threads may share one.

    Args:
        sampler: Takes the jobs.
        target: A `Target` or a `BackendV2` to transpile for; by default the sampler's own.
        pass_manager: Transpiles in place of Qiskit's preset one.
        settings: The limits on jobs.
        name: For messages; by default the target's.
        reseed: Makes a simulator repeatable. It returns a sampler like `sampler` whose shots
            follow from the seed that it is given.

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
    ) -> None:
        with needing_extra("qiskit", "a device"):
            from qiskit.primitives import BaseSamplerV2
            from qiskit.transpiler import Target

        if not isinstance(sampler, BaseSamplerV2):
            raise InputError(f"a device needs a Qiskit SamplerV2, not {quote(sampler)}")
        if target is None:
            target = _backend_of(sampler)
        self.name: str = name or getattr(target, "name", None) or type(sampler).__name__
        self.sampler, self.settings, self.reseed = sampler, settings, reseed
        self.target = getattr(target, "target", target)
        if not (self.target is None or isinstance(self.target, Target)):
            raise InputError(f"target must be a Qiskit Target or BackendV2, not {quote(target)}")
        self._pass_manager = pass_manager
        self._presets: dict[int, Any] = {}  # by the length of their line of qubits, or 0 for none
        self._transpiling = threading.Lock()  # A pass manager keeps its state in itself.

    def suited_to(self, simulator: str) -> "Device":
        """The device to run a model on that was built with `simulator`. Hardware suits them all."""
        return self

    def transpile(self, circuit: Any) -> Any:
        """The same circuit always gets the same qubits, and so the same noise.

        So do all wide circuits of one width whose gates join only neighbours: a line, with no swap.
        """
        try:
            is_long_line = circuit.num_qubits >= _LONG_LINE and is_line(circuit)
            with self._transpiling:
                if (manager := self._pass_manager) is None:
                    manager = self._preset(circuit.num_qubits if is_long_line else 0)
                return manager.run(circuit)
        except Exception as error:
            raise DeviceError(f"cannot transpile for {self.name}: {summarize(error)}") from error

    def _preset(self, length: int) -> Any:
        from qiskit.transpiler import generate_preset_pass_manager

        from eqs_serve.inference.backends.devices.translation import PLAIN_GATES

        if length not in self._presets:
            target = self.target
            self._presets[length] = generate_preset_pass_manager(
                self.settings.optimization_level,
                target=target,
                basis_gates=PLAIN_GATES if target is None else None,
                initial_layout=find_line(target, length) if length and target is not None else None,
                seed_transpiler=0,
            )
        return self._presets[length]

    def run(
        self,
        circuits: Sequence[Any],
        shots: int | Sequence[int],
        seeds: Iterator[int] | None = None,
        cancel: threading.Event | None = None,
    ) -> list[Tally]:
        """Each transpiled circuit's counts, from as few jobs as the limits allow, one at a time.

        `shots` is one number for all circuits, or a number for each, which may be 0.
        """
        wanted = list(shots) if isinstance(shots, Sequence) else [shots] * len(circuits)
        tallies, timeout = [Tally() for _ in circuits], self.settings.job_timeout
        for job in _plan_jobs(wanted, self.settings, is_seeded=bool(self.reseed and seeds)):
            sampler = self.reseed(next(seeds)) if self.reseed and seeds else self.sampler
            batch = [circuits[index] for index in job]
            counts = run_job(sampler, batch, [*job.values()], self.name, timeout, cancel)
            for index, more in zip(job, counts, strict=True):
                tallies[index].update(more)
        return tallies


def _plan_jobs(
    wanted: list[int], settings: DeviceSettings, is_seeded: bool
) -> Iterator[dict[int, int]]:
    """For each job, the shots of its circuits by their index.

    A seeded job has one number of shots: a simulator would start each number from the same seed.
    """
    most = min(settings.circuit_shots, settings.job_shots)
    for drawn in range(0, max(wanted, default=0), most):
        parts = {i: min(shots - drawn, most) for i, shots in enumerate(wanted) if shots > drawn}
        job: dict[int, int] = {}
        for index in sorted(parts, key=parts.__getitem__):
            is_full = sum(job.values()) + parts[index] > settings.job_shots
            is_other = is_seeded and parts[index] not in job.values()
            if job and (is_full or is_other or len(job) == settings.job_circuits):
                yield job
                job = {}
            job[index] = parts[index]
        yield job


def _backend_of(sampler: Any) -> Any:
    """Qiskit's samplers have a property, IBM's a method, and Aer's only a private attribute."""
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    backend = backend() if callable(backend) else backend
    return backend if hasattr(backend, "target") else None
