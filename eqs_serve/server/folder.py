"""What the folder of `--models` holds, and whether a model that it lacks was deleted or is away.

A volume that is unmounted leaves another folder at the same path, with another device or inode
number. Deleting a model leaves the folder that it was in.
"""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from eqs_serve.bundle.files import MANIFEST
from eqs_serve.bundle.pointers import Pointers, locate, read_pointers, split_alias
from eqs_serve.bundle.store import is_name, is_version
from eqs_serve.errors import BundleError, quote
from eqs_serve.server.settings import ServerSettings

Identity = tuple[int, int] | None
_SEARCH_DEPTH, _SEARCH_WIDTH = 2, 64  # below a folder that is not served, and entries of each


@dataclass(frozen=True, slots=True)
class ModelFolder:
    path: Path
    identity: Identity
    versions: dict[int, Path]  # oldest first
    pointers: Pointers | str  # or why they cannot be read


@dataclass(slots=True)
class Contents:
    models: dict[str, ModelFolder] = field(default_factory=dict)
    away: dict[str, str] = field(default_factory=dict)  # models to leave as they are, and why
    skipped: dict[Path, str] = field(default_factory=dict)  # what looks like a bundle, and why


class ModelsFolder:
    """A folder of models, one model's folder with or without an alias, or one version's files."""

    def __init__(self, settings: ServerSettings) -> None:
        self._settings = settings
        self._root, self._alias = split_alias(settings.models)
        self._known: dict[str, ModelFolder] = {}
        self._identity: Identity = None  # of the root, when it last held a model
        self._empty_since: float | None = None

    def read(self) -> Contents:
        """Raises `OSError` or `BundleError` if the folder as a whole cannot be read just now."""
        identity, contents = _identity(self._root), Contents()
        self._find_models(contents)
        if alias := self._alias:
            contents.models = {name: _at(model, alias) for name, model in contents.models.items()}
        if contents.models:
            self._identity, self._empty_since = identity, None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
        for name in self._known.keys() - contents.models.keys():
            if why := self._why_away(self._known[name], identity):
                contents.away[name] = why
        if _identity(self._root) != identity:
            raise BundleError(f"{self._root} was replaced while it was read")
        only = self._settings.only
        for name in [name for name in contents.models if only not in (None, name)]:
            contents.skipped[contents.models.pop(name).path] = f"--only names {quote(only)}"
        self._known = {name: self._known[name] for name in contents.away} | contents.models
        return contents

    def _why_away(self, model: ModelFolder, root: Identity) -> str | None:
        """None if a model that now shows no version was deleted."""
        if self._empty_since is not None and root != self._identity:
            return f"{self._root} is now another folder, with no model: is its volume unmounted?"
        is_there = os.path.lexists(model.path)
        if is_there and (_identity(model.path) != model.identity or not _is_readable(model.path)):
            return f"{model.path} is unreadable, or now another folder: is its volume unmounted?"
        grace = self._settings.empty_grace
        if self._empty_since is not None and time.monotonic() < self._empty_since + grace:
            return f"{self._root} holds no model: unloading in {grace:g} s (--empty-grace)"
        return None

    def _find_models(self, contents: Contents) -> None:
        root, strays = self._root, dict[Path, str]()
        for folder in _subfolders(root):
            model = _model_in(folder, strays)
            if model and is_name(folder.name):
                contents.models[folder.name] = model
            elif model:
                why = "a model's name has up to 100 letters, digits, '_', '-' and '.'"
                strays |= dict.fromkeys(model.versions.values(), why)
            elif _is_bundle(folder):
                strays[folder] = "a model's files belong in a numbered folder, as NAME/1/"
        if contents.models:
            if _is_bundle(root):
                contents.skipped[root] = "it also holds folders of models, which are served"
        elif _is_bundle(root):
            _, name, version = locate(root)
            lone = ModelFolder(root, _identity(root), {version: root}, Pointers())
            contents.models[self._name_for(name)] = lone
        elif any(is_version(path.name) and path.parent == root for path in strays):
            strays = {}
            if model := _model_in(root, strays):
                contents.models[self._name_for(Path(os.path.normpath(root.absolute())).name)] = (
                    model
                )
        for stray, why in strays.items():
            for bundle in _bundles_in(stray, _SEARCH_DEPTH):
                too_deep = "it lies too deep: a bundle belongs at NAME/VERSION/ under --models"
                contents.skipped[bundle] = why if bundle == stray else too_deep

    def _name_for(self, folder_name: str) -> str:
        return self._settings.name or (folder_name if is_name(folder_name) else "model")


def _model_in(folder: Path, strays: dict[Path, str]) -> ModelFolder | None:
    """Adds to `strays` the folders in it that are no versions."""
    identity, versions = _identity(folder), {}
    try:
        inner = _subfolders(folder)
    except OSError:
        return None
    for path in inner:
        if is_version(path.name):
            versions[int(path.name)] = path
        else:
            strays[path] = "a version's folder is named by a number from 1, with no leading zero"
    pointers: Pointers | str
    try:
        pointers = read_pointers(folder) if versions else Pointers()
    except BundleError as error:
        pointers = str(error)
    if not versions or _identity(folder) != identity:
        return None
    return ModelFolder(folder, identity, dict(sorted(versions.items())), pointers)


def _at(model: ModelFolder, alias: str) -> ModelFolder:
    """The model, with the alias in place of its pin."""
    if isinstance(pointers := model.pointers, str):
        return model
    try:
        return replace(
            model, pointers=Pointers(pointers.alias(model.path, alias), pointers.aliases)
        )
    except BundleError as error:
        return replace(model, pointers=str(error))


def _bundles_in(folder: Path, depth: int) -> Iterator[Path]:
    if _is_bundle(folder):
        yield folder
    elif depth:
        try:
            inner = _subfolders(folder, _SEARCH_WIDTH)
        except OSError:
            return
        for path in inner:
            yield from _bundles_in(path, depth - 1)


def _subfolders(folder: Path, most: int | None = None) -> list[Path]:
    """Hidden ones are left out. A link counts even while what it points to is away."""
    with os.scandir(folder) as entries:
        return [
            folder / entry.name
            for entry in islice(entries, most)
            if not entry.name.startswith(".")
            if (not os.path.isfile(entry) if entry.is_symlink() else entry.is_dir())  # noqa: PTH113
        ]


def _is_bundle(folder: Path) -> bool:
    return os.path.lexists(folder / MANIFEST)


def _is_readable(folder: Path) -> bool:
    try:
        _subfolders(folder)
    except OSError:
        return False
    return True


def _identity(folder: Path) -> Identity:
    try:
        status = folder.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
