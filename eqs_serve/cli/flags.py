"""Flags that several subcommands share."""

import argparse
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from eqs_serve.bundle.store import find_model
from eqs_serve.errors import InputError
from eqs_serve.inference import DeviceSettings, Options, open_backend
from eqs_serve.inference.backends.names import BACKEND_NAMES, NOISE, Opened
from eqs_serve.settings import flag_of

Settings = TypeVar("Settings")
_METAVARS = {int: "N", float: "X"}
NAMED = {"group": "COLUMN", "time": "COLUMN", "validation": "DATA", "measurements": "DIR"}


def add_settings(
    parser: argparse.ArgumentParser, settings: Any, title: str, but: tuple[str, ...] = ()
) -> Any:
    """Add a flag for each field of a dataclass declared with `setting`. Returns their group."""
    group = parser.add_argument_group(title)
    for field in (field for field in fields(settings) if field.name not in but):
        about, default, kind = field.metadata, field.default, field.metadata["kind"]
        text, flag = about["help"].replace("%", "%%"), flag_of(field.name)
        how = {
            "type": str if kind is object else kind,
            "choices": about["choices"],
            "metavar": _METAVARS.get(kind) or NAMED.get(field.name),
        }
        if about["word"]:
            how |= {"type": partial(number_or_word, kind), "metavar": f"N|{about['word']}"}
        if kind is bool:
            how = {"action": argparse.BooleanOptionalAction}
            text += f" (default: {'on' if default else 'off'})"
        elif kind is tuple:
            how, default = {"action": "append"}, []
        elif default is not None:
            text += f" (default: {default})"
        group.add_argument(flag, dest=field.name, default=default, help=text, **how)
    return group


def number_or_word(kind: type, text: str) -> Any:
    """The settings then refuse any word but their own."""
    try:
        return kind(text)
    except ValueError:
        return text.lower()


def settings_from(arguments: argparse.Namespace, settings: type[Settings]) -> Settings:
    declared: Any = settings
    return settings(**{f.name: getattr(arguments, f.name) for f in fields(declared)})


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print only one JSON object")


def add_model(parser: argparse.ArgumentParser, name: str = "name", **how: Any) -> None:
    parser.add_argument(name, metavar="MODEL", help="the model's name", **how)
    about = "the folder of models (default: models)"
    parser.add_argument("--models", type=Path, default=Path("models"), metavar="DIR", help=about)


def model_from(arguments: argparse.Namespace) -> Path:
    """The folder of the model that is named, or that is given in place of its name."""
    given = Path(arguments.name)
    return find_model(given.parent if len(given.parts) > 1 else arguments.models, given.name)


def add_bundle(parser: argparse.ArgumentParser, name: str = "bundle") -> None:
    about = "models/NAME for the version in service, models/NAME/VERSION, or models/NAME@ALIAS"
    parser.add_argument(name, type=Path, metavar=name.upper(), help=about)


def add_jobs(parser: Any, workers: str = "threads") -> None:
    parser.add_argument("--jobs", type=int, metavar="J", help=f"{workers} (default: one a core)")


def jobs_from(arguments: argparse.Namespace) -> int | None:
    jobs: int | None = arguments.jobs
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}")
    return jobs


def add_backend(parser: argparse.ArgumentParser) -> None:
    about = f"where circuits run: {BACKEND_NAMES} (default: tuned)"
    parser.add_argument("--backend", default="tuned", help=about)
    add_settings(parser, DeviceSettings, "on a device")


def add_noise(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--noise", metavar="NAME", help=NOISE)


def add_shots(parser: argparse.ArgumentParser) -> None:
    about = "shots a circuit; 0 for exact probabilities (default: the bundle's)"
    parser.add_argument("--shots", type=int, metavar="N", help=about)
    parser.add_argument("--seed", type=int, metavar="S", help="make the shots repeatable")
    about = "stop drawing shots once the winner is this certain, such as 0.99"
    parser.add_argument("--confidence", type=float, metavar="P", help=about)
    about = "draw shots until a value's standard error is this small; --shots is then the most"
    parser.add_argument("--standard-error", type=float, metavar="E", help=about)


def add_inlier(parser: argparse.ArgumentParser) -> None:
    about = "for a novelty model: the label of the normal samples"
    parser.add_argument("--inlier", metavar="LABEL", help=about)


def options_from(arguments: argparse.Namespace, method: str = "surrogate") -> Options:
    stopping = arguments.confidence, arguments.standard_error
    return Options(arguments.shots, arguments.seed, method, *stopping)


def backend_from(arguments: argparse.Namespace, **changes: Any) -> Opened:
    settings = replace(settings_from(arguments, DeviceSettings), **changes)
    return open_backend(arguments.backend, settings, noise=getattr(arguments, "noise", None))
