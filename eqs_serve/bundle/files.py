"""A `Bundle` to the files of a version's folder, and back. Nothing in them is ever run as code."""

import hashlib
import json
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgpack
import numpy as np
import orjson
from pydantic import BaseModel, ValidationError

from eqs_serve.bundle import schema
from eqs_serve.bundle.arrays import (
    stored_familiarity,
    stored_noisy,
    stored_states,
    stored_weights,
    to_circuit,
    to_familiarity,
    to_gaussians,
    to_noisy,
    to_states,
)
from eqs_serve.bundle.circuits import LocalCircuit
from eqs_serve.bundle.contents import Baseline, Bundle, circuit_file
from eqs_serve.bundle.schema import FORMAT_VERSION, Array
from eqs_serve.encoders import Column, FeatureEncoder
from eqs_serve.engine import Order
from eqs_serve.errors import BundleError, QasmError, quote
from eqs_serve.qasm import Register

MANIFEST, WEIGHTS, BASELINE = "manifest.json", "weights.msgpack", "baseline.msgpack"
ENCODER, ENCODER_CIRCUIT = "encoder.msgpack", "encoder.qasm"
REPORT = "report.html"  # It is one of the attachments.
_RESERVED = (MANIFEST, BASELINE, ENCODER, ENCODER_CIRCUIT)
_FILE_NAME = re.compile(r"(?:circuits/)?\w[\w.-]{0,100}", re.ASCII)
Shape = TypeVar("Shape", bound=BaseModel)


def to_files(bundle: Bundle) -> dict[str, bytes]:
    """Each file's path and bytes. Equal bundles give equal bytes: there is no time stamp."""
    files = {circuit_file(i): circuit.qasm.encode() for i, circuit in enumerate(bundle.circuits)}
    weights = schema.Weights(
        eigenvalues=[Array.of(values) for values in bundle.eigenvalues],
        bias=Array.of(bundle.bias),
        temperature=float(bundle.temperature),
        **stored_weights(bundle),
        class_weights=None if bundle.class_weights is None else Array.of(bundle.class_weights),
        noisy=None if bundle.noisy is None else stored_noisy(bundle.noisy),
        familiarity=stored_familiarity(bundle.familiarity),
        noisy_familiarity=stored_familiarity(bundle.noisy_familiarity),
    )
    files[WEIGHTS] = msgpack.packb(weights.model_dump(exclude_defaults=True))
    if bundle.baseline is not None:
        kernel = schema.KernelModel(
            **stored_states(bundle.baseline.states),
            coefficients=Array.of(bundle.baseline.coefficients),
            bias=Array.of(bundle.baseline.bias),
            temperature=float(bundle.baseline.temperature),
            ties=bundle.baseline.ties,
            subsystems=list(map(list, bundle.baseline.subsystems or ())) or None,
            gamma=bundle.baseline.gamma,
        )
        files[BASELINE] = msgpack.packb(kernel.model_dump(exclude_none=True))
    if bundle.encoder is not None:
        files |= encoder_files(bundle.encoder)
    for name, data in bundle.attachments.items():
        if name in (*_RESERVED, *files) or not _FILE_NAME.fullmatch(name):
            raise BundleError(f"{quote(name)} cannot name an attachment")
        files[name] = data
    listed = None
    if (register := bundle.register) is not None:
        listed = schema.Register(width=register.width, active=list(register.active))
    manifest = schema.Manifest(
        format_version=_lowest_format(bundle),
        task=bundle.task,
        spread=float(bundle.spread),
        simulator=bundle.simulator,
        labels=list(bundle.labels),
        qubits=bundle.num_qubits,
        register=listed,
        order=list(bundle.order.qubits),
        default_shots=bundle.default_shots,
        support_circuits=bundle.support_circuits,
        circuits=[
            schema.CircuitEntry(file=circuit_file(i), two_qubit_gates=circuit.two_qubit_gates)
            for i, circuit in enumerate(bundle.circuits)
        ],
        settings=bundle.settings,
        measured=bundle.measured,
        parent=bundle.parent,
        sha256={name: hashlib.sha256(data).hexdigest() for name, data in files.items()},
    )
    document = manifest.model_dump(by_alias=True, exclude_defaults=True)
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    return files | {MANIFEST: text.encode() + b"\n"}


def _lowest_format(bundle: Bundle) -> Literal[1, 2, 3, 4, 5, 6, 7]:
    """What an older release would misread gets a version that it refuses."""
    if bundle.has_three_bases or bundle.gaussians or bundle.order:
        return 7
    if bundle.noisy is not None:
        return 6
    if isinstance(bundle.circuits[0], LocalCircuit):
        return 5
    columns = (bundle.encoder and bundle.encoder.columns) or ()
    if bundle.class_weights is not None or any(c.is_date or c.codes for c in columns):
        return 4
    if not bundle.kind.has_classes or bundle.simulator != "dense":
        return 3
    is_numeric = bundle.encoder is None or bundle.encoder.is_numeric
    return 1 if is_numeric and bundle.register is None else 2


def read_bundle(folder: Path) -> Bundle:
    """Read and verify a version's folder.

    Raises:
        BundleError: A file is missing or damaged, or the format is newer than this release.

    >>> read_bundle(Path("models/digits/1")).labels[:3]
    ('0', '1', '2')
    """
    try:
        return from_files(partial(_read_file, folder))
    except (BundleError, ValueError) as error:
        raise BundleError(f"{folder}: {error}") from None


def from_files(read: Callable[[str], bytes]) -> Bundle:
    """Verify and open what `to_files` made. `read` gives a file's bytes by its name."""
    manifest, files = _verified(read)

    def take(name: str) -> bytes:
        if name not in files:
            raise BundleError(f"{MANIFEST} has no SHA-256 for {quote(name)}, or names it twice")
        return files.pop(name)

    weights = _unpack(schema.Weights, take(WEIGHTS), WEIGHTS)
    stored: list[Any] = [*weights.circuits, *weights.local]
    stored += weights.gaussians.centres if weights.gaussians else []
    if len(stored) != len(manifest.circuits):
        raise BundleError(f"{WEIGHTS} and {MANIFEST} disagree on the number of circuits")
    circuits = tuple(
        to_circuit(take(entry.file).decode(errors="replace"), entry.two_qubit_gates, each)
        for entry, each in zip(manifest.circuits, stored, strict=True)
    )
    if any(entry.file != circuit_file(index) for index, entry in enumerate(manifest.circuits)):
        raise BundleError(f"the circuits must be named {circuit_file(0)} and so on, in order")
    baseline = None
    if BASELINE in files:
        baseline = _to_baseline(_unpack(schema.KernelModel, take(BASELINE), BASELINE))
    encoder, listed = None, manifest.register_
    register = None if listed is None else Register(listed.width, tuple(listed.active))
    if ENCODER in files:
        scaling = _unpack(schema.Encoder, take(ENCODER), ENCODER)
        encoder = _to_encoder(scaling, files.pop(ENCODER_CIRCUIT, None), register)
    return Bundle(
        labels=tuple(manifest.labels),
        num_qubits=manifest.qubits,
        default_shots=manifest.default_shots,
        circuits=circuits,
        bias=weights.bias.to(np.float64),
        eigenvalues=tuple(values.to(np.float64) for values in weights.eigenvalues),
        support_circuits=manifest.support_circuits,
        baseline=baseline,
        temperature=weights.temperature,
        settings=manifest.settings,
        measured=manifest.measured,
        parent=manifest.parent,
        attachments=files,
        encoder=encoder,
        register=register,
        task=manifest.task,
        spread=manifest.spread,
        simulator=manifest.simulator,
        order=Order(tuple(manifest.order)),
        class_weights=None
        if weights.class_weights is None
        else weights.class_weights.to(np.float64),
        noisy=None if weights.noisy is None else to_noisy(weights.noisy),
        familiarity=to_familiarity(weights.familiarity),
        noisy_familiarity=to_familiarity(weights.noisy_familiarity),
        gaussians=None if weights.gaussians is None else to_gaussians(weights.gaussians),
    )


def read_manifest(folder: Path) -> schema.Manifest:
    """A version's manifest alone, without a look at its other files."""
    return _read_manifest(_read_file(folder, MANIFEST))


def damage_of(folder: Path) -> str | None:
    """Why a version's files fail their checksums, if they do. It reads no circuit."""
    try:
        _verified(partial(_read_file, folder))
    except BundleError as error:
        return str(error)
    return None


def _verified(read: Callable[[str], bytes]) -> tuple[schema.Manifest, dict[str, bytes]]:
    manifest, files = _read_manifest(read(MANIFEST)), {}
    for name, digest in manifest.sha256.items():
        if not _FILE_NAME.fullmatch(name) or name == MANIFEST:
            raise BundleError(f"{MANIFEST} lists {quote(name)}, which cannot be a bundle's file")
        files[name] = read(name)
        if hashlib.sha256(files[name]).hexdigest() != digest:
            raise BundleError(f"{name} does not match its SHA-256: it is damaged or half copied")
    return manifest, files


def _read_file(folder: Path, name: str) -> bytes:
    try:
        if not (folder / name).is_file():
            raise BundleError(f"{name} is missing")
        return (folder / name).read_bytes()
    except OSError as error:
        raise BundleError(f"{name} cannot be read: {error.strerror}") from None


def _read_manifest(data: bytes) -> schema.Manifest:
    try:
        document = orjson.loads(data.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise BundleError(f"{MANIFEST} is not valid JSON: {error}") from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise BundleError(
            f"the bundle has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}: upgrade eqs-serve"
        )
    return _validate(schema.Manifest, document, MANIFEST)


def _unpack(shape: type[Shape], data: bytes, name: str) -> Shape:
    try:
        document = msgpack.unpackb(data)
    except (ValueError, msgpack.UnpackException) as error:
        raise BundleError(f"{name} is not valid msgpack: {error!r}") from None
    return _validate(shape, document, name)


def _validate(shape: type[Shape], document: Any, name: str) -> Shape:
    try:
        return shape.model_validate(document)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        place = ".".join(str(part)[:40] for part in first["loc"]) or "top level"
        raise BundleError(f"{name}: {place}: {first['msg']}") from None


def _to_baseline(kernel: schema.KernelModel) -> Baseline:
    try:
        states = to_states(kernel)
    except BundleError as error:
        raise BundleError(f"{BASELINE} {error}") from None
    coefficients, bias = kernel.coefficients.to(np.float64), kernel.bias.to(np.float64)
    subsystems = None if kernel.subsystems is None else tuple(map(tuple, kernel.subsystems))
    rest = kernel.temperature, kernel.ties, subsystems, kernel.gamma
    return Baseline(states, coefficients, bias, *rest)


def encoder_files(encoder: FeatureEncoder) -> dict[str, bytes]:
    scaling = schema.Encoder(
        kind=encoder.kind,
        names=None if encoder.names is None else list(encoder.names),
        weights=Array.of(encoder.weights),
        offset=Array.of(encoder.offset),
        constant=float(encoder.constant),
        columns=[schema.Column.model_validate(vars(c), strict=False) for c in encoder.columns or ()]
        or None,
        saturates=encoder.saturates,
        familiarity=stored_familiarity(encoder.familiarity),
    )
    circuit = {} if encoder.qasm is None else {ENCODER_CIRCUIT: encoder.qasm.encode()}
    return {ENCODER: msgpack.packb(scaling.model_dump(exclude_defaults=True)), **circuit}


def _to_encoder(
    scaling: schema.Encoder, circuit: bytes | None, register: Register | None
) -> FeatureEncoder:
    try:
        return FeatureEncoder(
            scaling.kind,
            scaling.weights.to(np.float64),
            scaling.offset.to(np.float64),
            None if circuit is None else circuit.decode(errors="replace"),
            scaling.constant,
            None if scaling.names is None else tuple(scaling.names),
            tuple(map(_to_column, scaling.columns or ())) or None,
            register,
            scaling.saturates,
            to_familiarity(scaling.familiarity),
        )
    except QasmError as error:
        raise error.in_file(ENCODER_CIRCUIT) from None


def _to_column(stored: schema.Column) -> Column:
    categories = None if stored.categories is None else tuple(stored.categories)
    return Column(
        categories, codes=tuple(stored.codes), **stored.model_dump(exclude={"categories", "codes"})
    )
