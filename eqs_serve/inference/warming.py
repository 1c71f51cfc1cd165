"""Filling the compile cache with all that a stored model's predictions run."""

from functools import partial
from pathlib import Path

from eqs_serve.inference.model import load_bundle
from eqs_serve.jit.process import Job


def job_to_warm(folder: Path) -> Job:
    return partial(_warm, folder.absolute())


def _warm(folder: Path) -> None:
    load_bundle(folder).warm_up()
