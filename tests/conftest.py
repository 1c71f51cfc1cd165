import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LONG_FILES = ("test_docs.py", "test_real_data.py", "test_builds.py", "test_building.py")


def slow(*cases):
    """Those of a test's cases that belong to the slow tier."""
    cases = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [pytest.param(*case, marks=pytest.mark.slow) for case in cases]


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout. CI must have it; elsewhere its tests skip."""
    folder = Path(os.environ.get("EQS_SHARED", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no real data in {folder}")
    return folder


def pytest_collection_modifyitems(items):
    """A long file that started last would leave the other test processes idle."""
    items.sort(key=lambda item: item.path.name not in LONG_FILES)


def pytest_make_parametrize_id(val, argname):
    """Bytes may hold a time stamp, as gzip's do, and every worker must collect the same names."""
    return argname if isinstance(val, bytes) else None
