"""``eqs inspect``"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from eqs_serve.bundle import Bundle, locate, read_bundle
from eqs_serve.bundle.contents import READOUT_KINDS, circuit_file
from eqs_serve.bundle.files import REPORT
from eqs_serve.cli.flags import add_bundle, add_json
from eqs_serve.cli.output import print_json, print_lines, print_table
from eqs_serve.cli.quality import measured_lines, noun_of, print_per_label
from eqs_serve.encoders import Column, FeatureEncoder
from eqs_serve.errors import count, listed, quote
from eqs_serve.task_kinds import kind_of

_MAX_FEATURES, _MAX_WORDS = 40, 8
_OF_STATES = ("largest_bond", "discarded_weight")


def configure(parser: argparse.ArgumentParser) -> None:
    add_bundle(parser)
    add_json(parser)


def describe(path: Path, bundle: Bundle | None = None) -> dict[str, Any]:
    """Verify a bundle, unless it has been read already, and list what it holds."""
    folder, name, version = locate(path)
    bundle = bundle or read_bundle(folder)
    register = bundle.register
    return {
        "path": str(folder),
        "model": name,
        "version": version,
        "qubits": bundle.num_qubits,
        "register": register and {"width": register.width, "active": list(register.active)},
        "task": bundle.task,
        "labels": list(bundle.labels),
        "features": bundle.encoder and bundle.encoder.num_features,
        "feature_names": bundle.encoder and bundle.encoder.names and list(bundle.encoder.names),
        "default_shots": bundle.default_shots,
        "total_shots": bundle.total_shots,
        "readout": bundle.readout,
        "frontier": bundle.measured.get("frontier", []),
        **({"device": bundle.measured["device"]} if "device" in bundle.measured else {}),
        "circuits": [
            {
                "file": circuit_file(index),
                "two_qubit_gates": circuit.two_qubit_gates,
                "cx": int(
                    np.count_nonzero(circuit.read(bundle.num_qubits).operations["num_controls"])
                ),
                "outcomes": circuit.num_terms,
            }
            for index, circuit in enumerate(bundle.circuits)
        ],
        "support_circuits": bundle.support_circuits,
        "kernel_circuits": bundle.kernel_circuits,
        "baseline": bundle.baseline is not None,
        "eigenvalues": {
            label: values.tolist()
            for label, values in zip(bundle.labels, bundle.eigenvalues, strict=True)
        },
        "settings": bundle.settings,
        "measured": bundle.measured,
        "parent": bundle.parent,
        "report": str(folder / REPORT) if REPORT in bundle.attachments else None,
    }


def run(arguments: argparse.Namespace) -> None:
    folder = locate(arguments.bundle)[0]
    bundle = read_bundle(folder)
    about = describe(folder, bundle)
    if arguments.json:
        print_json(about)
        return
    warnings = (f"warning: {warning}" for warning in bundle.measured.get("warnings", ()))
    print_lines(*_overview(about, bundle), *measured_lines(about), *warnings)
    if per_label := bundle.measured.get("per_label"):
        print()
        print_per_label(per_label, noun_of(bundle.encoder))
    leading = [
        (label, " ".join(f"{value:7.2f}" for value in values[:8]))
        for label, values in about["eigenvalues"].items()
        if values
    ]
    circuits = [list(circuit.values()) for circuit in about["circuits"]]
    for rows in (
        _features(bundle.encoder) if bundle.encoder else [],
        [("circuit", "two-qubit gates", "cx", "terms weighed"), *circuits],
        _frontier(about),
        [("label", "leading eigenvalues"), *leading] if leading else [],
        _details(about),
    ):
        if rows:
            print()
            print_table(rows)


def _overview(about: dict[str, Any], bundle: Bundle) -> list[str]:
    target, encoder = bundle.settings.get("target"), bundle.encoder
    does = (
        f"predicts column {quote(target)}: " if target and bundle.kind.is_supervised else "answers "
    )
    if bundle.kind.has_classes:
        does += f"one of {len(bundle.labels):,} labels ({listed(bundle.labels, _MAX_WORDS)})"
    else:
        does += bundle.kind.answer
    given = count(encoder.num_features, "feature") if encoder else "a circuit"
    gates = sum(circuit["two_qubit_gates"] for circuit in about["circuits"])
    return [
        f"{about['model']}, version {about['version']}: {does}, from {given}",
        f"runs {count(len(bundle.circuits), 'circuit')} on "
        f"{bundle.register or count(bundle.num_qubits, 'qubit')} {saving_of(about)}: "
        f"{count(gates, 'two-qubit gate')} in all, "
        f"{bundle.default_shots:,} shots a circuit",
        f"readout: {bundle.readout}. {READOUT_KINDS[bundle.readout]}",
    ]


def saving_of(about: dict[str, Any]) -> str:
    """What follows the number of a model's circuits."""
    if about["kernel_circuits"] == about["support_circuits"]:
        return f"in place of {about['kernel_circuits']:,}"
    return "like its kernel model"


def _frontier(about: dict[str, Any]) -> list[tuple[object, ...]]:
    """What the build expected of the best surrogate at each price."""
    rows: list[tuple[object, ...]] = [
        (
            *(f"{point['total_shots']:,}", f"{point['quality']:.4f}", point["readout"]),
            *(point["circuits"], point["two_qubit_gates"]),
            "this model" if point["total_shots"] == about["total_shots"] else "",
        )
        for point in about["frontier"]
    ]
    return rows and [
        ("total shots", "expected quality", "readout", "circuits", "gates each", ""),
        *rows,
    ]


def _features(encoder: FeatureEncoder) -> list[tuple[str, str]]:
    rows = [("feature", "in training" * bool(encoder.columns))]
    for index in range(min(encoder.num_features, _MAX_FEATURES)):
        name = encoder.names[index] if encoder.names else str(index + 1)
        rows.append((name, _contents(encoder.columns[index]) if encoder.columns else ""))
    rest = encoder.num_features - _MAX_FEATURES
    return rows + [(f"and {rest:,} more", "")] * (rest > 0)


def _contents(column: Column) -> str:
    if not column.is_used:
        return "(not used)"
    words = [word for word in column.categories or () if word]
    values = listed(words, _MAX_WORDS) if words else column.spell_range()
    values += ", or a rare one" * bool(column.unlisted)
    return values + ", or missing" * column.may_be_missing


def _details(about: dict[str, Any]) -> list[tuple[str, object]]:
    """How the model was made. What is left out here, --json has."""
    settings = about["settings"] | {"task": about["task"]}
    kind = kind_of(about["task"])
    # A bundle records all settings, but these do not apply to every model.
    applies = {
        "fidelity": settings.get("preset") == "paper",
        "class_weight": kind.has_classes,
        "layout": kind.has_classes,
        "regressor": kind.has_numbers,
    }
    settings = {name: value for name, value in settings.items() if applies.get(name, True)}
    parts = {
        "": {key: about[key] for key in ("path", "report", "baseline")},
        "setting": settings,
        "parent": about["parent"] or {},
        "training states:": {key: about["measured"].get(key) for key in _OF_STATES},
        "build cost": about["measured"].get("build_cost", {}),
    }
    return [
        (f"{title} {key}".replace("_", " ").strip(), value)
        for title, entries in parts.items()
        for key, value in entries.items()
        if value is not None and not isinstance(value, dict)
    ]
