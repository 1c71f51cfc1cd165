"""No command replaces a file that it reads, under whatever name it reads it."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from eqs_serve.batch.formats import holds_answers
from eqs_serve.bundle.files import MANIFEST
from eqs_serve.bundle.pointers import ALIASES, PINNED, RECORD
from eqs_serve.errors import InputError
from eqs_serve.sources.files.manifests import is_manifest
from eqs_serve.sources.reader import Reader


def refuse_inputs(output: Path, inputs: Iterable[str | Path], flag: str) -> None:
    """Raise `InputError` if `output` exists, and is one of these files."""
    if output.is_file():
        own = output.stat()
        if any(about and os.path.samestat(about, own) for about in map(_stat, inputs)):
            raise InputError(f"{output} is an input: choose another {flag}")


def refuse_sources(output: Path, sources: list[str], reader: Reader) -> None:
    """As `refuse_inputs`, for all that predicting on `sources` reads, before that starts.

    What feeds a pipe cannot be known, so with one, only a file of answers may be replaced.
    """
    refuse_inputs(output, _files_behind(sources, reader), "--output")
    has_pipe = any(about and stat.S_ISFIFO(about.st_mode) for about in map(_stat, sources))
    if has_pipe and not holds_answers(output):
        raise InputError(
            f"{output} holds no answers, and may be what the pipe is reading: delete it first, or "
            "choose another --output"
        )


def refuse_bundle(output: Path, folder: Path) -> None:
    """A published version never changes, and the pin and the aliases beside it are read too."""
    real, model = output.resolve(), folder.resolve().parent
    homes = (home for home in real.parents if home == folder.resolve() or home.parent == model)
    if any((home / MANIFEST).is_file() for home in homes):
        raise InputError(f"{output} is inside a model's version: choose another --output")
    pointers = [model / PINNED, model / RECORD, *model.glob(f"{ALIASES}/*")]
    refuse_inputs(output, [*folder.rglob("*"), *pointers], "--output")


def _files_behind(sources: list[str], reader: Reader) -> Iterator[str]:
    """The sources themselves, then the circuits of those that are folders or manifests."""
    yield from sources
    for path in map(Path, sources):
        is_listing = path.is_file() and is_manifest(path.name) and not reader.is_table(path)
        if path.is_dir() or is_listing:
            yield from (item.name for item in replace(reader, notify=lambda _: None).read([path]))


def _stat(name: str | Path) -> os.stat_result | None:
    """None for what is no file, such as a row of a table."""
    with suppress(OSError, ValueError, AttributeError):
        return os.fstat(sys.stdin.fileno()) if str(name) == "-" else Path(name).stat()
    return None
