"""Adapting a published model to new data, as its next version."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from eqs_builder.adapting.coverage import check_breadth, check_categories
from eqs_builder.adapting.learning import known_samples, learn_from
from eqs_builder.context import open_context
from eqs_builder.familiarity import with_familiarity
from eqs_builder.gate import origin_of
from eqs_builder.holdout import Holdout
from eqs_builder.runtime.workers import Workers
from eqs_builder.settings import BuildSettings
from eqs_builder.tasks import task_for
from eqs_serve.bundle import Bundle, locate, read_bundle
from eqs_serve.bundle.files import MANIFEST
from eqs_serve.bundle.pointers import read_pointers
from eqs_serve.errors import BundleError, InputError
from eqs_serve.inference import DeviceSettings, open_backend
from eqs_serve.inference.backends.names import device_name
from eqs_serve.inference.backends.noisy import NoiseModel
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.sources import Dataset
from eqs_serve.sources.reading import read_for_model

_DEVICE_SHOTS = 1024  # at least, unless told: noise narrows the margins that the default was for


def adapt(
    bundle: str | os.PathLike[str],
    data: Dataset | str | os.PathLike[str] | Callable[[Bundle], Dataset],
    *,
    gates: bool,
    seed: int = 0,
    jobs: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    show_progress: bool = False,
    backend: Any = "tuned",
    shots: int | Literal["auto"] | None = None,
    class_weight: str | None = None,
    group: str | None = None,
    time: str | None = None,
    validation: str | os.PathLike[str] | None = None,
    promote: bool = False,
    noise: Any = None,
) -> Path:
    """Fit a published model to new data, and publish the result as its next version.

    It stays near its parent where the data says nothing. The eigenvalues and the kernel baseline
    stay the parent's. A novelty model is fitted to that baseline's scores or, without one, to its
    own, and its threshold is set anew.

    Args:
        bundle: The parent, as `load_bundle` takes it.
        data: Samples of all of the model's labels, their path, or a function that reads them for
            the parent.
        gates: Whether to tune the gates too, and not only refit the weights.
        seed: The same seed gives the same bundle.
        jobs: The number of threads. By default, one a core.
        limits: The bounds on each input.
        show_progress: Whether to write progress to standard error.
        backend: If it is a device, the weights are fitted to its counts, and so make up for its
            noise. The new version is then the default on that device alone.
        shots: The new version's default shots, and those of each circuit that it runs on a device.
            By default it keeps the parent's, and ``auto`` chooses anew.
        class_weight: As in `BuildSettings`. By default, the parent's.
        group, time, validation: As in `BuildSettings`. By default, the parent's group and time.
        promote: As in `BuildSettings`.
        noise: A device whose recorded errors to simulate, and to fit to as if it had run.

    Returns:
        The new version's folder.

    Raises:
        BundleError: If the bundle cannot be adapted.
        InputError: If the data does not suit it.
        HeldBack: If the version was stored, and is not in service.

    >>> adapt("models/mine", "DATA", gates=False).parent.name
    'mine'
    """
    opened = open_backend(backend, DeviceSettings(ignore_noise=True), noise=noise)
    device = None if isinstance(opened, str) else opened
    folder, name, version = locate(bundle, device_name(opened))
    parent = read_bundle(folder)
    BuildSettings(task=parent.task, class_weight=class_weight or "none")  # It may not apply.
    # A bundle that records no weighting dates from when all were balanced.
    class_weight = class_weight or parent.settings.get("class_weight", "balanced")
    if folder.absolute().name != str(version):
        raise BundleError(f"{folder} is not a numbered version: move it to <models>/<name>/1 first")
    models = Path(os.path.normpath(folder / "../.."))
    read_pointers(models / name)  # If they are damaged, say so before the work.
    if parent.settings.get("kernel") == "projected":
        raise BundleError(
            f"{folder} is the exact form of an SVM on a projected kernel, and has nothing to "
            "adapt: build it again from the new data"
        )
    if parent.trained_on:
        raise BundleError(
            f"{folder} was measured on {parent.trained_on}, and adapting simulates: build it "
            "again with --backend, which measures only the inputs that are new"
        )
    if gates and device:
        raise InputError("gates cannot be tuned on a device: tune first, then refit on it")
    default_shots = parent.default_shots if shots is None else None if shots == "auto" else shots
    budget = parent.settings.get("budget")
    if budget and (default_shots or 0) * len(parent.circuits) > budget:
        budget = None  # The shots that were asked for take its place.
    settings = BuildSettings(
        seed=seed,
        shots=default_shots,
        budget=budget,
        task=parent.task,
        simulator=parent.simulator,
        readout_error=parent.settings.get("readout_error"),
    )
    if not isinstance(shots, int):
        shots = max(parent.default_shots, _DEVICE_SHOTS if device else 1)
    holdout = Holdout(group, time, None if validation is None else os.fspath(validation))
    holdout = holdout.or_that_of(parent.settings)
    if callable(data):
        data = data(parent)
    elif not isinstance(data, Dataset):
        data = read_for_model(data, parent, limits, keep=holdout.keep)
    data = data.on_qubits(parent.num_qubits, parent.register)
    data = holdout.applied(data, partial(read_for_model, bundle=parent, limits=limits, part="test"))
    origin = origin_of(data)
    check_categories(data, known_samples(parent))
    if device:
        check_breadth(data)
    lineage = {
        "version": version,
        "manifest_sha256": hashlib.sha256((folder / MANIFEST).read_bytes()).hexdigest(),
        "step": "tune" if gates else "refit",
        "seed": seed,
    } | ({"backend": device.name, "shots": shots} if device else {})
    if isinstance(device, NoiseModel) or (
        device and device.is_simulator and not device.is_noiseless
    ):
        lineage["noise_model"] = True
    recorded = parent.settings | {"class_weight": class_weight, "budget": budget} | holdout.recorded
    chip = recorded.pop("device", None)
    parent = parent.for_noise() if device else parent
    parent = replace(parent, parent=lineage, settings=recorded, noisy=None)
    parent = replace(parent, familiarity=None, noisy_familiarity=None)  # They are fitted anew.
    with Workers(jobs, show_progress) as workers:
        task = task_for(
            [sample.label for sample in data.samples],
            recorded | {"task": parent.task, "epsilon": None},
            parent,
        )
        context = open_context(data, settings, workers, limits, task=task, order=parent.order)
        child = learn_from(context, parent, f"version {version}", gates, device, shots)
        noisy = device.device if isinstance(device, NoiseModel) else device
        child = replace(child, bundle=with_familiarity(context, child.bundle, noisy))
    if chip and not device:
        child.bundle.measured["warnings"].append(
            f"version {version} was built for {chip}, and this one is fitted to no noise: for that "
            f"chip, run eqs refit --noise {chip} on it"
        )
    return replace(child, origin=origin).release(models, name, promote)
