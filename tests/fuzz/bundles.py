"""Ways to damage a bundle behind its checksums, and what must hold for any folder at all."""

import hashlib
import json
import math
import shutil
from copy import deepcopy

import msgpack
import numpy as np

from eqs_serve import BundleError, load_bundle
from eqs_serve.bundle.files import MANIFEST, to_files
from tests.fuzz import texts
from tests.samples import random_bundle

SEEDS = [to_files(random_bundle()), to_files(random_bundle(1, ("a", "b"), rank=1, support=0))]
_NUMBERS = [0, 1, 2, 3, -1, 8, 31, 64, 2**31 - 1, 2**31, 2**63 - 1, -(2**63), 2**64 - 1]
_FLOATS = [0.0, -1.0, 0.5, 2e-12, 9e11, 1e-320, 1e308, math.inf, math.nan]
_STRINGS = ["", "a", "<f8", "<i8", "|O", "\0", "../x", "/", "circuits", "é" * 300, *SEEDS[0]]
_OTHERS = [None, True, [], {}, [0], [1, 0], [0, 0], [2**31 - 1, 0], [[]], {"a": {}}]
_BINARY = [b"", b"\0" * 8, b"\xff" * 8, b"\x7f" * 64, msgpack.ExtType(1, b"")]
_RAW = [
    b"\xff",
    b"\0",
    b"[" * 2000,
    b"\x91" * 2000,
    b"\xdd\xff\xff\xff\xff",
    b"\x81\x90",
    b"\\ud800",
]


def mutate(files, random):
    """The files after one edit, mostly to one value inside one of them."""
    files = dict(files)
    name = random.choice(
        [*files, *(name for name in files if not name.endswith(".qasm"))] or [None]
    )
    if name is None or random.random() < 0.02:
        files.pop(name, None)
    elif random.random() < 0.15:
        data, at = files[name], random.randrange(len(files[name]) + 1)
        added = random.choice((random.randbytes(1), random.choice(_RAW), b""))
        files[name] = data[:at] + added + data[at + random.choice((0, 1, 1, len(data))) :]
    elif name.endswith(".qasm"):
        files[name] = texts.mutate(random.choice((files[name], *texts.SEEDS[:5:4])), random)
    else:
        load, dump = (
            (json.loads, _to_json) if name == MANIFEST else (msgpack.unpackb, msgpack.packb)
        )
        try:
            root = [load(files[name])]
            holder, key = random.choice(list(_places(root)))
        except (ValueError, TypeError, RecursionError):  # An earlier edit broke its syntax.
            return files
        _edit(holder, key, random, binary=name != MANIFEST)
        files[name] = dump(root[0]) if root else b""
    return files


def _to_json(document):
    return json.dumps(document).encode()


def _places(holder):
    for key in holder if isinstance(holder, dict) else range(len(holder)):
        yield holder, key
        if isinstance(holder[key], dict | list):
            yield from _places(holder[key])


def _edit(holder, key, random, binary):
    value, roll = holder[key], random.random()
    if roll < 0.1:
        del holder[key]
    elif roll < 0.2 and isinstance(holder, list):
        holder.insert(key, deepcopy(value))
    elif roll < 0.2:
        holder[random.choice(_STRINGS)] = holder.pop(key)
    elif roll < 0.8 and isinstance(value, bytes) and len(value) >= 8:
        word = random.choice(
            (np.int64(random.choice(_NUMBERS[:-1])), np.float64(random.choice(_FLOATS)))
        )
        at = 8 * random.randrange(len(value) // 8)
        holder[key] = value[:at] + word.tobytes() + value[at + 8 :]
    else:
        anything = _NUMBERS + _FLOATS + _STRINGS + _OTHERS + (_BINARY if binary else [])
        alike = {int: _NUMBERS, float: _FLOATS, str: _STRINGS}.get(type(value), _OTHERS)
        holder[key] = deepcopy(random.choice(alike if roll < 0.8 else anything))


def sign(files):
    """Bring the manifest's SHA-256s up to date, so that damage gets past them."""
    try:
        manifest = json.loads(files[MANIFEST])
        for name in manifest["sha256"].keys() & files.keys() - {MANIFEST}:
            manifest["sha256"][name] = hashlib.sha256(files[name]).hexdigest()
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return files
    return files | {MANIFEST: _to_json(manifest)}


def check(files, folder):
    """A bundle is refused, or it gives finite scores. Returns whether it was accepted."""
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "circuits").mkdir(parents=True)
    for name, data in sign(files).items():
        (folder / name).write_bytes(data)
    try:
        model = load_bundle(folder)
    except BundleError:
        return False
    if model.num_qubits <= texts.LIMITS.max_qubits:
        kernel = [{"method": "kernel"}] if model.bundle.baseline else []
        for options in ({"shots": 0}, {"seed": 0}, *kernel):
            prediction = model.predict(f"qreg q[{model.num_qubits}]; h q;", **options)
            assert all(map(math.isfinite, prediction.scores.values()))
    return True
