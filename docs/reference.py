"""Writes cli.md and python-api.md from the code: `python -m docs.reference`."""

import argparse
import ast
import dataclasses
import inspect
import re
import textwrap
from pathlib import Path

import eqs_builder
import eqs_serve
from eqs_serve import cli

NOTICE = "<!-- Written by `python -m docs.reference`. Edit the code, not this page. -->"
INTERNAL = re.compile(r"\b(CompiledModel|Group)\b")  # No user can call what takes or gives these.
SECTION = re.compile(r"(Args|Attributes|Returns|Raises|Yields):")


def table(headings, rows):
    rows = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", "\\|") for c in row) + " |" for row in rows)


def spelled(action):
    choices = "|".join(map(str, action.choices or ()))
    value = action.metavar or choices or action.dest.upper()
    value += "..." * (action.nargs in ("+", "*"))
    if not action.option_strings:
        return f"[{value}]" if action.nargs in ("?", "*") else value
    names = [name for name in action.option_strings if name.startswith("--")]
    return ", ".join(names) + f" {value}" * (action.nargs != 0)


def command(parser, level="##"):
    """argparse's own layout changes with Python's version, so its actions are read instead."""
    actions = [a for a in parser._actions if a.dest != "help" and a.help != argparse.SUPPRESS]
    nested = [action for action in actions if action.nargs == argparse.PARSER]
    needed = [spelled(a) for a in actions if a.required or not a.option_strings]
    yield f"{level} {parser.prog}"
    if about := parser.description:
        yield about[0].upper() + about[1:].removesuffix(".") + "."
    yield " ".join([f"    {parser.prog}", *needed])
    rows = [
        [f"`{spelled(action)}`", (action.help or "") % vars(action)]
        for action in actions
        if action not in nested
    ]
    if rows:
        yield table(["Argument", "Meaning"], rows)
    for action in nested:
        for inner in action.choices.values():
            yield from command(inner, level + "#")


def command_line():
    yield "# Command line"
    yield NOTICE
    yield (
        "`eqs COMMAND --help` prints the same. A command exits with 0 if it succeeded, with 1 "
        "after an error, and with 2 if its arguments could not be understood."
    )
    rows = [[f"[`eqs {name}`](#eqs-{name})", text] for name, text in cli.COMMANDS.items()]
    yield table(["Command", "Use it to"], rows)
    for name, summary in cli.COMMANDS.items():
        parser = argparse.ArgumentParser(f"eqs {name}", description=summary)
        cli.configure(parser, name)
        yield from command(parser)


def prose(thing):
    """A docstring as Markdown: its sections become lists, and its examples code."""
    for part in re.split(r"\n\n+", inspect.getdoc(thing) or ""):
        first, _, rest = part.partition("\n")
        if first.startswith(">>>"):
            yield f"```pycon\n{part}\n```"
        elif section := SECTION.fullmatch(first):
            text, is_list = textwrap.dedent(rest), section[1] not in ("Returns", "Yields")
            entries = re.split(r"\n(?=\S)", text) if is_list else [text]
            yield f"**{section[1].replace('Args', 'Arguments')}**"
            yield "\n".join(listed(" ".join(entry.split()), is_list) for entry in entries)
        elif part:
            yield part


def listed(entry, has_name):
    names, colon, meaning = entry.partition(": ")
    if not (has_name and colon):
        return entry
    return "- " + ", ".join(f"`{name}`" for name in names.split(", ")) + f": {meaning}"


def signature(name, function):
    """As the source spells it, since the text of a live annotation depends on library versions."""
    node = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    node.args.args = [a for a in node.args.args if a.arg not in ("self", "cls")]
    result = "" if node.name == "__init__" else f" -> {ast.unparse(node.returns)}"
    line = f"{name}({ast.unparse(node.args)}){result}".replace("=", " = ")
    unbreakable = re.sub("(?<!,) ", "\0", line)
    return textwrap.fill(
        unbreakable, 100, initial_indent=" " * 4, subsequent_indent=" " * 8
    ).replace("\0", " ")


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("eqs_")


def describe_class(name, kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    if not fields and is_ours(kind.__init__):
        yield signature(name, kind.__init__)
    if issubclass(kind, Exception):
        yield "A kind of " + " and ".join(f"`{base.__name__}`" for base in kind.__bases__) + "."
    yield from prose(kind)
    if rows := [
        [f"`{field.name}`", f"`{field.default!r}`", field.metadata["help"]]
        for field in fields
        if "help" in field.metadata
    ]:
        yield table(["Field", "Default", "Meaning"], rows)
    members = {key: value for base in kind.__mro__[::-1] for key, value in vars(base).items()}
    for key, member in members.items():
        function = inspect.unwrap(getattr(member, "fget", getattr(member, "__func__", member)))
        if (
            key[0] != "_"
            and inspect.isfunction(function)
            and is_ours(function)
            and function.__doc__
            and not INTERNAL.search(str(function.__annotations__))
        ):
            yield f"#### {name}.{key}"
            if not isinstance(member, property):
                yield signature(key, function)
            yield from prose(function)


def python_api():
    yield "# Python API"
    yield NOTICE
    yield (
        "Import these names from the two packages themselves. The examples assume a checkout's "
        "`models` folder, and [labelled circuits](building.md#data-sets) in `DATA`."
    )
    for package in (eqs_serve, eqs_builder):
        yield f"## {package.__name__}"
        yield package.__doc__
        yield " · ".join(f"[`{name}`](#{name.lower()})" for name in package.__all__)
        for name in package.__all__:
            yield f"### {name}"
            if inspect.isclass(thing := getattr(package, name)):
                yield from describe_class(name, thing)
            else:
                yield signature(name, thing)
                yield from prose(thing)


def pages():
    parts = {"cli.md": command_line(), "python-api.md": python_api()}
    return {Path(__file__).with_name(name): "\n\n".join(p) + "\n" for name, p in parts.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
