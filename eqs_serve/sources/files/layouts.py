"""Which files of a tree are circuits, and where their labels are."""

import errno
import io
import re
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from eqs_serve.encoders.words import clean_label
from eqs_serve.errors import InputError, count, quote
from eqs_serve.qasm.source import to_utf8
from eqs_serve.sources.files.manifests import Fetch, from_disk, is_manifest, read_manifest
from eqs_serve.sources.files.trees import Entry, Parts, Tree, split_path, subtree
from eqs_serve.sources.samples import Fault, NoLabels, Notify, Sample, natural_order
from eqs_serve.sources.text import is_undecoded, text_of

_SPLITS = ("train", "test", "val", "valid", "validation")
CIRCUIT_NAME = re.compile(r"\.qasm[23]?(\.gz)?$", re.IGNORECASE)
_MAYBE_CIRCUIT_NAME = re.compile(r"([^.]*|.*\.(txt|gz|\d+))", re.IGNORECASE)
QASM_SIGNS = re.compile(r"OPENQASM\s+\d|qreg\s+\w+\s*\[|qubit\s*\[[^]]*]\s*\w+\s*;")
_CIRCUIT_TEXT = re.compile(rb"^\x1f\x8b|" + QASM_SIGNS.pattern.encode())


class Split(NamedTuple):
    """Which part of a data set to read."""

    name: str | None = None  # a part that must be there
    default: str = "train"  # one that may be absent


def read_tree(
    tree: Tree, root: Path, part: Split, encoding: str | None, max_bytes: int, notify: Notify
) -> list[Sample | Fault]:
    """Find the layout under any wrapping folders, and read the wanted part."""
    split, default_split = part
    while True:
        folders = sorted({parts[0] for parts in tree if len(parts) > 1}, key=natural_order)
        # A folder of circuits alone is a label, even one called "train".
        deep = {
            parts[0] for parts in tree if len(parts) > 2 or (parts[1:] and is_manifest(parts[1]))
        }
        splits = {folder.lower(): folder for folder in deep if folder.lower() in _SPLITS}
        manifests = sorted(parts[0] for parts in tree if len(parts) == 1 and is_manifest(parts[0]))
        named = {name.partition(".")[0].lower(): name for name in manifests}
        if (wanted := (split or default_split).lower()) in named:
            manifests, split = [named[wanted]], None
        found = _read_manifests(tree, root, manifests, encoding, max_bytes, notify)
        if found is not None:
            break
        if splits:
            if wanted not in splits and (split or len(splits) > 1):
                has = ", ".join(sorted(splits))
                raise InputError(
                    f"{root} has no {quote(wanted)} part: pass --split with one of {has}"
                )
            folder, split = splits.get(wanted) or next(iter(splits.values())), None
            notify(f"using the {folder} part of {root}")
        elif len(folders) == 1 and folders[0] in deep:
            folder = folders[0]
        else:
            by_name = {folder.lower(): folder for folder in folders}
            found = _read_folders(tree, root, by_name, encoding, notify)
            break
        tree, root = subtree(tree, folder), root / folder
    if split is not None:
        raise InputError(f"{root} is not divided into parts, so --split {split} does not apply")
    return found


def circuits_among(files: Iterable[Entry], root: Path, notify: Notify) -> Iterator[Sample | Fault]:
    """The files that are circuits by their name or, failing that, by their text."""
    ignored, example = 0, ""
    for parts, read in files:
        name = str(root.joinpath(*parts))
        try:
            if isinstance(read, OSError):
                raise read
            is_named = CIRCUIT_NAME.search(parts[-1])
            data = read() if is_named or _MAYBE_CIRCUIT_NAME.fullmatch(parts[-1]) else b""
        except OSError as error:
            yield Fault.at(name, error.strerror)
            continue
        if is_named or _CIRCUIT_TEXT.search(to_utf8(data[: 1 << 16])):
            yield Sample(name, clean_label(parts[0]) if parts[1:] else "", data)
        else:
            ignored, example = ignored + 1, example or name
    if ignored:
        notify(f"passed over {count(ignored, 'file')} without QASM, such as {example}")


def _read_manifests(
    tree: Tree, root: Path, names: list[str], encoding: str | None, max_bytes: int, notify: Notify
) -> list[Sample | Fault] | None:
    usable = {}
    for name in names:
        if root.is_dir():
            stream = (root / name).open("rb")
        elif len(data := tree[name,]()) > max_bytes:
            raise InputError(f"{root / name} is over --max-bytes: unpack the archive first")
        else:
            stream = io.BufferedReader(io.BytesIO(data))
        fetch = partial(from_disk, root, max_bytes) if root.is_dir() else _fetcher(tree, root)
        try:
            with stream:
                found = list(read_manifest(str(root / name), stream, fetch, encoding))
        except NoLabels as error:
            notify(f"passed over a table: {error}")
            continue
        is_meant = len(tree) == 1 or name.lower().startswith(("manifest", "labels"))
        if is_meant or any(isinstance(sample, Sample) for sample in found):
            usable[name] = found
        else:
            notify(f"passed over {root / name}: none of its rows leads to a circuit")
    if len(usable) > 1:
        raise InputError(f"{root} holds several manifests ({', '.join(usable)}): name one of them")
    return next(iter(usable.values()), None)


def _fetcher(tree: Tree, root: Path) -> Fetch:
    composed = {tuple(map(clean_label, parts)): read for parts, read in tree.items()}

    def fetch(name: str) -> tuple[str, bytes]:
        parts = tuple(map(clean_label, split_path(name)))
        if parts not in composed:
            raise FileNotFoundError(errno.ENOENT, "there is no such file in the archive")
        return str(root.joinpath(*parts)), composed[parts]()

    return fetch


def _read_folders(
    tree: Tree, root: Path, folders: dict[str, str], encoding: str | None, notify: Notify
) -> list[Sample | Fault]:
    if "qasm" in folders and (labels := folders.get("label") or folders.get("labels")):
        return list(_read_pairs(tree, root, folders["qasm"], labels, encoding, notify))
    found = list(circuits_among(tree.items(), root, notify))
    if folder := next(filter(is_undecoded, folders.values()), None):
        raise InputError(f"{root / folder}: a label's name is not UTF-8: rename the folder")
    if not any(isinstance(sample, Fault) or sample.label for sample in found):
        raise NoLabels(
            f"{root} holds no labelled circuits: expected <label>/<file>.qasm, "
            "or qasm/<i> beside label/<i>, or a CSV or JSON Lines manifest"
        )
    loose = "it is in no label's folder"
    return [s if isinstance(s, Fault) or s.label else Fault.at(s.name, loose) for s in found]


def _read_pairs(
    tree: Tree, root: Path, circuits: str, labels: str, encoding: str | None, notify: Notify
) -> Iterator[Sample | Fault]:
    def stem(parts: Parts) -> Parts:
        return (*parts[:-1], re.sub(r"(\.(qasm[23]?|txt|label|gz))+$", "", parts[-1]))

    label_files = {stem(parts): (labels, *parts) for parts in subtree(tree, labels)}
    unlabelled = []
    for parts, read in subtree(tree, circuits).items():
        if (label_file := label_files.get(stem(parts))) is None:
            unlabelled.append((parts, read))
            continue
        name = str(root.joinpath(circuits, *parts))
        try:
            data = read()
            label = text_of(tree[label_file](), encoding, str(root.joinpath(*label_file)))
        except OSError as error:
            yield Fault.at(error.filename or name, error.strerror)
            continue
        if len(clean_label(label).splitlines()) == 1:
            yield Sample(name, clean_label(label), data)
        else:
            yield Fault.at(str(root.joinpath(*label_file)), "a label file must hold one line")
    for sample in circuits_among(unlabelled, root / circuits, notify):
        yield Fault.at(sample.name, f"it has no file in {root / labels}")
