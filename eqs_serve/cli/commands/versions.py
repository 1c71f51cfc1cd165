"""``eqs versions``"""

import argparse
from pathlib import Path
from typing import Any

from eqs_serve.bundle.files import damage_of, read_manifest
from eqs_serve.bundle.pointers import Pointers, folders_of, in_service, read_pointers
from eqs_serve.cli.flags import add_json, add_model, model_from
from eqs_serve.cli.output import print_json, print_lines, print_table
from eqs_serve.cli.quality import MEASURE_TITLES
from eqs_serve.inference.tasks.classification import measure_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    model = model_from(arguments)
    folders, pointers = folders_of(model), read_pointers(model)
    serving = set(in_service(folders, pointers).values())
    versions = [_describe(*each, pointers, serving) for each in folders.items()]
    if arguments.json:
        print_json({"model": model.name, "pinned": pointers.pinned, "versions": versions})
        return
    head = ("version", "state", "quality", "total shots", "parent", "data", "sha256")
    print_table([head, *(_cells(about, pointers.pinned) for about in versions)])
    reasons = [f"{v['version']} is {v['state']}: {v['reason']}" for v in versions if v["reason"]]
    print_lines(*(["", *reasons] if reasons else []))


def _describe(version: int, folder: Path, pointers: Pointers, serving: set[int]) -> dict[str, Any]:
    record, damage = pointers.record, damage_of(folder)
    if damage:
        state, reason = "damaged", damage
    elif version in serving:
        state, reason = "in service", None
    elif reason := record.held.get(version):
        state = "held back"
    else:
        state = "has served" if any(version in each for each in record.served) else "stored"
    about = {
        "version": version,
        "state": state,
        "reason": reason,
        "aliases": [alias for alias, named in pointers.aliases.items() if named == version],
        "data": record.data[version].model_dump() if version in record.data else None,
    } | dict.fromkeys(["measure", "quality", "on", "total_shots", "parent", "backend"])
    if damage:
        return about
    manifest = read_manifest(folder)
    measured, parent = manifest.measured, manifest.parent or {}
    key = next((key for key in ("accuracy", "r2", "agreement") if key in measured), "")
    return about | {
        "measure": measure_of(measured) if key == "accuracy" else key or None,
        "quality": measured.get(key),
        "on": measured.get("on"),
        "total_shots": manifest.default_shots * len(manifest.circuits),
        "parent": parent.get("version"),
        "backend": parent.get("backend"),
    }


def _cells(about: dict[str, Any], pinned: int | None) -> list[object]:
    marks = [about["state"], *(f"@{alias}" for alias in about["aliases"])]
    marks += [f"for {about['backend']}"] if about["backend"] else []
    marks += ["pinned"] if about["version"] == pinned else []
    quality, data = "-", about["data"] or {"name": "-", "sha256": "-"}
    if about["quality"] is not None:
        quality = f"{about['on']} {MEASURE_TITLES[about['measure']]} {about['quality']:.4f}"
    shots = f"{about['total_shots']:,}" if about["total_shots"] else "-"
    parent, name, digest = about["parent"] or "-", data["name"], data["sha256"][:12]
    return [about["version"], ", ".join(marks), quality, shots, parent, name, digest]
