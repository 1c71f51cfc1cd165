import argparse

from eqs_serve.bundle.pointers import read_pointers
from eqs_serve.bundle.releases import set_alias
from eqs_serve.cli.flags import add_model, model_from
from eqs_serve.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument(
        "alias", nargs="?", metavar="ALIAS", help="such as stable; leave out to list them"
    )
    target = parser.add_mutually_exclusive_group()
    target.add_argument("version", nargs="?", type=int, metavar="VERSION", help="what it names")
    target.add_argument("--remove", action="store_true", help="remove the alias")


def run(arguments: argparse.Namespace) -> None:
    folder = model_from(arguments)
    if (arguments.alias is not None) != (arguments.version is not None or arguments.remove):
        raise InputError("give an alias with a version or with --remove, or neither to list them")
    if arguments.alias is not None:
        set_alias(folder, arguments.alias, arguments.version)
    aliases = read_pointers(folder).aliases
    lines = [f"{alias} -> {version}" for alias, version in aliases.items()]
    print("\n".join(lines) or f"{arguments.name} has no aliases")
