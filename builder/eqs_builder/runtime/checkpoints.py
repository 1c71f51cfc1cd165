"""Finished stages on disk, so that a killed build resumes."""

import contextlib
import hashlib
import shutil
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.disk import replacing

Arrays = dict[str, NDArray[Any]]


def key_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


class Checkpoints:
    """Stages of the one build that `identity` describes. Without a `parent`, nothing is kept."""

    def __init__(self, parent: Path | None, identity: str) -> None:
        self._folder = parent and parent / f".resume-{key_of(identity.encode())}"

    @property
    def has_progress(self) -> bool:
        return self._folder is not None and any(self._folder.glob("*.npz"))

    def stage(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        if self._folder is None:
            return compute()
        path = self._folder / f"{name}.npz"
        with (
            contextlib.suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
            path.open("rb") as file,
            np.load(file, allow_pickle=False) as stored,
        ):
            return dict(stored)
        arrays = compute()
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with replacing(path) as stream:
                np.savez(stream, **arrays)  # type: ignore[arg-type]
        except FileNotFoundError:
            pass  # An equal build that finishes first removes the folder.
        except OSError as error:  # A failed write names no file.
            raise OSError(error.errno, error.strerror, str(path)) from None
        return arrays

    def discard(self) -> None:
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)
