"""`eqs score` answers from what another stack measured for the files of `eqs export`."""

import json
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from eqs_serve import load_bundle
from eqs_serve.bundle import publish
from eqs_serve.inference.bit_order import BitOrder
from tests.inference.test_model import values
from tests.jobs.test_submit import records
from tests.samples import random_bundle

SHOTS = 20_000


def by_qulacs(text, seed):
    """Qulacs reads the gates itself. Bit 0 is the rightmost."""
    qulacs = pytest.importorskip("qulacs")
    from qulacs.converter import convert_QASM_to_qulacs_circuit

    lines = text.splitlines()
    read = [int(line.split("[")[1].split("]")[0]) for line in lines if line.startswith("measure")]
    gates = [line for line in lines if not line.startswith(("measure", "creg"))]
    circuit = convert_QASM_to_qulacs_circuit(gates)
    circuit.update_quantum_state(state := qulacs.QuantumState(circuit.get_qubit_count()))
    samples = Counter(state.sampling(SHOTS, seed))
    counts = Counter()
    for sample, times in samples.items():
        counts["".join(str(sample >> qubit & 1) for qubit in read[::-1])] += times
    return counts


def measure(order=1):
    files = sorted(Path("out").glob("inputs/*/*.qasm"))
    tables = {
        str(file.relative_to("out")): by_qulacs(file.read_text(), seed)
        for seed, file in enumerate(files)
    }
    return {name: {k[::order]: n for k, n in table.items()} for name, table in tables.items()}


def score(command, counts, flags=""):
    Path("counts.json").write_text(counts if isinstance(counts, str) else json.dumps(counts))
    return command(f"score out counts.json {flags}")


@pytest.mark.parametrize("measured", [None, (2, 0), (1, 2, 0)])
def test_counts_from_qulacs_in_either_order_give_the_labels_of_predict(command, measured):
    bundle, changes = random_bundle(), {"measured": measured, "outcomes": np.array([2, 1])}
    circuits = tuple(replace(circuit, **changes) for circuit in bundle.circuits)
    publish(replace(bundle, circuits=circuits), Path("models"), "m")
    exact = records(command("predict models/m data --shots 0")[1])
    command("export models/m data --output out")
    shutil.rmtree("models")
    status, text, _ = score(command, measure())
    assert score(command, measure(-1), "--bit-order left")[:2] == (status, text) == (0, text)
    clear = 0
    for ours, theirs in zip(records(text), exact, strict=True):
        assert (ours["file"], ours["version"], ours["shots"]) == (theirs["file"], 2, SHOTS)
        gaps = abs(values(ours["scores"]) - values(theirs["scores"]))
        assert (gaps < 6 * values(ours["standard_errors"])).all()
        second, best = sorted(theirs["scores"].values())[-2:]
        if best - second > 10 * max(ours["standard_errors"].values()):
            assert ours["label"] == theirs["label"]
            clear += 1
    assert clear > 25
    assert "pass --bit-order left" in score(command, measure(-1))[2]
    assert score(command, measure(-1), "--bit-order right")[0] == 0


@pytest.fixture
def counts(command):
    command("export models/m data/0.qasm data/1.qasm --output out")
    return measure()


def test_a_file_as_users_save_it_gives_the_same_answers(command, counts):
    clean = score(command, counts)
    for start, slash in (("out/", "/"), ("./", "/"), ("C:\\work\\out\\", "\\")):
        renamed = {start + name.replace("/", slash): table for name, table in counts.items()}
        assert score(command, dict(reversed(renamed.items()))) == clean
    for encoding in ("utf-8-sig", "utf-16"):
        Path("counts.json").write_text(json.dumps(counts, indent=2), encoding)
        assert command("score out counts.json") == clean


LAST = "inputs/000001/002.qasm"


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"01": 5}, ": '01' is not a string of 3 bits"),
        ({"010": 5, "0101": 5}, ": '0101' is not a string of 3 bits"),
        ({"0x1": 5}, ": '0x1' is not a string of 3 bits"),
        ({"010": -1}, "['010']: -1 is not a count"),
        ({"010": True}, "['010']: True is not a count"),
        ({}, " holds no shots"),
        (["010"], " must map bit strings to counts"),
    ],
)
@pytest.mark.parametrize("flags", ["", "--bit-order left"])
def test_a_bad_table_is_refused_by_its_files_name(command, counts, table, complaint, flags):
    status, text, said = score(command, counts | {LAST: table}, flags)
    assert (status, text) == (1, "")
    assert f"counts.json: {LAST}{complaint}" in said


def test_missing_extra_and_repeated_files_are_refused_by_name(command, counts):
    table = counts.pop(LAST)
    assert f"has no counts for '{LAST}'" in score(command, counts)[2]
    counts[LAST] = table
    for extra in ("inputs/000002/000.qasm", "circuits/000.qasm"):
        assert f"has counts for '{extra}', not among" in score(command, counts | {extra: table})[2]
    assert f"'{LAST}' is there twice" in score(command, counts | {f"out/{LAST}": table})[2]
    assert "'000' is there twice" in score(command, '{"a": {"000": 1, "000": 2}}')[2]
    assert "counts.json is not JSON" in score(command, "000,5")[2]
    assert "must map the names of files" in score(command, [table])[2]
    assert "name the --output of eqs export" in command("score data counts.json")[2]
    assert "is an input" in score(command, counts, "--output counts.json --overwrite")[2]


def test_without_exported_inputs_the_counts_are_those_of_one_input_of_the_users_own(command):
    command("export models/m --output out")
    start = Path("data/0.qasm").read_text()
    counts = {
        str(file): by_qulacs(start + file.read_text().split("qreg q[3];\n")[1], 0)
        for file in sorted(Path("out/circuits").iterdir())
    }
    (answer,) = records(score(command, counts)[1])
    exact = load_bundle("models/m").predict(start, shots=0)
    assert answer["scores"] == pytest.approx(exact.scores, abs=0.05)


@pytest.mark.parametrize("qubits", [2, 3, 6])
def test_noise_is_not_taken_for_reversed_bits(qubits):
    generator, size = np.random.default_rng(qubits), 2**qubits
    forecast = BitOrder(random_bundle(qubits))
    for _ in range(100):
        expected = generator.dirichlet(np.full(size, 0.5), 8)
        flip, decay, lost = (
            generator.uniform(0, 0.4, qubits),
            generator.uniform(0, 0.5),
            generator.random(),
        )
        noise = np.ones((1, 1))
        for chance in flip:
            noise = np.kron(noise, [[1 - chance, chance], [decay, 1 - decay]])
        noisy = (1 - lost) * expected @ noise + lost / size
        shots = int(generator.choice([2, 20, 1000, 10**6]))
        tallies = [dict(enumerate(generator.multinomial(shots, row))) for row in noisy]
        assert not forecast.is_reversed(expected, tallies)
