"""The quick route for JSON that starts with a circuit must agree with the standard library."""

import json

from eqs_serve.server.protocols import leading_text
from tests.fuzz import texts

SEEDS = [
    json.dumps({"qasm": text, **options}).encode()
    for text in ['\n"\\' * 70, *(seed.decode() for seed in texts.SEEDS if seed.isascii())]
    for options in ({}, {"shots": 7})
]


def check(body):
    """Whether the quick route took it."""
    if (found := leading_text.parse(body)) is not None:
        whole = json.loads(body)
        assert (found["qasm"].decode(), found.keys()) == (whole["qasm"], whole.keys())
    return found is not None
