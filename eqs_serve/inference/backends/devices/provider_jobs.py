"""The jobs behind Qiskit's `BackendSamplerV2`, whose own `cancel` never reaches the provider."""

import copy
import threading
from dataclasses import fields
from typing import Any

from eqs_serve.errors import DeviceError


class ProviderJobs:
    """Run `sampler` in place of the one given, and `close` tells which jobs that made."""

    def __init__(self, sampler: Any) -> None:
        from qiskit.primitives import BackendSamplerV2

        self.sampler, self._is_watched = sampler, type(sampler) is BackendSamplerV2
        self._jobs: list[Any] = []
        self._submitting, self._is_closed = threading.Lock(), False
        if self._is_watched:
            self._backend, watched = sampler.backend, copy.copy(sampler.backend)
            watched.run = self._run
            options = {f.name: getattr(sampler.options, f.name) for f in fields(sampler.options)}
            self.sampler = BackendSamplerV2(backend=watched, options=options)

    def close(self, submitted: Any) -> list[Any]:
        """Let no more be made. `submitted` is what the sampler returned, if anything."""
        self._is_closed = True
        with self._submitting:
            return self._jobs if self._is_watched or submitted is None else [submitted]

    def _run(self, *circuits: Any, **options: Any) -> Any:
        with self._submitting:
            if self._is_closed:
                raise DeviceError("the job was called off")
            self._jobs.append(self._backend.run(*circuits, **options))
            return self._jobs[-1]
