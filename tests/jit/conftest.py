import os
import shutil
from pathlib import Path

import pytest

from eqs_serve import load_bundle
from eqs_serve.jit.cache import writable_folder
from eqs_serve.server.protocols import bodies
from tests.conftest import ROOT


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """A folder with a model of every stored format, whose code is all in the tests' own cache."""
    folder = tmp_path_factory.mktemp("stored")
    for bundle in (ROOT / "tests/bundle/formats").iterdir():
        load_bundle(shutil.copytree(bundle, folder / f"m{bundle.name}/1")).warm_up()
    bodies.warm_up()
    return folder


class FreshCache:
    """An empty cache, and the environment of a process that uses it as a user's would."""

    def __init__(self, root: Path):
        self.folder = root / writable_folder().name
        self.folder.mkdir(parents=True)
        self.env = os.environ | {"NUMBA_CACHE_DIR": str(root), "EQS_COMPILE": ""}

    def fill(self, but="nothing"):
        """Compiling everything would take a minute, so the rest comes from the tests' own cache."""
        for file in writable_folder().glob("*.code"):
            if but not in file.name:
                shutil.copy(file, self.folder)

    def files(self, name=""):
        return [file for file in self.folder.glob("*.code") if name in file.name]


@pytest.fixture
def fresh(tmp_path):
    return FreshCache(tmp_path / "cache")
