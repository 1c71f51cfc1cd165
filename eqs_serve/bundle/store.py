"""The folder of versions: ``models/<name>/<version>/``, never changed once published."""

import contextlib
import errno
import os
import re
import shutil
import time
import uuid
from pathlib import Path

from eqs_serve.bundle.contents import Bundle
from eqs_serve.bundle.files import MANIFEST, to_files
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


def locate(path: str | os.PathLike[str]) -> tuple[Path, str, int]:
    """The folder, name and version that a version's or a model's folder stands for.

    Name and version come from the path alone, so a copied folder is a new version or model.

    >>> locate("models/digits")[1:]
    ('digits', 1)
    """
    folder = Path(path)
    whole = Path(os.path.abspath(folder))  # noqa: PTH100  resolve() would lose a link's own name.
    if (folder / MANIFEST).exists():
        if _VERSION.fullmatch(whole.name):
            return folder, whole.parent.name, int(whole.name)
        return folder, whole.name, 1
    if versions := list_versions(folder):
        return folder / str(versions[-1]), whole.name, versions[-1]
    if not folder.is_dir():
        raise BundleError(f"{folder} is not a folder: give a model's folder, or one version's")
    raise BundleError(f"{folder} holds neither {MANIFEST} nor numbered version folders")


def publish(bundle: Bundle, models: Path, name: str) -> Path:
    """Store `bundle` as the next version of a model. It appears whole, or not at all.

    Args:
        bundle: What to store.
        models: The folder of models, which is made if need be.
        name: The model's name.

    Returns:
        The new version's folder.

    >>> from eqs_serve.bundle import read_bundle
    >>> publish(read_bundle(Path("models/digits/1")), Path("models"), "copy").parts
    ('models', 'copy', '1')
    """
    check_name(name)
    files = to_files(bundle)
    models.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(models)
    staging = models / f"{_STAGING}{uuid.uuid4().hex}"
    try:
        (staging / "circuits").mkdir(parents=True)
        for file, data in files.items():
            with (staging / file).open("wb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
        _sync_folder(staging / "circuits")
        _sync_folder(staging)
        return _rename_to_next_version(staging, models / name)
    except OSError as error:  # A failed write names no file, and the staging folder is about to go.
        raise OSError(error.errno, error.strerror, str(models / name)) from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _rename_to_next_version(staging: Path, model_folder: Path) -> Path:
    model_folder.mkdir(exist_ok=True)
    version = max(list_versions(model_folder), default=0)
    while True:
        version += 1
        try:
            target = staging.rename(model_folder / str(version))
        except OSError as error:  # Another build may have just taken this number.
            if error.errno not in (errno.EEXIST, errno.ENOTEMPTY, errno.ENOTDIR):
                raise
        else:
            _sync_folder(model_folder)
            _sync_folder(model_folder.parent)
            return target


def _remove_abandoned(models: Path) -> None:
    for staging in models.glob(f"{_STAGING}*"):
        with contextlib.suppress(OSError):
            if time.time() - staging.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(staging)


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
