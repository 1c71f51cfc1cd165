"""A folder or an archive as one table of files. Archives are read in memory, never unpacked."""

import lzma
import os
import posixpath
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from eqs_serve.errors import InputError

Parts = tuple[str, ...]
# Each file's reader returns up to one byte over the limit, so that an excess is noticed later.
Tree = dict[Parts, Callable[[], bytes]]

MAX_ARCHIVE_BYTES = 8 << 30
_DAMAGE = (
    tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, OSError,
    RuntimeError, NotImplementedError,
)  # fmt: skip
_STRAY_NAMES = ("__macosx", "__pycache__", "thumbs.db", "desktop.ini", "@eadir")
_STRAY_STEMS = ("readme", "license", "licence", "copying")
_ARCHIVE_ENDINGS = (".zip", ".tar", ".tgz", ".txz", ".tbz2", ".tar.gz", ".tar.xz", ".tar.bz2")


def is_archive(path: Path) -> bool:
    return path.is_file() and (
        path.name.lower().endswith(_ARCHIVE_ENDINGS)
        or (not path.suffix and (zipfile.is_zipfile(path) or tarfile.is_tarfile(path)))
    )


def read_file(path: Path, max_bytes: int) -> bytes:
    with path.open("rb") as file:  # Asking for max_bytes outright would allocate that much.
        size = os.fstat(file.fileno()).st_size or max_bytes
        return file.read(min(size, max_bytes) + 1)


def open_tree(path: Path, max_bytes: int) -> Tree:
    """Every file under `path`, less those that systems and editors leave behind."""
    if path.is_dir():
        return dict(_walk(path, (), {path.resolve()}, max_bytes))
    tree: Tree = {}
    total = 0
    try:
        for name, data in (_zip if zipfile.is_zipfile(path) else _tar)(path, max_bytes):
            total += len(data)
            if total > MAX_ARCHIVE_BYTES:
                raise InputError(
                    f"{path} holds over {MAX_ARCHIVE_BYTES >> 30} GiB: unpack it first"
                )
            parts = split_path(name)
            if parts and not _is_stray_file(parts[-1]) and not any(map(_is_stray, parts)):
                tree[parts] = partial(bytes, data)
    except _DAMAGE as error:
        reason = str(error).splitlines()[0].rstrip(":") if str(error) else type(error).__name__
        raise InputError(f"{path} is not a whole zip or tar archive: {reason}") from None
    return tree


def split_path(name: str) -> Parts:
    """The parts of a path inside a tree. It cannot climb out, however many ``..`` it has."""
    return tuple(
        part for part in posixpath.normpath("/" + name.replace("\\", "/")).split("/") if part
    )


def subtree(tree: Tree, folder: str) -> Tree:
    return {parts[1:]: read for parts, read in tree.items() if parts[0] == folder and parts[1:]}


def _is_stray(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower() in _STRAY_NAMES


def _is_stray_file(name: str) -> bool:
    stem, _, ending = name.lower().partition(".")
    return (stem in _STRAY_STEMS and "qasm" not in ending) or name.endswith(("~", ".bak", ".orig"))


def _walk(
    folder: Path, parts: Parts, above: set[Path], max_bytes: int
) -> Iterator[tuple[Parts, Callable[[], bytes]]]:
    for entry in folder.iterdir():
        if _is_stray(entry.name):
            continue
        if entry.is_dir():
            if (real := entry.resolve()) not in above:  # A link may lead back up.
                yield from _walk(entry, (*parts, entry.name), above | {real}, max_bytes)
        elif (entry.is_file() or not entry.exists()) and not _is_stray_file(entry.name):
            yield (*parts, entry.name), partial(read_file, entry, max_bytes)


def _zip(path: Path, max_bytes: int) -> Iterator[tuple[str, bytes]]:
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            name = member.filename
            if not member.flag_bits & 0x800:  # macOS writes UTF-8 names without saying so.
                decoded = name.encode("cp437", "replace").decode(errors="replace")
                name = name if "\ufffd" in decoded else decoded
            if not member.is_dir():
                with archive.open(member) as file:
                    yield name, file.read(max_bytes + 1)


def _tar(path: Path, max_bytes: int) -> Iterator[tuple[str, bytes]]:
    files: dict[Parts, bytes] = {}
    links = {}
    with tarfile.open(path) as archive:
        for member in archive:
            if member.isfile() and (file := archive.extractfile(member)):
                files[split_path(member.name)] = data = file.read(min(member.size, max_bytes + 1))
                yield member.name, data
            elif member.islnk():
                links[member.name] = member.linkname
            elif member.issym():
                links[member.name] = posixpath.join(posixpath.dirname(member.name), member.linkname)
    for name, target in links.items():  # A link out of the archive reads as an empty file.
        yield name, files.get(split_path(target), b"")
