"""What a device has measured, on disk, so that nothing is paid for twice.

A device has a folder, and a job a file in it: first with the job's id, and then with its counts.
"""

import contextlib
import hashlib
import uuid
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eqs_builder.arrays import Floats
from eqs_builder.runtime.checkpoints import key_of
from eqs_serve.disk import lock, replacing
from eqs_serve.errors import InputError
from eqs_serve.qasm import Circuit

_DIGITS = 9  # A row's circuit may differ in its last bits from one processor to the next.


def digest_of(circuit: Circuit) -> str:
    """The same for the same gates, however they were spelled."""
    operations, digest = circuit.operations, hashlib.sha256(str(circuit.num_qubits).encode())
    targets = operations["targets"]
    used = targets[np.arange(targets.shape[1]) < operations["num_targets"][:, None]]
    numbers = circuit.entries, np.empty(0) if circuit.initial is None else circuit.initial
    for array in operations["num_targets"], operations["num_controls"], used, circuit.controls:
        digest.update(array.tobytes())
    for array in numbers:
        digest.update((array.round(_DIGITS) + 0).tobytes())  # The sum makes a 0 of -0.
    return digest.hexdigest()[:32]


class Record(NamedTuple):
    """One job."""

    name: str  # of its file
    keys: list[str]  # of its circuits
    shots: int  # of each
    job_id: str = ""
    ones: Floats | None = None  # (circuits, qubits): the shots that read 1, once they are known

    @classmethod
    def new(cls, keys: list[str], shots: int) -> "Record":
        return cls(f"{uuid.uuid4().hex}.npz", keys, shots)


class Measurements:
    """Those of one `device`, by the key of each circuit. Without a `parent`, nothing is kept."""

    def __init__(self, parent: Path | None, device: str) -> None:
        self.folder = parent and parent / key_of(device.encode(errors="replace"))
        self.shots: dict[str, int] = {}
        self.ones: dict[str, Floats] = {}

    @contextlib.contextmanager
    def opened(self, keys: set[str]) -> Iterator[list[Record]]:
        """Read what is known of these circuits, and give their jobs that have no counts yet."""
        if self.folder is None:
            yield []
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        with (self.folder / "lock").open("ab") as file:
            if not lock(file):
                raise InputError(f"another build is measuring into {self.folder}: let it finish")
            records = [r for r in map(_read, sorted(self.folder.glob("*.npz"))) if keys & {*r.keys}]
            for record in records:
                self._count(record)
            yield [record for record in records if record.ones is None]

    def keep(self, record: Record) -> None:
        self._count(record)
        if self.folder is not None:
            parts: Any = {k: v for k, v in record._asdict().items() if v is not None}
            with replacing(self.folder / record.name) as stream:
                np.savez_compressed(stream, **parts)

    def forget(self, record: Record) -> None:
        if self.folder is not None:
            (self.folder / record.name).unlink(missing_ok=True)

    def _count(self, record: Record) -> None:
        for key, ones in zip(record.keys, () if record.ones is None else record.ones, strict=False):
            self.shots[key] = self.shots.get(key, 0) + record.shots
            self.ones[key] = self.ones.get(key, 0) + ones


def _read(path: Path) -> Record:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            about = stored["keys"].tolist(), int(stored["shots"]), str(stored["job_id"])
            return Record(path.name, *about, stored.get("ones"))
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged ({error}): delete it to measure its part anew"
        ) from None
