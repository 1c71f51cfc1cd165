"""A folder or an archive as its files, one at a time or all at once."""

import io
import lzma
import os
import posixpath
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

from eqs_serve.encoders.words import clean_label
from eqs_serve.errors import InputError, summarize
from eqs_serve.sources.samples import natural_order
from eqs_serve.sources.text import undecodable

Parts = tuple[str, ...]
# Each file's reader returns up to one byte over the limit, so that an excess is noticed later.
Tree = dict[Parts, Callable[[], bytes]]

_STRAY_NAMES = ("__macosx", "__pycache__", "thumbs.db", "desktop.ini", "@eadir")
_STRAY_STEMS = ("readme", "license", "licence", "copying")
_ARCHIVE_ENDINGS = (".zip", ".tar", ".tgz", ".txz", ".tbz2", ".tar.gz", ".tar.xz", ".tar.bz2")
Entry = tuple[Parts, Callable[[], bytes] | OSError]  # a file's reader, or a folder's fault
_MAX_HELD_BYTES, _TOO_LARGE = 8 << 30, "holds over 8 GiB: unpack it first"
_BAD_PACKING = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error)
_DAMAGE = (*_BAD_PACKING, EOFError, OSError, RuntimeError)


def is_archive(path: Path) -> bool:
    return path.is_file() and (
        path.name.lower().endswith(_ARCHIVE_ENDINGS)
        or (not path.suffix and (zipfile.is_zipfile(path) or tarfile.is_tarfile(path)))
    )


def read_file(path: Path, max_bytes: int) -> bytes:
    with path.open("rb") as file:  # Asking for max_bytes outright would allocate that much.
        size = os.fstat(file.fileno()).st_size or max_bytes
        return file.read(min(size, max_bytes) + 1)


def split_path(name: str) -> Parts:
    """The parts of a path inside a tree. It cannot climb out, however many ``..`` it has."""
    return tuple(
        part for part in posixpath.normpath("/" + name.replace("\\", "/")).split("/") if part
    )


def subtree(tree: Tree, folder: str) -> Tree:
    return {parts[1:]: read for parts, read in tree.items() if parts[0] == folder and parts[1:]}


def open_tree(path: Path, max_bytes: int, encoding: str | None = None) -> Tree:
    """Every file at once. An archive is read in memory, and nothing of it reaches the disk."""
    tree: Tree = {}
    is_folder, total = path.is_dir(), 0
    for parts, read in walk(path, max_bytes, encoding, in_memory=True):
        if isinstance(read, OSError):
            raise read
        try:
            data = b"" if is_folder else read()
        except OSError as error:
            raise InputError(f"{path.joinpath(*parts)}: {error.strerror}") from None
        tree[parts], total = read if is_folder else partial(bytes, data), total + len(data)
        if total > _MAX_HELD_BYTES:
            raise InputError(f"{path} {_TOO_LARGE}")
    return tree


def walk(
    path: Path, max_bytes: int, encoding: str | None = None, *, in_memory: bool = False
) -> Iterator[Entry]:
    """Each file in natural order, less those that systems and editors leave behind.

    In an archive, a reader works only until the next entry is taken, and `encoding` is that of a
    zip file's names.
    """
    if path.is_dir():
        yield from _folder(path, (), {path.resolve()}, max_bytes)
        return
    try:
        if zipfile.is_zipfile(path):
            yield from _zip(path, max_bytes, encoding)
        else:
            yield from _tar(path, max_bytes, in_memory)
    except UnicodeError:
        raise undecodable(f"{path}, in a file's name", encoding) from None
    except _DAMAGE as error:
        raise InputError(f"{path} is not a whole zip or tar archive: {summarize(error)}") from None


def _folder(folder: Path, parts: Parts, above: set[Path], max_bytes: int) -> Iterator[Entry]:
    try:
        with os.scandir(folder) as entries:
            names = [(entry.name,) for entry in entries if not _is_stray(entry.name)]
    except OSError as error:
        yield parts, error
        return
    for (name,) in _in_order(names):
        entry = folder / name
        if entry.is_file() or not entry.exists():
            if not _is_stray_file(name):
                yield (*parts, name), partial(read_file, entry, max_bytes)
        elif entry.is_dir() and (real := entry.resolve()) not in above:  # A link may lead back up.
            yield from _folder(entry, (*parts, name), above | {real}, max_bytes)


def _wanted(members: dict[Parts, Any]) -> Iterator[Parts]:
    for parts in _in_order(members):
        if parts and not _is_stray_file(parts[-1]) and not any(map(_is_stray, parts)):
            yield parts


def _zip(path: Path, max_bytes: int, encoding: str | None) -> Iterator[Entry]:
    def read(member: zipfile.ZipInfo) -> bytes:
        try:
            with archive.open(member) as file:
                return file.read(min(member.file_size, max_bytes) + 1)
        except _DAMAGE as error:
            raise OSError(0, f"it cannot be unpacked: {summarize(error)}") from None

    # macOS writes UTF-8 names without saying so.
    with zipfile.ZipFile(path, metadata_encoding=encoding or "utf-8") as archive:
        members = {split_path(m.filename): m for m in archive.infolist() if not m.is_dir()}
        for parts in _wanted(members):
            yield parts, partial(read, members[parts])


def _tar(path: Path, max_bytes: int, in_memory: bool) -> Iterator[Entry]:
    """A compressed stream cannot be read out of order, so its files wait in a spool."""
    spans: dict[Parts, tuple[IO[bytes], int, int]] = {}  # where, from which byte, and how many
    links = {}
    with (
        path.open("rb") as raw,
        tarfile.open(fileobj=raw) as tar,
        io.BytesIO() if in_memory else tempfile.TemporaryFile() as spool,
    ):
        while member := tar.next():
            vars(tar)["members"].clear()  # It would keep every header.
            parts, size = split_path(member.name), min(member.size, max_bytes + 1)
            if member.isfile() and tar.fileobj is raw and not member.issparse():
                spans[parts] = raw, member.offset_data, size
            elif member.isfile() and (file := tar.extractfile(member)):
                spans[parts] = spool, spool.tell(), size
                _spill(file.read(size), spool, path)
                if in_memory and spool.tell() > _MAX_HELD_BYTES:
                    raise InputError(f"{path} {_TOO_LARGE}")
            elif member.islnk():
                links[parts] = member.linkname
            elif member.issym():
                links[parts] = posixpath.join(posixpath.dirname(member.name), member.linkname)
        for parts, target in links.items():  # A link out of the archive reads as an empty file.
            spans[parts] = spans.get(split_path(target), (raw, 0, 0))
        for parts in _wanted(spans):
            yield parts, partial(_read_span, *spans[parts])


def _spill(data: bytes, spool: IO[bytes], path: Path) -> None:
    try:
        spool.write(data)
    except OSError as error:
        reason = f"{error.strerror} in {tempfile.gettempdir()} (TMPDIR names another folder)"
        raise InputError(f"{path} cannot be unpacked: {reason}") from None


def _read_span(file: IO[bytes], start: int, size: int) -> bytes:
    file.seek(start)
    return file.read(size)


def _is_stray(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower() in _STRAY_NAMES


def _is_stray_file(name: str) -> bool:
    stem, _, ending = name.lower().partition(".")
    return (stem in _STRAY_STEMS and "qasm" not in ending) or name.endswith(("~", ".bak", ".orig"))


def _in_order(tree: Iterable[Parts]) -> list[Parts]:
    def key(name: str) -> tuple[object, ...]:
        return natural_order(clean_label(name).partition(".")[0]), name

    return sorted(tree, key=lambda parts: [key(part) for part in parts])
