"""The gate: a new version is compared with the one in service before it may replace it."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from eqs_builder.gate.clients import misreading, order_of, reordered
from eqs_builder.gate.trial import Trial
from eqs_builder.training_set import contents_of
from eqs_serve.bundle import Bundle, locate, publish, read_bundle, releases
from eqs_serve.bundle.files import encoder_files
from eqs_serve.bundle.pointers import Origin
from eqs_serve.errors import BundleError, HeldBack
from eqs_serve.sources import Dataset


def release(
    bundle: Bundle,
    models: Path,
    name: str,
    trial: Trial | None,
    origin: Origin | None,
    promote: bool,
    finish: Callable[[Bundle], Bundle] = lambda bundle: bundle,
) -> Path:
    """Publish the next version, with its columns in the order that is in service.

    `finish` is given the bundle as it will be stored, to add the report.

    Raises:
        HeldBack: It is stored, but is clearly worse or would misread its clients' rows.
    """
    reason = None
    if found := _in_service(models / name, (bundle.parent or {}).get("backend")):
        version, serving = found
        if (order := order_of(bundle, serving)) is not None:
            bundle, trial = reordered(bundle, order, serving), trial and trial.reordered(order)
        if trial and trial.points is not None and not _make_the_same_circuits(bundle, serving):
            trial = replace(trial, points=None)
        title = f"version {version}"
        reason = None if promote else misreading(bundle, serving, title)
        if trial and not (promote or reason):
            reason = trial.objection(serving, title, is_adapted=bundle.parent is not None)
    folder = publish(finish(bundle), models, name, held=reason, origin=origin)
    if reason:
        raise HeldBack(folder, reason)
    if promote:
        releases.promote(folder.parent, int(folder.name))
    return folder


def origin_of(data: Dataset) -> Origin:
    """The SHA-256 is that of the data's file or, if it has none, of its samples."""
    name = "(in memory)" if data.path is None else data.path.absolute().name
    if data.path and data.path.is_file():
        with data.path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    else:
        digest = hashlib.sha256()
        for sample in (sample for sample in data.samples if not sample.is_validation):
            digest.update(
                ascii(sample.label).encode() + hashlib.sha256(contents_of(sample)).digest()
            )
    return Origin(name=name.encode(errors="backslashreplace").decode(), sha256=digest.hexdigest())


def _make_the_same_circuits(bundle: Bundle, other: Bundle) -> bool:
    first, second = (
        (each.num_qubits, each.register, encoder and encoder_files(encoder))
        for each in (bundle, other)
        for encoder in [each.encoder and replace(each.encoder, familiarity=None)]
    )
    return first == second


def _in_service(model_folder: Path, backend: str | None) -> tuple[int, Bundle] | None:
    try:
        folder, _, version = locate(model_folder, backend)
        return version, read_bundle(folder)
    except BundleError:  # It is the first, or no other can serve.
        return None
