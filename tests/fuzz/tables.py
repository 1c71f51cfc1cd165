"""Small tables in the formats that we parse ourselves, and what must hold for any such file."""

import io
import json
import re
from contextlib import suppress

import numpy as np
from sklearn.datasets import load_svmlight_file

from eqs_serve import InputError
from eqs_serve.encoders import fit_columns
from eqs_serve.encoders.columns import is_missing
from eqs_serve.encoders.dates import Moment, days_of
from eqs_serve.sources.samples import Findings
from eqs_serve.sources.tables.formats.contract import Source
from eqs_serve.sources.tables.rows import model_rows
from eqs_serve.sources.tables.schema import Schema, TableFormat
from eqs_serve.sources.tables.training import read_training

_ATTRIBUTES = (
    b"@attribute 'a b' real\n@ATTRIBUTE c {u,'v, w',\n\"x\\\"\"}\n@attribute class {y,n}\n"
)
SEEDS = {
    "arff": [
        b"% note\n@relation r\n"
        + _ATTRIBUTES
        + b"@data\n1.5,u,y\n?,'v, w',n % end\n-2e3,?,y,{2}\n",
        b"@relation 'r s'\r\n" + _ATTRIBUTES + b"@DATA\r\n{0 3, 2 n}\r\n{1 'v, w'}, {5}\r\n{}\r\n",
        b"@attribute s string\n@attribute d date 'yyyy'\n@attribute k real\n@data\n'a\\n' 2001 1\n",
    ],
    "libsvm": [
        b"+1 1:0.5 3:-2e-3\n-1 2:7 # note\n-1\n",
        b"# made by a script\n2 qid:4 0:1 5:.25\r\n1.0 qid:4 1:3\r\n",
    ],
    "delimited": [
        b'x,colour,kind\n1.5,red,a\nNA,"dark, blue",b\n3,?,a\n',
        b"w,h,kind\n,cm,\n1 kg,2,a\n2.5 kg,3,b\n3kg,4,A\nTotal,9,\n",
        b"A11,6,1\nA12,48,2\nA11,,1\n",
        b"sep=;\nTitle;;\n\n;x;kind\n0;1.234,5;a\n1;(2,5%);b\n# end\n",
        b"a  b  c\nlow  TRUE  '1'\nhigh  FALSE  '-1'\n",
        b"0\t1\t2\n$1,200\t7\t1.0\n$3.5\t-\t2\n",
    ],
}
_TOKEN = re.compile(rb"\w+|.", re.DOTALL)
_PIECES = [
    *(bytes([mark]) for mark in b",;:|{}'\"%#@\\?.+-_ \t\r\n\0\xff"),
    *b"NA nan inf null None true 0 1 007 1e999 1,234 99 999999 qid: last".split(),
    b"9" * 20,
    *b"@data @attribute @relation numeric string relational class".split(),
    *(text.encode() for text in ("²", "٣", "\ufeff", "\u200b", "\x85", "e\u0301")),
]
_KEYS = ("X", "y", "x", "data", "labels", "feature_names", "x_train", "y_train", "X_test", "arr_0")
_TYPES = ("f8", "f4", "f2", "g", "i8", "u1", "?", "U3", "S2", "O", "c8", "M8[D]", "m8[s]", "f4,U2")
_SHAPES = ((3,), (3,), (3, 2), (3, 2), (3, 1), (3, 2, 2), (2,), (), (0,), (3, 0))


def mutate(text, random, seeds):
    for _ in range(random.choice((1, 1, 2, 4))):
        by_line = random.random() < 0.3
        split = (lambda text: text.splitlines(keepends=True)) if by_line else _TOKEN.findall
        parts = split(text) or [b""]
        donors = parts + split(random.choice(seeds)) if by_line else _PIECES
        at = random.randrange(len(parts) + 1)
        parts[at : at + random.randrange(2)] = [random.choice(donors)] * random.choice((0, 1, 1, 3))
        text = b"".join(parts)
    return text


def arrays(data):
    """An .npz file. Every three bytes choose an array, and two left over damage the file."""
    stored, file = {}, io.BytesIO()
    for key, kind, shape in zip(data[::3], data[1::3], data[2::3], strict=False):
        shape = _SHAPES[shape % len(_SHAPES)]
        values = np.arange(np.prod(shape, dtype=int)).reshape(shape) + kind // len(_TYPES)
        stored[_KEYS[key % len(_KEYS)]] = np.array(values).astype(_TYPES[kind % len(_TYPES)])
    np.savez(file, **stored)
    if len(data) % 3 == 2:
        file.getbuffer()[data[-2] * file.tell() // 256] ^= data[-1]
    return file.getvalue()


def _source(data, schema, part="train"):
    stream = io.BufferedReader(io.BytesIO(data), 1 << 16)
    return Source("t", stream, schema, TableFormat(), lambda _: None, part)


def _contents(samples):
    def plain(cell):
        return None if is_missing(cell) else days_of(cell) if isinstance(cell, Moment) else cell

    return [[sample.label, *map(plain, sample.features)] for sample in samples]


def check(data):
    """A table is refused, or its model reads the same rows from it. Returns whether it read."""
    other = Schema(names=("a b", "c"), number=2, columns=fit_columns(np.array([[1, "u"]], object)))
    with suppress(InputError):
        list(model_rows(_source(data, other), needs_labels=False))
    try:
        found, names, _, settings = read_training(_source(data, Schema("last")), Findings())
        found.settle("t", skip_bad=False)
    except InputError:
        return False
    rows = np.array([sample.features for sample in found.samples])
    assert not any(isinstance(cell, float) and np.isinf(cell) for cell in rows.flat)
    if rows.shape[1] > 100:
        return True
    labels = sorted({sample.label for sample in found.samples})
    layout, columns = json.loads(json.dumps(settings["table"])), fit_columns(rows)
    schema = Schema(None, names, len(columns), columns=columns).trained_on(labels, None, layout)
    again = Findings().add(model_rows(_source(data, schema), needs_labels=True))
    assert (again.bad, _contents(again.samples)) == ([], _contents(found.samples))
    if layout["first_index"] is not None and rows.dtype != object:
        with suppress(ValueError, OverflowError):  # It takes fewer spellings.
            expected = load_svmlight_file(io.BytesIO(data))[0].toarray()
            # It knows fewer kinds of spaces and of line endings, too.
            if np.isfinite(expected).all() and not re.search(rb"\r(?!\n)|[^ -~\t\r\n]", data):
                assert rows.tolist() == expected.tolist()
    return True
