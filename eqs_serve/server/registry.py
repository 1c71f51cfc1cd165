"""What a worker serves, kept in step with the folder of models.

One thread does all the loading and publishes each model as a new `Listing`. Requests only read
listings, and keep the version that they began with, so a swap needs no lock and loses nothing.
"""

import asyncio
import contextlib
import errno
import gc
import math
import os
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from eqs_serve.bundle.files import MANIFEST
from eqs_serve.bundle.pointers import Pointers
from eqs_serve.errors import BundleError, DeviceError, EqsError, for_clients, quote
from eqs_serve.inference.backends.names import Opened, device_name
from eqs_serve.limits import Limits
from eqs_serve.server import allocator
from eqs_serve.server.errors import NotFound, Overloaded
from eqs_serve.server.folder import Contents, ModelFolder, ModelsFolder
from eqs_serve.server.loaded import LoadedModel, load
from eqs_serve.server.settings import ServerSettings
from eqs_serve.server.telemetry.counters import CounterTable, NoRoom
from eqs_serve.server.telemetry.logs import describe_bug, log

_SPARE_SECONDS = 600  # A version that is neither the default nor an alias is unloaded after this.
_PASSING_ERRORS = {errno.EIO, errno.ESTALE, errno.ENOTCONN, errno.ETIMEDOUT, errno.EMFILE}
Key = tuple[str, int]
Stamp = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, slots=True)
class Listing:
    default: LoadedModel
    by_version: dict[str, LoadedModel]  # by version number, as text, and by alias
    aliases: dict[str, int]
    pinned: int | None
    versions: list[int]  # loaded, or on disk and not refused
    refused: dict[int, str]  # with the reason


class Registry:
    def __init__(
        self, settings: ServerSettings, backend: Opened, limits: Limits, table: CounterTable
    ) -> None:
        self.listings: dict[str, Listing] = {}
        self._settings, self._backend, self._limits, self._table = settings, backend, limits, table
        self._thread = ThreadPoolExecutor(1, "registry")
        self._num_waiting = 0
        # The rest belongs to that thread.
        self._folder = ModelsFolder(settings)
        self._found: dict[str, ModelFolder] = {}
        self._skipped: set[tuple[Path, str]] = set()  # all that have been logged
        self._loaded: dict[Key, tuple[Stamp, LoadedModel]] = {}
        self._refused: dict[Key, tuple[Stamp | None, str]] = {}
        self._pointers: dict[str, Pointers] = {}
        self._complaints: dict[str, str] = {}
        self._has_garbage = False

    def listing(self, name: str | None) -> Listing:
        """The model with that name; for None, the only model."""
        listings = self.listings
        if name in listings:
            return listings[name]
        if name is None and len(listings) == 1:
            return next(iter(listings.values()))
        known = "loaded: " + ", ".join(list(listings)[:20]) if listings else "no model is loaded"
        if name is None:
            raise NotFound(f"/predict needs one model; use /v1/models/NAME/predict ({known})")
        raise NotFound(f"there is no model {quote(name)} ({known})")

    def find_loaded(self, name: str | None, version: str | None) -> LoadedModel | None:
        """A version by number or alias, or the default."""
        listing = self.listings.get(name or "") or self.listing(name)
        if version is None:
            return listing.default
        if (loaded := listing.by_version.get(version)) and not version[0].isalpha():
            loaded.last_named = time.time()
        return loaded

    async def find(self, name: str | None, version: str | None) -> LoadedModel:
        """As `find_loaded`, but an old version is loaded on demand."""
        if loaded := self.find_loaded(name, version):
            return loaded
        assert version is not None
        listing = self.listing(name)
        name = listing.default.model.name
        if version.isascii() and version.isdigit() and len(version) < 10:
            if self._num_waiting >= self._settings.max_queue:
                raise Overloaded("too many requests are waiting for versions to load: try again")
            self._num_waiting += 1
            try:
                loaded = await asyncio.wrap_future(self._thread.submit(self._fetch, name, version))
            finally:
                self._num_waiting -= 1
            listing = self.listing(name)
            if loaded is None and (reason := listing.refused.get(int(version))):
                raise NotFound(f"version {version} of {quote(name)} was refused: {reason}")
        if loaded is None:
            known = ", ".join(map(str, [*listing.versions[-10:], *listing.aliases]))
            raise NotFound(f"model {quote(name)} has no version {quote(version)}; it has {known}")
        return loaded

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(self._settings.poll)
            await self.refresh()

    async def refresh(self) -> None:
        await asyncio.wrap_future(self._thread.submit(self._refresh))

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)

    def _refresh(self) -> None:
        if contents := self._read_folder():
            for name in sorted({*contents.models, *self.listings} - {*contents.away}):
                self._refresh_model(name)
        self._table.general.set("models", len(self.listings))
        if self._has_garbage:
            self._has_garbage = False
            gc.collect()
            allocator.return_freed()

    def _read_folder(self) -> Contents | None:
        try:
            contents = self._folder.read()
        except (BundleError, OSError) as error:  # A volume that is away takes no model with it.
            self._complain("", str(error))
            return None
        self._complaints.pop("", None)
        self._found = contents.models
        for name, reason in contents.away.items():
            self._complain(name, reason)
        for path, reason in sorted(contents.skipped.items() - self._skipped):
            self._skipped.add((path, reason))
            if self._table.is_first_worker:
                log(
                    "skipped",
                    "warning",
                    path=os.fsencode(path).decode(errors="replace"),
                    reason=reason,
                )
        return contents

    def _fetch(self, name: str, version: str) -> LoadedModel | None:
        found = self._found.get(name)
        if not (self._settings.spare_versions and found and (found.path / version).is_dir()):
            return None
        if not (self._read_folder() and name in self._found):
            return None
        if loaded := self._load((name, int(version))):
            loaded.last_named = time.time()
        self._refresh_model(name)
        return loaded

    def _refresh_model(self, name: str) -> None:
        found, before = self._found.get(name), self.listings.get(name)
        versions = list(found.versions) if found else []
        pointers = self._pointers_of(name, found) if found else None
        default = None
        if found and pointers:
            wanted = pointers.in_line(found.versions, device_name(self._backend))
            default = next(filter(None, (self._load((name, v)) for v in wanted)), None)
            default = default or (before.default if before else None)
        known = [*versions, pointers.pinned, *pointers.aliases.values()] if pointers else versions
        self._refused = {k: v for k, v in self._refused.items() if k[0] != name or k[1] in known}
        listings = {other: listing for other, listing in self.listings.items() if other != name}
        if default and pointers:
            listings[name] = self._list(default, pointers, versions, before)
            if before is None or before.default is not default:
                log("serving", model=name, version=default.model.version)
        self.listings = dict(sorted(listings.items()))
        kept = listings[name].by_version if name in listings else {}
        for key in [key for key in self._loaded if key[0] == name]:
            loaded = self._loaded[key][1]
            loaded.counters.set("is_default", loaded is default)
            if str(key[1]) not in kept:
                loaded.counters.close()
                del self._loaded[key]
                self._has_garbage = True
                log("unloaded", model=name, version=key[1])

    def _list(
        self, default: LoadedModel, pointers: Pointers, versions: list[int], before: Listing | None
    ) -> Listing:
        name = default.model.name
        named = {
            alias: loaded
            for alias, version in pointers.aliases.items()
            if (loaded := self._load((name, version)) or (before and before.by_version.get(alias)))
        }
        required = {loaded.model.version: loaded for loaded in (*named.values(), default)}
        spares = [
            loaded
            for (other, version), (_, loaded) in self._loaded.items()
            if other == name and version in versions and version not in required
            if loaded.last_named > time.time() - _SPARE_SECONDS
        ]
        spares.sort(key=lambda loaded: -loaded.last_named)
        kept = {s.model.version: s for s in spares[: self._settings.spare_versions]} | required
        refused = {key[1]: why for key, (_, why) in self._refused.items() if key[0] == name}
        on_demand = set(versions) - set(refused) if self._settings.spare_versions else set()
        return Listing(
            default,
            {str(version): loaded for version, loaded in kept.items()} | named,
            {alias: loaded.model.version for alias, loaded in named.items()},
            pointers.pinned,
            sorted(on_demand | set(kept)),
            refused,
        )

    def _pointers_of(self, name: str, found: ModelFolder) -> Pointers | None:
        """If they are unreadable, the last that were not: guessing could undo a rollback."""
        if isinstance(found.pointers, Pointers):
            self._pointers[name] = found.pointers
            self._complaints.pop(name, None)
        else:
            self._complain(name, found.pointers)
        return self._pointers.get(name)

    def _load(self, key: Key) -> LoadedModel | None:
        """The version if it is valid. A refused folder is tried again when its files change."""
        name, version = key
        found = self._found[name]
        folder = found.versions.get(version, found.path / str(version))
        stamp, loaded = self._loaded.get(key, (None, None))
        manifest = _stamp([folder / MANIFEST])
        if manifest == stamp:
            self._refused.pop(key, None)  # Its files may have been away.
            return loaded
        everything = _stamp_all(folder)
        if key in self._refused and self._refused[key][0] == everything:
            return loaded
        start = time.perf_counter()
        try:
            loaded = load(folder, *key, self._backend, self._limits, self._table)
        except Exception as error:  # Whatever is wrong with one bundle, the others go on serving.
            self._has_garbage |= not isinstance(error, NoRoom)
            expected = isinstance(error, EqsError)
            cause = str(error).removeprefix(f"{folder}: ") if expected else type(error).__name__
            reason = for_clients(error) if isinstance(error, DeviceError) else cause
            # If the volume was away meanwhile, the same files may well load next time.
            is_settled = everything == _stamp_all(folder) and not _is_passing(error)
            is_news = is_settled or self._refused.get(key) != (None, reason)
            self._refused[key] = everything if is_settled else None, reason
            if not is_news:
                return loaded
            self._table.general.add("bundle_refusals")
            details = {} if expected else describe_bug(error)
            log("refused", "error", model=name, version=version, reason=cause, **details)
            return loaded
        self._loaded[key], self._has_garbage = (manifest, loaded), True
        # Requests under way may keep a version alive for some time after it is unloaded.
        weakref.finalize(loaded.model, setattr, self, "_has_garbage", True)
        self._refused.pop(key, None)
        self._table.general.add("bundle_loads")
        milliseconds = math.ceil(1e3 * (time.perf_counter() - start))
        log("loaded", model=name, version=version, ms=milliseconds)
        return loaded

    def _complain(self, name: str, reason: str) -> None:
        if self._complaints.get(name) != reason:
            self._complaints[name] = reason
            self._table.general.add("bundle_refusals")
            log("refused", "error", model=name, reason=reason)


def _is_passing(error: BaseException | None) -> bool:
    """Whether room was lacking or a volume failed to read, which says nothing about the files."""
    if isinstance(error, NoRoom):
        return True
    while error and not isinstance(error, OSError):
        error = error.__context__
    return isinstance(error, OSError) and error.errno in _PASSING_ERRORS


def _stamp_all(folder: Path) -> Stamp:
    try:
        return _stamp([*folder.glob("*"), *folder.glob("circuits/*")])
    except OSError:
        return ()


def _stamp(files: list[Path]) -> Stamp:
    stamps = []
    for file in sorted(files):
        with contextlib.suppress(OSError):
            status = file.stat()
            stamps.append((status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return tuple(stamps)
