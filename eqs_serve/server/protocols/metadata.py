"""What each protocol says about the models that are loaded."""

from collections.abc import Iterator, Sequence
from types import UnionType
from typing import Any

from pydantic import ValidationError

from eqs_serve import __version__
from eqs_serve.bundle import Bundle
from eqs_serve.bundle.files import REPORT
from eqs_serve.encoders import Column
from eqs_serve.inference import Model
from eqs_serve.server.loaded import LoadedModel
from eqs_serve.server.protocols import schemas
from eqs_serve.server.protocols.tensors import outputs_of
from eqs_serve.server.registry import Registry
from eqs_serve.server.telemetry.counters import CounterTable
from eqs_serve.server.telemetry.metrics import throughputs

_PLATFORM = "eqs_bundle"
_QUALITY = ("r2", "kernel_r2", "rbf_r2", "rmse", "false_alarms")


def describe(
    versions: Sequence[LoadedModel], registry: Registry, table: CounterTable
) -> list[schemas.ModelDescription]:
    counters = {(name, version): rows for name, version, rows in table.versions()}
    return [
        schemas.ModelDescription(
            name=model.name,
            version=model.version,
            versions=(listing := registry.listing(model.name)).versions,
            pinned=listing.pinned,
            aliases=listing.aliases,
            qubits=model.num_qubits,
            declared_qubits=model.register.width if model.register else model.num_qubits,
            active_qubits=list(model.register.active) if model.register else None,
            features=_features(model.bundle),
            task=model.bundle.task,
            labels=list(model.labels),
            quality={
                name: figure
                for name in _QUALITY
                if (figure := _entry(model.bundle.measured, name, float | int)) is not None
            },
            accuracy=_accuracy(model.bundle),
            agreement=_entry(model.bundle.measured, "agreement", float | int),
            verified=_entry(model.bundle.measured, "verified", str),
            warnings=[*map(str, _entry(model.bundle.measured, "warnings", list) or ())],
            measured_on=_entry(model.bundle.measured, "on", str),
            has_report=REPORT in model.bundle.attachments,
            readout=model.bundle.readout,
            default_shots=model.bundle.default_shots,
            max_batch=model.limits.max_batch,
            max_bytes=model.limits.max_bytes,
            device=model.device.name if model.device else None,
            methods=list(loaded.score_seconds),
            circuits=len(model.bundle.circuits),
            kernel_circuits=model.bundle.kernel_circuits,
            total_shots=len(model.bundle.circuits) * model.bundle.default_shots,
            kernel_total_shots=model.bundle.kernel_circuits * model.bundle.default_shots,
            simulator_throughput=throughputs(counters[model.name, model.version]),
            kernel_throughput_is_estimate=model.bundle.baseline is None,
        )
        for loaded, model in ((loaded, loaded.model) for loaded in versions)
    ]


def server() -> schemas.ServerMetadata:
    """Of the repository extension there is only the index, so it is not among them."""
    extensions = ["binary_tensor_data", "model_configuration", "parameters"]
    return schemas.ServerMetadata(name="eqs-serve", version=__version__, extensions=extensions)


def tensors(model: Model, registry: Registry) -> schemas.ModelMetadata:
    features = _features(model.bundle)
    return schemas.ModelMetadata(
        name=model.name,
        versions=[str(version) for version in registry.listing(model.name).versions],
        platform=_PLATFORM,
        inputs=_inputs(model),
        outputs=_outputs(model),
        labels=list(model.labels),
        feature_names=features.names if features else None,
    )


def config(model: Model) -> schemas.ModelConfig:
    """A `max_batch_size` of 0 tells Triton's clients that each shape is given in full."""

    def fields(tensor: schemas.TensorMetadata) -> dict[str, Any]:
        data_type = "TYPE_" + tensor.datatype.replace("BYTES", "STRING")
        return {"name": tensor.name, "data_type": data_type, "dims": tensor.shape}

    inputs = _inputs(model)
    return schemas.ModelConfig(
        name=model.name,
        platform=_PLATFORM,
        backend=_PLATFORM,
        max_batch_size=0,
        input=[schemas.InputConfig(**fields(each), optional=len(inputs) > 1) for each in inputs],
        output=[schemas.TensorConfig(**fields(each)) for each in _outputs(model)],
    )


def _inputs(model: Model) -> list[schemas.TensorMetadata]:
    tensor = schemas.TensorMetadata
    inputs = [tensor(name="qasm", datatype="BYTES", shape=[-1])]
    if features := _features(model.bundle):
        has_words = any(column.kind in ("category", "date") for column in features.columns or ())
        datatype = "BYTES" if has_words else "FP64"
        inputs.insert(0, tensor(name="features", datatype=datatype, shape=[-1, features.count]))
    return inputs


def _outputs(model: Model) -> list[schemas.TensorMetadata]:
    return [
        schemas.TensorMetadata(name=name, datatype=datatype, shape=[-1, *shape])
        for name, (datatype, shape) in outputs_of(model).items()
    ]


def index(registry: Registry) -> Iterator[schemas.IndexEntry]:
    for name, listing in registry.listings.items():
        for version in sorted({*listing.versions, *listing.refused}):
            entry = schemas.IndexEntry(name=name, version=str(version), state="READY", reason="")
            if entry.version not in listing.by_version:
                entry.state = "UNAVAILABLE"
                entry.reason = listing.refused.get(version, "loads when a request names it")
            yield entry


def _features(bundle: Bundle) -> schemas.Features | None:
    if (encoder := bundle.encoder) is None:
        return None
    names = encoder.names or [str(index + 1) for index in range(len(encoder.columns or ()))]
    return schemas.Features(
        count=encoder.num_features,
        names=None if encoder.names is None else list(encoder.names),
        encoder=encoder.kind,
        target=_entry(bundle.settings, "target", str),
        columns=[*map(_column, names, encoder.columns)] if encoder.columns else None,
        table=_entry(bundle.settings, "table", dict),
    )


def _column(name: str, column: Column) -> schemas.Column:
    is_number = column.is_used and column.categories is None
    categories = column.categories if column.is_used else None
    return schemas.Column(
        name=name,
        kind=column.kind if column.is_used else None,
        categories=list(filter(None, categories)) if categories else None,  # "" is for missing
        range=(column.low, column.high) if is_number else None,
        typical=column.typical if column.is_used else None,
        used=column.is_used,
    )


def _accuracy(bundle: Bundle) -> schemas.Accuracy | None:
    """A manifest that names no kind is from a release that measured only balanced accuracy."""
    if "imported" in bundle.settings and not bundle.parent:
        return None  # An import sees no true labels, whatever that release called its figures.
    measured = bundle.measured
    figures = {name: measured.get(f"{name}_accuracy") for name in ("kernel", "constant", "rbf")}
    try:
        return schemas.Accuracy(
            kind=measured.get("accuracy_kind", "balanced"),
            on=measured.get("on"),
            samples=measured.get("samples"),
            surrogate=measured["accuracy"],
            **figures,
        )
    except (KeyError, ValidationError):
        return None


def _entry(record: dict[str, Any], key: str, kind: type | UnionType) -> Any:
    """Loading a bundle does not check what its manifest says of the build."""
    return value if isinstance(value := record.get(key), kind) else None
