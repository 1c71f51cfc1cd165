"""Files as people save them."""

import gzip

import numpy as np
import pytest

from tests.qasm.oracles import H, X, assert_reads_as, refusal

TEXT = 'OPENQASM 2.0;\n// café\ninclude "qelib1.inc";\nqreg q[2];\nh q[0]; // é\nx q[1];\n'
WIDE = [f"utf-{bits}-{order}" for bits in (16, 32) for order in ("le", "be")]
SAVED = {
    **{name: TEXT.encode(name) for name in ("utf-8", "cp1252", "mac-roman", *WIDE)},
    **{f"{name} with a mark": f"\ufeff{TEXT}".encode(name) for name in ("utf-8", *WIDE)},
    "shift-jis": TEXT.replace("é", "表").encode("shift-jis"),
    "str with a mark": f"\ufeff{TEXT}",
    "str with a lone surrogate": TEXT.replace("é", "\udce9"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "no last newline": TEXT.rstrip(),
    "ends in a comment": TEXT + "// end",
    "dos end of file": TEXT + "\x1a",
    "no-break spaces": TEXT.replace(" ", "\xa0"),
    "curly quotes": TEXT.replace('"qelib1.inc"', "“qelib1.inc”"),
    "gzip": gzip.compress(TEXT.encode()),
    "gzip of utf-16": gzip.compress(TEXT.encode("utf-16")),
    "bytearray": bytearray(TEXT.encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_reads_alike(form):
    assert_reads_as(SAVED[form], np.kron(X, H))


def test_lines_are_counted_after_decoding():
    assert refusal(gzip.compress(f"{TEXT}x q[2];".encode("utf-16"))).line == 7


@pytest.mark.parametrize("end", [2, 20, -3])
def test_cut_gzip_is_refused(end):
    assert "gzip data is damaged" in refusal(gzip.compress(TEXT.encode())[:end]).reason
