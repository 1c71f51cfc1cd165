import importlib
import itertools
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np
import pytest

from eqs_serve.jit import cache
from eqs_serve.jit.process import compile_for

SOURCE = """
from eqs_serve.jit import compiled, helper
from {name}.inner import FACTOR

@helper
def _shifted(records, index):
    return (records[index].places[1] << 20) * FACTOR

@compiled
def total(records, divisor):
    records[0].count += 1
    return _shifted(records, 0) + 1.0 / divisor
"""
RECORD = np.dtype([("count", np.int8), ("places", np.int16, (2,))], align=True)
numbers = itertools.count()


@pytest.fixture
def start_again(tmp_path, monkeypatch):
    """Gives `total` as a new process would find it, with the cache in `tmp_path`."""
    name = f"eqs_made_up_{next(numbers)}"
    (inner := tmp_path / name / "inner").mkdir(parents=True)
    (inner / "__init__.py").write_text(f"from {name}.inner.constants import FACTOR")
    (inner.parent / "__init__.py").touch()
    (inner.parent / "sums.py").write_text(SOURCE.format(name=name))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("sys.dont_write_bytecode", True)

    def start(factor=1):
        (inner / "constants.py").write_text(f"FACTOR = {factor}")
        for module in [module for module in sys.modules if module.startswith(name)]:
            del sys.modules[module]
        cache._folders.cache_clear()
        cache._digest_with_imports.cache_clear()
        importlib.invalidate_caches()
        return importlib.import_module(f"{name}.sums").total

    yield start
    cache._folders.cache_clear()


def call(total, divisor=1.0):
    return total(np.array([(0, (0, 3))], RECORD), divisor)


def test_changed_or_damaged_code_is_compiled_again_and_replaced(start_again, tmp_path):
    assert call(start_again()) == (3 << 20) + 1
    assert call(start_again(factor=2)) == (6 << 20) + 1
    (file,) = tmp_path.glob("cache/*/*.code")
    for damage in (lambda code: code[:100], lambda code: code[:999] + bytes(999) + code[1998:]):
        file.write_bytes(damage(file.read_bytes()))
        for hits in (0, 1):
            assert call(total := start_again(factor=2)) == (6 << 20) + 1
            assert total.stats.cache_hits.total() == hits


def test_a_read_only_cache_is_read_and_none_at_all_still_works(start_again, monkeypatch):
    def refuse(dir):
        raise PermissionError(dir)

    call(start_again())
    monkeypatch.setattr(cache, "_roots", lambda: [Path(numba.config.CACHE_DIR)])
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)  # Modes would not stop root.
    for factor, hits in ((1, 1), (2, 0)):
        assert call(total := start_again(factor)) == (3 * factor << 20) + 1
        assert total.stats.cache_hits.total() == hits


def test_code_for_a_family_of_cpus_serves_its_members(start_again):
    total = start_again()
    if len(cache._folders()[0]) == 1:
        pytest.skip("this CPU is of no family")
    signature = numba.typeof(np.zeros(1, RECORD)), numba.float64
    assert compile_for([*cache.FAMILIES][-1], [(total.py_func.__module__, "total", signature)])
    assert call(total) == (3 << 20) + 1
    assert total.stats.cache_hits.total() == 1
