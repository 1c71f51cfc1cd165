"""Every public function and class says what it takes, and shows an example."""

import dataclasses
import inspect
import re

import pytest

from tests.released import surface


def public_callables():
    found = {}
    for place in surface.documented():
        if "." in place.partition(":")[2]:  # a member, which its class shows
            continue
        value = surface.named(place)
        is_contract = inspect.isclass(value) and (
            issubclass(value, BaseException) or getattr(value, "_is_protocol", False)
        )
        if (inspect.isfunction(value) or inspect.isclass(value)) and not is_contract:
            found[place] = value
    return found


@pytest.mark.parametrize("name", PUBLIC := public_callables())
def test_a_public_name_documents_its_arguments_and_shows_an_example(name):
    value = PUBLIC[name]
    text = inspect.getdoc(value) or ""
    assert ">>> " in text
    arguments = list(inspect.signature(value).parameters)
    if dataclasses.is_dataclass(value):  # A setting's declaration holds its help.
        helped = {field.name for field in dataclasses.fields(value) if "help" in field.metadata}
        arguments = [argument for argument in arguments if argument not in helped]
    if len(arguments) > 1:
        assert [a for a in arguments if not re.search(rf"\b{a}\b", text)] == []
