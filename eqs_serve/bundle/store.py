"""The folder of versions: ``models/<name>/<version>/``, never changed once published."""

import contextlib
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from eqs_serve.disk import replacing
from eqs_serve.errors import BundleError, InputError, quote

_NAME = re.compile(r"\w[\w.-]{0,99}")
_VERSION = re.compile(r"[1-9][0-9]{0,8}")
_STAGING = ".staging-"
_ABANDONED_AFTER_SECONDS = 3600


def is_name(text: str) -> bool:
    return _NAME.fullmatch(text) is not None


def is_version(text: str) -> bool:
    return _VERSION.fullmatch(text) is not None


def check_name(name: str) -> None:
    if not is_name(name):
        raise InputError(
            f"{quote(name)} cannot name a model: use up to 100 letters, digits, '_', '-' and '.', "
            "starting with a letter or a digit"
        )


def list_versions(model_folder: Path) -> list[int]:
    """The numbered folders of a model, oldest first, whatever their state.

    >>> list_versions(Path("models/digits"))
    [1]
    """
    try:
        names = [entry.name for entry in model_folder.iterdir() if entry.is_dir()]
    except OSError:
        return []
    return sorted(int(name) for name in names if _VERSION.fullmatch(name))


def list_models(models: Path) -> list[str]:
    """The names in a folder of models that have at least one version.

    >>> "digits" in list_models(Path("models"))
    True
    """
    if not models.is_dir():
        raise BundleError(f"{models} is not a folder: build a model first, or pass --models")
    names = (entry.name for entry in models.iterdir() if _NAME.fullmatch(entry.name))
    return sorted(name for name in names if list_versions(models / name))


def find_model(models: Path, name: str) -> Path:
    check_name(name)
    if not list_versions(models / name):
        raise BundleError(f"{models} holds no model named {quote(name)}: see --models")
    return models / name


@contextlib.contextmanager
def staged(files: Mapping[str, bytes], models: Path) -> Iterator[Path]:
    """A hidden folder in `models` with a bundle's files, safely on disk, for a rename."""
    models.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(models)
    staging = models / f"{_STAGING}{uuid.uuid4().hex}"
    try:
        (staging / "circuits").mkdir(parents=True)
        for file, data in files.items():
            with replacing(staging / file) as stream:
                stream.write(data)
        sync_folder(staging / "circuits")
        sync_folder(staging)
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def replace_file(file: Path, text: str | bytes | None) -> None:
    """Change a small file so that it outlasts a power cut. None removes it."""
    if text is None:
        file.unlink(missing_ok=True)
    else:
        with replacing(file) as stream:
            stream.write(text.encode() if isinstance(text, str) else text)
    sync_folder(file.parent)


def _remove_abandoned(models: Path) -> None:
    for staging in models.glob(f"{_STAGING}*"):
        with contextlib.suppress(OSError):
            if time.time() - staging.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(staging)


def sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
