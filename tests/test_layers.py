"""Imports run one way."""

import ast
import subprocess
import sys

import pytest

from tests.conftest import ROOT

# Each package's parts, lowest first. A part may import only those before it.
ORDERS = {
    "eqs_serve": "cancellation scrubbing errors disk settings limits task_kinds jit qasm engine"
    " familiarity encoders bundle sources inference client batch server loadtest cli",
    "eqs_serve.jit": "compiler cache process",
    "eqs_serve.qasm": "source circuit gate_table matrices register workspace general scanner reader"
    " variants template placing writer",
    "eqs_serve.engine": "streams contract multinomial dense mps terms gaussians noisy qulacs_route",
    "eqs_serve.engine.mps": "states densities factoring fusion chain gates simulator cost lanes"
    " overlaps sampling staircase order ordering engine",
    "eqs_serve.engine.noisy": "circuit blocks density trajectories listing",
    "eqs_serve.bundle": "schema circuits contents arrays files store pointers releases",
    "eqs_serve.sources": "samples text headings files tables reader reading",
    "eqs_serve.inference": "prediction readouts shots race precision tasks counts bit_order"
    " backends baseline checksums groups export model curves chance comparison",
    "eqs_serve.client": "connection remote client",
    "eqs_serve.server": "errors settings access telemetry allocator request costs loaded folder"
    " registry call open_calls scheduling service protocols http grpc process",
    "eqs_serve.cli": "output overwriting quality flags datasets answers commands",
    "eqs_builder": "arrays extremes standardizing runtime circuits tasks settings states"
    " holdout training_set neighbours svm measuring context kernels ansatz noise search paper"
    " report features gate compiled assessment familiarity building adapting scikit studies digits",
    "eqs_builder.ansatz.local": "spins surrogate dense wide typical",
    "eqs_builder.search": "made_up weights tuning regret assistant judge on_chip policy",
}


def place_of(name):
    path = (ROOT / "builder" if name.startswith("eqs_builder") else ROOT).joinpath(*name.split("."))
    return path if path.is_dir() else path.with_suffix(".py")


def imports_of(name):
    """Each dotted name that a module, or any module of a package, imports."""
    place = place_of(name)
    for path in place.rglob("*.py") if place.is_dir() else [place]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def parts_used(name, package):
    inside = (used for used in imports_of(name) if used.startswith(f"{package}."))
    return {used.removeprefix(f"{package}.").partition(".")[0] for used in inside}


@pytest.mark.parametrize("package", ORDERS)
def test_each_part_uses_only_those_below_it(package):
    order = ORDERS[package].split()
    files = place_of(package).rglob("[!_]*.py")
    assert {file.relative_to(place_of(package)).parts[0].removesuffix(".py") for file in files} == {
        *order
    }
    for height, part in enumerate(order):
        assert not parts_used(f"{package}.{part}", package) & {*order[height + 1 :]}, part


def test_only_the_command_line_joins_the_builder_and_the_server():
    assert not parts_used("eqs_builder", "eqs_serve") & {"server", "loadtest", "cli"}
    for part in ORDERS["eqs_serve"].split()[:-1]:
        assert not any(name.startswith("eqs_builder") for name in imports_of(f"eqs_serve.{part}"))


@pytest.mark.parametrize("part", ["bundle", "sources", "inference", "batch", "server", "cli"])
def test_serving_knows_engines_only_by_their_contract(part):
    assert not parts_used(f"eqs_serve.{part}", "eqs_serve.engine") & {
        "dense",
        "mps",
        "qulacs_route",
    }


@pytest.mark.parametrize("part", ["service", "scheduling", "registry", "call", "open_calls"])
def test_the_service_knows_no_transport(part):
    libraries = {name.partition(".")[0] for name in imports_of(f"eqs_serve.server.{part}")}
    assert not libraries & {"fastapi", "starlette", "uvicorn", "httptools", "grpc"}


def test_serving_loads_neither_the_builder_nor_scikit_learn():
    code = "import sys, eqs_serve.cli.commands.serve; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "eqs_serve.server" in loaded.stdout.split()
    assert not {"eqs_builder", "sklearn", "matplotlib", "grpc"} & set(loaded.stdout.split())
