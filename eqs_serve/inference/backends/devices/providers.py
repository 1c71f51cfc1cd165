"""What takes jobs: a Qiskit `BackendV2` or `SamplerV2`, each by its own documented interface."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from eqs_serve.errors import InputError, needing_extra, quote
from eqs_serve.inference.backends.devices.relay import submit_through

# Samplers that hide the provider's job. AQT's makes a `BackendSamplerV2` for each run.
_RELAYED = {"BackendSamplerV2", "AQTSampler"}


@dataclass(frozen=True, slots=True)
class Provider:
    submit: Callable[[list[Any], int], Any]  # circuits and the shots of each, to a job
    backend: Any  # the `BackendV2` behind it, or None if that is unknown
    retrieve: Callable[[str], Any] | None  # the vendor's way from an id to the job
    may_change_results: bool = False  # after the back end, which `retrieve` would pass by


def provider_of(given: Any) -> Provider:
    with needing_extra("qiskit", "a device"):
        from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
        from qiskit.providers import BackendV2

    runtime = sys.modules.get("qiskit_ibm_runtime")
    if runtime and isinstance(given, runtime.IBMBackend):  # It takes jobs only from IBM's sampler.
        return Provider(partial(_sample, runtime.SamplerV2(mode=given)), given, _retrieval(given))
    if isinstance(given, BackendV2):
        return Provider(partial(_run, given, {}), given, _retrieval(given))
    if not isinstance(given, BaseSamplerV2):
        raise InputError(f"a device needs a Qiskit SamplerV2 or BackendV2, not {quote(given)}")
    backend, submit = _backend_of(given), partial(_sample, given)
    if type(given) is BackendSamplerV2:  # It adds nothing but options.
        seed = given.options.seed_simulator
        options = {} if seed is None else {"seed_simulator": seed}
        submit = partial(_run, backend, options | (given.options.run_options or {}))
    elif any(kind.__name__ in _RELAYED for kind in type(given).__mro__):
        submit = partial(submit_through, given)
    if retrieve := _retrieval(given):
        return Provider(submit, backend, retrieve)
    return Provider(submit, backend, _retrieval(backend), _has_own_steps(given, BackendSamplerV2))


def _has_own_steps(sampler: Any, plain: type) -> bool:
    """Whether it may do anything that Qiskit's `plain` sampler does not. AQT's only transpiles."""
    kind, steps = type(sampler), (name for name, held in vars(plain).items() if callable(held))
    return kind.__name__ != "AQTSampler" and any(
        getattr(kind, name, None) is not getattr(plain, name)
        for name in steps
        if name != "__init__"
    )


def _run(backend: Any, options: dict[str, Any], circuits: list[Any], shots: int) -> Any:
    return backend.run(circuits, shots=shots, **options)


def _sample(sampler: Any, circuits: list[Any], shots: int) -> Any:
    return sampler.run(circuits, shots=shots)


def _backend_of(sampler: Any) -> Any:
    """Qiskit's samplers have a property, IBM's a method, and others only a private attribute."""
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    backend = backend() if callable(backend) else backend
    return backend if hasattr(backend, "target") else None


def _retrieval(owner: Any) -> Any:
    """Qiskit names no such call. Most vendors have the first, AQT the second, and IBM the third."""
    return (
        getattr(owner, "retrieve_job", None)
        or getattr(owner, "restore_job", None)
        or getattr(getattr(owner, "service", None), "job", None)
    )
