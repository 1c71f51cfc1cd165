"""The quick route for JSON that starts with a circuit, against the standard library's parser."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eqs_serve.server.protocols import leading_text


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.text('an\\"/\n\r\t', max_size=200), st.sampled_from([{}, {"shots": 5, "seed": None}]))
def test_a_text_with_escapes_is_the_one_that_was_sent(text, options):
    for offset in (0, 1, 62, 63):  # Escapes must also straddle the blocks.
        sent = {"qasm": "x" * offset + text, **options}
        found = leading_text.parse(json.dumps(sent).encode())
        assert found == {**sent, "qasm": sent["qasm"].encode()}


def test_any_change_of_a_byte_gives_the_right_document_or_none():
    whole = b'{ "qasm" : "' + b'include \\"a\\/b\\";\\r\\n' * 5 + b'", "shots": 7}'
    taken = 0
    for place in range(len(whole) + 1):
        changed = [whole[:place] + bytes([byte]) + whole[place:] for byte in b'"\\\n\0\x7f\xe9u}, ']
        for body in [*changed, whole[:place], whole[:place] + whole[place + 1 :]]:
            if (found := leading_text.parse(body)) is not None:
                assert found | {"qasm": found["qasm"].decode()} == json.loads(body)
                taken += 1
    assert taken > 300


@pytest.mark.parametrize(
    "body",
    [
        '{"qasm": "a", "qasm": "b"}',
        '{"qasm": "a", "q\\u0061sm": "b"}',
        '{"qasm": "\\u03c0"}',
        '{"qasm": "π"}',
        '{"qasm": ["a"]}',
    ],
)
def test_other_documents_are_left_to_the_full_parser(body):
    assert leading_text.parse(body.encode()) is None
