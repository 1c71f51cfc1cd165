"""``eqs export``"""

import argparse
import json
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from eqs_serve.batch.answer_key import ANSWER_KEY, AnswerKey
from eqs_serve.cli.answers import add_keep
from eqs_serve.cli.datasets import add_inputs, inputs_from
from eqs_serve.cli.flags import add_bundle, add_json, settings_from
from eqs_serve.cli.output import print_json, print_lines, warn, writing_to
from eqs_serve.disk import lock
from eqs_serve.errors import InputError, count
from eqs_serve.inference import Model, load_bundle
from eqs_serve.inference.backends.devices.device import DEFAULT_DEVICE_SETTINGS
from eqs_serve.inference.backends.devices.routing import check_size
from eqs_serve.inference.export import Exporter, files_of
from eqs_serve.limits import Limits
from eqs_serve.sources.reader import with_place

SCORING = "scoring.json"
_STAGING, _LOCK, _PARTS = ".export", ".lock", ("circuits", "inputs", ANSWER_KEY)


def configure(parser: argparse.ArgumentParser) -> None:
    add_bundle(parser)
    add_inputs(parser, "*")
    about = "a new or empty folder"
    parser.add_argument("--output", type=Path, required=True, metavar="DIR", help=about)
    about = "the OpenQASM version (default: 2)"
    parser.add_argument("--qasm", type=int, choices=(2, 3), default=2, help=about)
    gates = DEFAULT_DEVICE_SETTINGS.max_device_gates
    about = f"gates in an input, once decomposed (default: {gates})"
    parser.add_argument("--max-device-gates", type=int, default=gates, metavar="N", help=about)
    add_keep(parser)
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    """The folder appears whole, or not at all."""
    target = arguments.output.resolve()
    staging = (
        target / _STAGING if target.is_dir() else target.with_name(f".{target.name}{_STAGING}")
    )
    _clear_abandoned(target, staging)
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{arguments.output} exists, and is not an empty folder: name another")
    model = load_bundle(arguments.bundle, limits=settings_from(arguments, Limits))
    model = Model(model.bundle.for_noise(), model.name, model.version, limits=model.limits)
    exporter, key = Exporter(model.bundle, arguments.qasm), AnswerKey.of(model, arguments.keep)
    with writing_to(arguments.output), ExitStack() as stack:
        staging.mkdir(parents=True)
        stack.callback(shutil.rmtree, staging, ignore_errors=True)
        with _holding(staging):
            files = _write(staging, None, exporter.texts())
            inputs = list(_write_inputs(staging, model, exporter, key, arguments))
            (staging / ANSWER_KEY).write_bytes(key.to_bytes())
            about = {"model": model.name, "version": model.version} | exporter.scoring(files)
            (staging / SCORING).write_text(json.dumps(about | {"inputs": inputs}, indent=1) + "\n")
        _publish(staging, target)
    if arguments.json:
        print_json({"path": str(arguments.output), "circuits": len(files), "inputs": len(inputs)})
    else:
        joined = f", alone and after each of {count(len(inputs), 'input')}," if inputs else ""
        print_lines(f"wrote {count(len(files), 'circuit')}{joined} to {arguments.output}")


def _write_inputs(
    root: Path, model: Model, exporter: Exporter, key: AnswerKey, arguments: argparse.Namespace
) -> Iterator[dict[str, Any]]:
    for index, item in enumerate(inputs_from(arguments, model.bundle)):
        name, given, _ = item
        try:
            if isinstance(given, InputError):
                raise given
            circuit = model.circuit_of(given)
            check_size(circuit, arguments.max_device_gates)
            texts = exporter.texts(circuit)
        except InputError as error:
            raise InputError(with_place(name, error)) from None
        warn(*(f"{name}: {warning}" for warning in circuit.warnings))
        key.add(model, item, circuit)
        marks = {"is_outlier": True} if key.entries[-1].excess else {}
        yield {"name": name, "files": _write(root, index, texts)} | marks


def _write(root: Path, index: int | None, texts: list[str]) -> list[str]:
    files = files_of(index, len(texts))
    (root / files[0]).parent.mkdir(parents=True)
    for file, text in zip(files, texts, strict=True):
        (root / file).write_text(text)
    return files


@contextmanager
def _holding(staging: Path) -> Iterator[None]:
    with (staging / _LOCK).open("ab") as file:
        if not lock(file):
            raise InputError(f"another export is writing {staging}")
        yield
    (staging / _LOCK).unlink()


def _clear_abandoned(target: Path, staging: Path) -> None:
    """Remove what a killed export left: its hidden folder, and any part that it had moved out."""
    if not staging.is_dir():
        return
    with _holding(staging):
        was_moving = staging.parent == target and (staging / SCORING).exists()
        for name in _PARTS if was_moving else ():
            if not (staging / name).exists() and (target / name).exists():
                (target / name).rename(staging / name)
    shutil.rmtree(staging)


def _publish(staging: Path, target: Path) -> None:
    if not target.exists():
        staging.rename(target)
        return
    for name in (*_PARTS, SCORING):  # The folder itself stays: a shell may be in it.
        if (staging / name).exists():
            (staging / name).rename(target / name)
