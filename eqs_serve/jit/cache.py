"""Machine code on disk, in a file whose name covers all that the code depends on.

Numba's own cache does not do here. Its key misses helpers from other files, it does not read a
folder that it cannot write, and processes that save at once can mix up the entries of its index.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import re
import stat
import sys
import tempfile
import time
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from eqs_serve.disk import lock, replacing

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (eqs_\w+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_PATIENCE = 120  # seconds; a process that holds a claim for longer is taken to be suspended
_AVX2 = "avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave"
# Families of CPUs to compile for ahead of time, best first, each with the features that it needs.
FAMILIES = (
    {"x86-64-v4": f"{_AVX2} avx512bw avx512cd avx512dq avx512f avx512vl", "x86-64-v3": _AVX2}
    if llvmlite.binding.get_process_triple().startswith("x86_64")
    else {"generic": ""}
)


class Cache(NullCache):  # type: ignore[misc]
    """One function's files: one for each signature."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self._name = f"{function.__module__}.{function.__name__}"
        # Read now, as an upgrade may replace the files under a running process.
        files = Path(inspect.getfile(function)), _PACKAGE / "jit/compiler.py"
        self._sources = _digest(*map(_digest_with_imports, files))

    def has(self, signature: Any) -> bool:
        return any(os.access(file, os.R_OK) for file in self._files(signature))

    @contextlib.contextmanager
    def claim(self, signature: Any) -> Iterator[None]:
        """Wait for any process that is compiling the function, and keep the others waiting.

        The lock only saves work, so it may be missed.
        """
        deadline = time.monotonic() + _PATIENCE
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError):
                if not self.has(signature) and (folder := writable_folder()):
                    file = stack.enter_context((folder / f"{self._name}.lock").open("ab"))
                    while not (lock(file) or self.has(signature) or time.monotonic() > deadline):
                        time.sleep(0.05)
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for file in self._files(signature):
            with contextlib.suppress(OSError):
                checksum, _, content = file.read_bytes().partition(b"\n")
                if checksum == _checksum(content):
                    return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            warnings.warn(f"{self._name} holds an address, so it is not cached", stacklevel=1)
        elif folder := writable_folder():
            content = dumps(result._reduce())
            with contextlib.suppress(OSError):
                with replacing(folder / self._file_name(signature)) as stream:
                    stream.write(_checksum(content) + b"\n" + content)
                for file in folder.glob(f"{self._name}-*.code"):
                    if self._sources not in file.name:
                        file.unlink(missing_ok=True)

    def _file_name(self, signature: Any) -> str:
        return f"{self._name}-{self._sources}-{_digest(*signature)}.code"

    def _files(self, signature: Any) -> list[Path]:
        name = self._file_name(signature)
        return [folder / name for folder in _folders()[0]]


def writable_folder() -> Path | None:
    return _folders()[1]


@functools.cache
def _folders() -> tuple[list[Path], Path | None]:
    """The folders to read, and the one to write: roots are read up to the first writable one."""
    triple, *cpu = cpu_target.target_context.codegen().magic_tuple()
    cpus = [cpu]
    if numba.config.CPU_NAME is None:
        features = {feature.removeprefix("+") for feature in cpu[1].split(",")}
        cpus += [[name, ""] for name, needs in FAMILIES.items() if features >= {*needs.split()}]
    tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    setting = _PACKAGE, triple, bool(numba.config.BOUNDSCHECK), *tools
    readable: list[Path] = []
    for root in _roots():
        folders = [root / f"eqs-{name}-{_digest(features, *setting)}" for name, features in cpus]
        readable += folders
        with contextlib.suppress(OSError):
            folders[0].mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folders[0]).close()
            return readable, folders[0]
    return readable, None


def _roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR).absolute()
    yield _PACKAGE / "__pycache__"
    with contextlib.suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "eqs-serve"
    with contextlib.suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir(), f"eqs-serve-{os.getuid()}")
        private.mkdir(0o700, exist_ok=True)
        found = private.lstat()  # Its files are run, so nobody else may have put them there.
        if found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700:
            yield private


def _digest(*parts: object) -> str:
    return hashlib.sha256("\0".join(map(str, parts)).encode(errors="replace")).hexdigest()[:16]


def _checksum(content: bytes) -> bytes:
    """Damaged machine code would load, and then crash or answer wrongly."""
    return b"%d" % zlib.crc32(content)


@functools.cache
def _digest_with_imports(path: Path, names: frozenset[str] | None = None) -> str:
    """Of a file and the project's files that it imports: all, or those that give `names`."""
    parts = [path.read_text(encoding="utf-8")]
    for package, module, listed in _IMPORT.findall(parts[0]):
        taken = frozenset(re.findall(r"\w+", listed))
        if (names and not names & taken) or module.startswith(".jit"):
            continue
        place = Path(inspect.getfile(__import__(package))).parent.joinpath(*module.split("."))
        files = [place.with_suffix(".py"), *(place / f"{name}.py" for name in sorted(taken))]
        parts += [_digest_with_imports(file) for file in files if file.is_file()]
        if (front := place / "__init__.py").is_file() and front != path:
            parts.append(_digest_with_imports(front, taken))
    return _digest(*parts)
