"""Coverage-guided fuzzing of the readers or the bundle loader, with Numba's bounds checks on.

    pip install atheris
    python -m tests.fuzz TARGET CORPUS_FOLDER -max_total_time=300

TARGET is reader, template or bundle, or a kind of table: arff, libsvm, delimited or npz.
Further arguments go to libFuzzer. It saves a failing input as crash-*; give that file in place of
the folder to run it again.
"""

import gc
import os
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from random import Random
from types import FunctionType

os.environ["NUMBA_BOUNDSCHECK"] = "1"  # Numba reads this when it is imported.

import atheris

from tests.fuzz import bundles, tables, templates, texts
from tests.fuzz.bounds import require_bounds_checks

# Instrumented bytecode would not compile, so only plain Python modules guide the search.
GUIDES = (
    "eqs_serve.qasm.general.",
    "eqs_serve.qasm.reader",
    "eqs_serve.qasm.source",
    "eqs_serve.bundle.",
    "eqs_serve.sources.tables.",
)


def instrument():
    for function in gc.get_objects():
        if isinstance(function, FunctionType) and str(function.__module__).startswith(GUIDES):
            atheris.instrument_func(function)


def fuzz_texts(arguments, seeds, check, edit=texts.mutate):
    def mutate(data, max_size, seed):
        random = Random(seed)
        if random.random() < 0.25:
            return atheris.Mutate(data, max_size)
        start = data if random.random() < 0.7 else random.choice(seeds)
        return edit(start, random, seeds)[:max_size]

    assert all(map(check, seeds))
    atheris.Setup(arguments, check, custom_mutator=mutate)
    atheris.Fuzz()


def fuzz_reader(arguments):
    seeds = texts.SEEDS + texts.WIDE_SEEDS
    fuzz_texts(arguments, seeds, lambda text: texts.check(text) | texts.check_idle(text))


def fuzz_template(arguments):
    fuzz_texts(arguments, templates.SEEDS, templates.check)


def fuzz_table(format, arguments):
    fuzz_texts(arguments, tables.SEEDS[format], tables.check, tables.mutate)


def fuzz_arrays(arguments):
    arguments = [arguments[0], "-max_len=17", *arguments[1:]]
    atheris.Setup(arguments, lambda data: tables.check(tables.arrays(data)))
    atheris.Fuzz()


def fuzz_bundle(arguments):
    def check(data):
        """The first byte chooses a bundle, and every four after it seed one edit."""
        files = bundles.SEEDS[sum(data[:1]) % len(bundles.SEEDS)]
        for start in range(1, len(data), 4):
            files = bundles.mutate(files, Random(data[start : start + 4]))
        bundles.check(files, Path(folder, "1"))

    with tempfile.TemporaryDirectory() as folder:
        atheris.Setup([arguments[0], "-max_len=13", *arguments[1:]], check)
        atheris.Fuzz()


if __name__ == "__main__":
    targets = {"reader": fuzz_reader, "template": fuzz_template, "bundle": fuzz_bundle}
    targets |= {"npz": fuzz_arrays}
    targets |= {format: partial(fuzz_table, format) for format in tables.SEEDS}
    if len(sys.argv) < 3 or sys.argv[1] not in targets:
        sys.exit(__doc__)
    require_bounds_checks()
    instrument()
    warnings.simplefilter("error")
    targets[sys.argv[1]]([sys.argv[0], *sys.argv[2:]])
