"""Changing which version serves: publishing, promoting, pinning and rolling back.

A change holds the model's lock, and is a few renames. After any of them, the folder names one
valid version, to this release and to those that know only ``pinned`` and the newest number.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from eqs_serve.bundle.contents import Bundle
from eqs_serve.bundle.files import damage_of, read_bundle, to_files
from eqs_serve.bundle.pointers import (
    ALIAS,
    ALIASES,
    PINNED,
    RECORD,
    Origin,
    Pointers,
    fitted_to,
    folders_of,
    in_service,
    read_pointers,
    read_record,
)
from eqs_serve.bundle.store import check_name, list_versions, replace_file, staged, sync_folder
from eqs_serve.disk import lock
from eqs_serve.errors import BundleError, InputError, quote


def publish(
    bundle: Bundle,
    models: Path,
    name: str,
    *,
    held: str | None = None,
    origin: Origin | None = None,
) -> Path:
    """Store `bundle` as the next version of a model. It appears whole, or not at all.

    It is not compared with the version in service, as `eqs_builder.build` would.

    Args:
        bundle: What to store.
        models: The folder of models, which is made if need be.
        name: The model's name.
        held: A reason to hold it back.
        origin: Its data, for ``eqs versions``.

    Returns:
        The new version's folder.

    >>> from eqs_serve.bundle import read_bundle
    >>> publish(read_bundle(Path("models/digits/1")), Path("models"), "copy").parts
    ('models', 'copy', '1')
    """
    check_name(name)
    folder, files = models / name, to_files(bundle)
    try:
        with staged(files, models) as staging:
            folder.mkdir(exist_ok=True)
            with _changing(folder) as change:
                return change.add(staging, held, origin)
    except OSError as error:  # A failed write names no file, and the staging folder has gone.
        raise OSError(error.errno, error.strerror, str(folder)) from None


def promote(model_folder: Path, version: int) -> None:
    """Put a version in service, held back or not. It is pinned only if a newer one would win."""
    _verify(model_folder, version)
    with _changing(model_folder) as change:
        record, backend = change.record, fitted_to(model_folder / str(version))
        default, *fitted = change.serving() or [version]
        record.held.pop(version, None)
        line = Pointers(record=record).in_line(folders_of(model_folder), backend)
        if next(line) == version and not (backend and change.pinned):
            change.commit(None)
        elif backend:
            change.commit(default, beside=[*fitted, version])
        else:
            change.commit(version)


def pin(model_folder: Path, version: int | None) -> None:
    """Serve `version` on any back end, whatever is newer. None follows the newest again."""
    if version is not None:
        _verify(model_folder, version)
    with _changing(model_folder, mends_pin=True) as change:
        change.commit(version)


def roll_back(model_folder: Path) -> int:
    """Pin what served before the last change and is still intact, and return its default."""
    with _changing(model_folder) as change:
        served, now = change.record.served, change.serving()
        while served and (served[-1] == now or damage_of(model_folder / str(served[-1][0]))):
            served.pop()
        if not served:
            before = f" that served before {now[0]}" if now else ""
            raise BundleError(f"{model_folder.name} has no sound version{before} to roll back to")
        default, *fitted = served[-1]
        change.commit(default, beside=fitted)
    return default


def set_alias(model_folder: Path, alias: str, version: int | None) -> None:
    """Give a verified version a name. None removes the name."""
    if not ALIAS.fullmatch(alias):
        raise InputError(
            f"{quote(alias)} cannot be an alias: use up to 50 letters, digits, '_' and '-', "
            "starting with a letter"
        )
    file = model_folder / ALIASES / alias
    if version is not None:
        _verify(model_folder, version)
    elif not file.exists():
        raise InputError(f"{model_folder.name} has no alias {quote(alias)}")
    file.parent.mkdir(exist_ok=True)
    replace_file(file, None if version is None else f"{version}\n")


def _verify(model_folder: Path, version: int) -> None:
    if version not in (versions := list_versions(model_folder)):
        newest = ", ".join(map(str, versions[-10:]))
        raise BundleError(f"{model_folder.name} has no version {version}: its newest are {newest}")
    read_bundle(model_folder / str(version))


class _Change:
    """A model's record, brought up to date with what was done to its folder by other means."""

    def __init__(self, folder: Path, pointers: Pointers) -> None:
        versions = folders_of(folder)
        self._folder, self.record, self.pinned = folder, pointers.record, pointers.pinned
        record, serving = self.record, self.serving()
        # A version that was copied in has served, unless a pin is known to have kept it out.
        if serving and not (self.pinned and record.last):
            copied = (v for v in versions if record.last < v < serving[0])
            record.served += [[v] for v in copied if not fitted_to(versions[v])]
        record.last = max(record.last, self.pinned or 0, *versions, *pointers.aliases.values())
        self._note()

    def serving(self) -> list[int]:
        pointers = Pointers(self.pinned, record=self.record)
        return list(in_service(folders_of(self._folder), pointers).values())

    def add(self, staging: Path, held: str | None, origin: Origin | None) -> Path:
        record = self.record
        record.last += 1
        while os.path.lexists(target := self._folder / str(record.last)):
            record.last += 1
        if held:
            record.held[record.last] = held
        if origin:
            record.data[record.last] = origin
        self.commit(self.pinned, record.beside_pin, must_guard=bool(held or fitted_to(staging)))
        staging.rename(target)
        sync_folder(self._folder)
        sync_folder(self._folder.parent)
        self.commit(self.pinned, record.beside_pin)
        return target

    def commit(
        self, pinned: int | None, beside: Sequence[int] = (), must_guard: bool = False
    ) -> None:
        """Write the record and the pin, so that each step between says one thing or the other."""
        record, versions = self.record, folders_of(self._folder)
        self.pinned, record.beside_pin = pinned, list(beside)
        must_guard |= any(v in record.held or fitted_to(versions[v]) for v in versions)
        guard = self.serving()[:1] if must_guard and not pinned else []
        record.guard += guard
        self._save()
        number = pinned or next(iter(guard), None)
        replace_file(self._folder / PINNED, None if number is None else f"{number}\n")
        record.guard = guard
        self._note()
        self._save()

    def _note(self) -> None:
        if (serving := self.serving()) and self.record.served[-1:] != [serving]:
            self.record.served.append(serving)

    def _save(self) -> None:
        text = self.record.model_dump_json(exclude_defaults=True)
        replace_file(self._folder / RECORD, text + "\n")


@contextmanager
def _changing(model_folder: Path, mends_pin: bool = False) -> Iterator[_Change]:
    path = model_folder / ".lock"
    is_anothers = path.exists() and not os.access(path, os.W_OK)
    with path.open("rb" if is_anothers else "ab") as file:
        lock(file, wait=True)
        try:
            pointers = read_pointers(model_folder)
        except BundleError:
            if not mends_pin:
                raise
            record = read_record(model_folder)
            pointers = Pointers(record.served[-1][0] if record.served else None, record=record)
        yield _Change(model_folder, pointers)
