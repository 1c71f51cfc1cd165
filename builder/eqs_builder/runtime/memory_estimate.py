"""How much memory a build may use and will need, said before it starts."""

import contextlib
import os
from pathlib import Path

from eqs_serve.errors import InputError, count
from eqs_serve.sources import Dataset

MAX_DENSE_SAMPLES = 12_000  # a Gram matrix of 1.2 GB
WORKING_SET = 6144  # the samples that a larger SVM solves for at a time
MAX_VECTOR_BYTES = 1 << 27  # what `auto` spends on eigenvectors
_INTERPRETER = 600e6  # with the libraries, compiled code and the smaller arrays
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def is_dense(num_samples: int, state_size: int) -> bool:
    """Whether the Gram matrix is kept: when it is small, or no larger than the states."""
    return num_samples <= max(MAX_DENSE_SAMPLES, state_size)


def memory_need(
    num_samples: int, size: int, num_labels: int, threads: int, input_bytes: int
) -> float:
    """About the peak in bytes, for states of `size` complex numbers, all of them support."""
    threads = min(threads, num_labels)
    states = 8 * num_samples * size
    if is_dense(num_samples, size):
        kernel, solving = 8 * num_samples**2, 6 * num_samples**2 + threads * 100e6
    else:
        kernel, solving = 0, threads * WORKING_SET * (12 * WORKING_SET + 16 * size)
    span = min(num_samples, size)
    spectra = threads * (100 * span**2 + (48 * num_samples * size if size <= num_samples else 0))
    tuning = 10 * min(MAX_VECTOR_BYTES, 128 * size * num_labels) + 1000 * num_samples * num_labels
    tuning += 16 * min(60 * num_samples * size, 1 << 26)  # made-up inputs, and their parts
    writing = 4 * states  # the baseline, and three copies on the way to its file
    return _INTERPRETER + input_bytes + states + kernel + max(solving, spectra, tuning, writing)


def announce_memory(dataset: Dataset, num_labels: int, threads: int, state_size: int) -> str:
    """A line for the user. Raises `InputError` if even the states cannot fit."""
    samples, num_samples, num_qubits = dataset.samples, len(dataset.samples), dataset.num_qubits
    held = sum(len(s.text) if s.features is None else s.features.nbytes for s in samples)
    need = memory_need(num_samples, state_size, num_labels, threads, held)
    what = f"{count(num_samples, 'sample')} of {count(num_qubits, 'qubit')}"
    line, total = f"{what}: the build needs up to about {need / 1e9:.1f} GB", _total_memory()
    if total is not None and need > total:
        line += f", and this machine has {total / 1e9:.1f} GB"
        if 8 * num_samples * state_size > total:
            raise InputError(f"{line}: use fewer samples or qubits")
    return line


def _total_memory() -> int | None:
    found = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            found.append(int(Path(path).read_text(encoding="ascii")))
    return min(found, default=None)
