"""What a model's name means. The server, the commands and the library all ask here.

Beside its versions, a model's folder may hold ``pinned`` and ``aliases/<alias>``, each with a
number, and the record ``releases.json``. Only `releases` writes them.
"""

import logging
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import BaseModel, ValidationError

from eqs_serve.bundle.files import MANIFEST, damage_of, read_manifest
from eqs_serve.bundle.store import is_version, list_versions
from eqs_serve.errors import BundleError, printable, promotion_of, quote

PINNED, ALIASES, RECORD = "pinned", "aliases", "releases.json"
ALIAS = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,49}")
_NUMBER = re.compile(rb"(?:\xef\xbb\xbf)?\s*([1-9][0-9]{0,8})\s*")


class Origin(BaseModel):
    """The data that a version was made from."""

    name: str
    sha256: str


class Record(BaseModel):
    """What has happened to a model's versions.

    Attributes:
        last: The highest number that a version has ever had.
        held: Why each held-back version is.
        served: Each set of versions that has been in service, oldest first: the default, and then
            any that were fitted to a back end.
        beside_pin: Fitted versions that serve on their back ends in spite of the pin.
        guard: While ``pinned`` holds one of these, it is not the user's pin. It only keeps servers
            that do not read this record from the versions that they must not take up.
        data: Where each version came from.
    """

    last: int = 0
    held: dict[int, str] = {}
    served: list[list[int]] = []
    beside_pin: list[int] = []
    guard: list[int] = []
    data: dict[int, Origin] = {}


@dataclass(frozen=True, slots=True)
class Pointers:
    pinned: int | None = None  # serves in place of the newest version
    aliases: Mapping[str, int] = field(default_factory=dict)
    record: Record = field(default_factory=Record)

    def in_line(self, versions: Mapping[int, Path], backend: str | None) -> Iterator[int]:
        """The versions that may be the default, best first. The first valid one serves.

        `versions` are oldest first, and `backend` is a device's name, or None for a simulator.
        """
        if self.pinned:
            beside = (v for v in self.record.beside_pin[::-1] if backend and v in versions)
            yield from (v for v in beside if fitted_to(versions[v]) == backend)
            yield self.pinned
            return
        released = [version for version in [*versions][::-1] if version not in self.record.held]
        suited = (v for v in released if fitted_to(versions[v]) in (None, backend))
        if first := next(suited, None):
            yield first
        yield from suited if first else released

    def alias(self, model_folder: Path, alias: str) -> int:
        """The version that ``NAME@alias`` names. A number stands for itself."""
        if alias not in self.aliases and not is_version(alias):
            known = f"it has {', '.join(self.aliases) or 'none'}"
            raise BundleError(f"{model_folder} has no alias {quote(alias)}: {known}")
        return self.aliases.get(alias) or int(alias)


def read_pointers(model_folder: Path) -> Pointers:
    """Stray files among the aliases are ignored.

    List the versions first: the record tells of a version before its folder appears.
    """
    record = read_record(model_folder)
    files = sorted((model_folder / ALIASES).glob("*"))
    found = {file.name: _number_in(file) for file in files if ALIAS.fullmatch(file.name)}
    aliases = {alias: version for alias, version in found.items() if version is not None}
    pinned = _number_in(model_folder / PINNED)
    return Pointers(None if pinned in record.guard else pinned, aliases, record)


def read_record(model_folder: Path) -> Record:
    try:
        return Record.model_validate_json(_contents(model_folder / RECORD) or b"{}")
    except ValidationError as error:
        reason, advice = error.errors()[0]["msg"], "restore it, or delete it and pin a version"
        raise BundleError(f"{model_folder / RECORD} is damaged ({reason}): {advice}") from None


def folders_of(model_folder: Path) -> dict[int, Path]:
    return {version: model_folder / str(version) for version in list_versions(model_folder)}


def fitted_to(folder: Path) -> str | None:
    """The back end whose noise a version was fitted to, if any."""
    try:
        return str((read_manifest(folder).parent or {}).get("backend", "")) or None
    except BundleError:
        return None


def in_service(versions: Mapping[int, Path], pointers: Pointers) -> dict[str | None, int]:
    """The default version under None, and any other under the back end that it serves on."""
    found: dict[str | None, int] = {}
    for backend in dict.fromkeys([None, *map(fitted_to, versions.values())]):
        line = pointers.in_line(versions, backend)
        intact = (v for v in line if v == pointers.pinned or not damage_of(versions[v]))
        if (version := next(intact, None)) and version not in found.values():
            found[backend] = version
    return found


def split_alias(path: Path) -> tuple[Path, str | None]:
    """``models/NAME@ALIAS`` as its two parts, unless a folder has that very name."""
    name, _, alias = path.name.rpartition("@")
    return (path.with_name(name), alias) if name and not os.path.lexists(path) else (path, None)


def locate(path: str | os.PathLike[str], backend: str | None = None) -> tuple[Path, str, int]:
    """The folder, name and version that a path stands for.

    Name and version come from the path alone, so a copied folder is a new version or model.

    Args:
        path: A version's folder; a model's folder, for the version that a server would use; or
            ``models/NAME@ALIAS``.
        backend: The name of the device that the model will run on, if any.

    >>> locate("models/digits")[1:]
    ('digits', 1)
    """
    folder, alias = split_alias(Path(path))
    whole = Path(os.path.abspath(folder))  # noqa: PTH100  resolve() would lose a link's own name.
    if (folder / MANIFEST).exists() and alias is None:
        if is_version(whole.name):
            return folder, whole.parent.name, int(whole.name)
        return folder, whole.name, 1
    if not folder.is_dir():
        raise BundleError(f"{folder} is not a folder: give a model's folder, or one version's")
    if not (versions := folders_of(folder)):
        raise BundleError(f"{folder} holds neither {MANIFEST} nor numbered version folders")
    pointers = read_pointers(folder)
    line = (
        [*pointers.in_line(versions, backend)] if alias is None else [pointers.alias(folder, alias)]
    )
    if not line:
        advice = promotion_of(versions[max(versions)])
        raise BundleError(f"all versions of {folder} are held back. To serve one: {advice}")
    version = _first_intact(folder, line)
    if version not in versions:
        pointer = "its pin" if alias is None else quote(alias)
        raise BundleError(f"{folder} has no version {version}, which {pointer} names")
    return versions[version], whole.name, version


def _first_intact(model_folder: Path, line: list[int]) -> int:
    """Or else the first, whose reader will say what is wrong."""
    skipped: list[str] = []
    for version in line if len(line) > 1 else ():
        if not (damage := damage_of(folder := model_folder / str(version))):
            for message in skipped:
                logging.getLogger("eqs_serve").warning(printable(message))
            return version
        skipped.append(f"{folder} is passed over: {damage}")
    return line[0]


def _contents(file: Path) -> bytes | None:
    try:
        return file.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise BundleError(f"{file} cannot be read: {error.strerror}") from None


def _number_in(file: Path) -> int | None:
    if (text := _contents(file)) is None:
        return None
    if not (match := _NUMBER.fullmatch(text)):
        raise BundleError(f"{file} must hold one version number and nothing else")
    return int(match[1])
