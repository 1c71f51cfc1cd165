"""Compiling for another CPU. That takes another process, as Numba reads its settings once."""

import importlib
import os
import pickle
import subprocess
import sys
from typing import Any

Job = tuple[str, str, Any]  # an entry point's module, its name and a signature


def compile_for(family: str, jobs: list[Job]) -> bool:
    """Fill the compile cache for a family of CPUs. False if that failed."""
    settings = {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "NUMBA_CPU_NAME": family,
        "NUMBA_CPU_FEATURES": "",
    }
    command = [sys.executable, "-P", "-c", f"from {__name__} import do_jobs; do_jobs()"]
    ended = subprocess.run(command, input=pickle.dumps(jobs), env={**os.environ, **settings})
    return ended.returncode == 0


def do_jobs() -> None:
    for module, name, signature in pickle.load(sys.stdin.buffer):
        getattr(importlib.import_module(module), name).compile(signature)
