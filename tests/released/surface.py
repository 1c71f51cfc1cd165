"""What programs can rely on: the manual's names and signatures, flags, routes and metrics.

At a release, ``python -m tests.released.surface > tests/released/<commit>/surface.json``.
"""

import argparse
import contextlib
import importlib
import inspect
import json
import operator
import re
from unittest import mock

from eqs_serve import cli
from tests.conftest import ROOT
from tests.server.harness import Server


def parameters(function):
    """Each as [name, kind, default], where only a plain default is spelled out."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | float | int | None) else "optional"

    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # a property, or an exception with the built-in constructor
        return []
    return [[p.name, p.kind.name, default(p.default)] for p in found]


def named(place):
    module, _, name = place.partition(":")
    return operator.attrgetter(name)(importlib.import_module(module))


def documented():
    """The parameters of each name in the reference, and of the few that only other pages show."""
    places = [f"eqs_serve.server:{name}" for name in ("ServerSettings", "create_app", "serve")]
    places.append("eqs_serve.inference:open_backend")
    reference = (ROOT / "docs/python-api.md").read_text(encoding="utf-8")
    for level, name in re.findall(r"^(##+) (\S+)$", reference, re.MULTILINE):
        if level == "##":
            module = name
        else:
            places.append(f"{module}:{name}")
    return {place: parameters(named(place)) for place in places}


def flags():
    """For each command, each flag or positional argument, with its default and its choices."""
    found = {}

    def collect(parser, command):
        for index, action in enumerate(parser._actions):
            if isinstance(action, argparse._SubParsersAction):
                for name, inner in action.choices.items():
                    collect(inner, f"{command} {name}")
                continue
            place = sum(not earlier.option_strings for earlier in parser._actions[:index])
            for flag in action.option_strings or [f"<{place + 1}>"]:
                found[f"{command} {flag}"] = {
                    "default": str(action.default),
                    "required": action.required,
                    "choices": sorted(map(str, action.choices or ())),
                }

    def stop(parser, _):
        collect(parser, "eqs")
        raise SystemExit

    for name in cli.COMMANDS:
        with (
            mock.patch.object(argparse.ArgumentParser, "parse_args", stop),
            contextlib.suppress(SystemExit),
        ):
            cli.main([name])
    return found


def served():
    with Server(ROOT / "models") as server:
        server.post("/predict", content=(ROOT / "models/digit-0.qasm").read_bytes())
        paths = server.get("/openapi.json").json()["paths"]
        lines = server.get("/metrics").text.splitlines()
    types = (line.removeprefix("# TYPE ") for line in lines if line.startswith("# TYPE eqs_"))
    return {
        "routes": sorted(f"{verb.upper()} {path}" for path in paths for verb in paths[path]),
        "metrics": sorted(types),
    }


if __name__ == "__main__":
    parts = {"names": documented(), "flags": flags()}
    parts |= {name: dict.fromkeys(items) for name, items in served().items()}
    blocks = [
        f'"{name}": {{\n' + ",\n".join(json.dumps({k: v})[1:-1] for k, v in part.items()) + "\n}"
        for name, part in parts.items()
    ]
    print("{\n" + ",\n".join(blocks) + "\n}")
