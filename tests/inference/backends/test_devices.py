import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas
import pytest
import qiskit_ibm_runtime
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector, random_statevector, random_unitary
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from eqs_serve import (
    Device,
    DeviceError,
    DeviceSettings,
    DeviceTimeout,
    EqsError,
    InputError,
    Model,
    Options,
    QasmError,
)
from eqs_serve.encoders import FeatureEncoder
from eqs_serve.engine import simulate
from eqs_serve.inference import open_backend
from eqs_serve.inference.backends.devices.translation import to_plain, to_qiskit
from eqs_serve.qasm import Circuit, Operation, read_qasm
from eqs_serve.qasm.writer import is_plain
from tests.devices import Recording, Stuck
from tests.inference.test_model import moments, on_two_qubits, values
from tests.samples import random_bundle, random_qasm

BUNDLE = random_bundle()
TEXTS = [random_qasm(3, seed) for seed in range(7)]


def on(sampler, **settings):
    return Model(BUNDLE, backend=Device(sampler, settings=DeviceSettings(**settings)))


def assert_near_exact(prediction, bundle, text):
    mean, variance = moments(bundle, text)
    assert (abs(values(prediction.scores) - mean) < 6 * np.sqrt(variance / prediction.shots)).all()


@pytest.mark.parametrize("seed", range(8))
def test_any_circuit_keeps_its_state_in_qiskit_and_in_plain_gates(seed):
    generator, operations = np.random.default_rng(seed), []
    known = [np.array(m, complex) for m in ([[0, 1], [1, 0]], [[1, 0], [0, 1j]], np.eye(2) * 1j)]
    for matrix in [*known, *(random_unitary(2**k, generator).data.round(6) for k in (1, 1, 2, 3))]:
        qubits, width = generator.permutation(4).tolist(), len(matrix).bit_length() - 1
        controls = sum(1 << q for q in qubits[width : generator.integers(width, 5)])
        wanted = controls & int(generator.integers(16))
        operations.append(Operation(matrix, tuple(qubits[:width]), controls, wanted))
    initial = random_statevector(16, seed).data.astype(np.complex64)
    circuit = replace(Circuit.from_operations(4, operations), initial=initial)
    plain = to_plain(circuit)
    assert is_plain(plain)
    for state in (Statevector(to_qiskit(circuit)).data, simulate(plain)):
        assert abs(np.vdot(state, simulate(circuit))) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("backend", ["aer", StatevectorSampler(seed=1), "tests.devices:ideal"])
@pytest.mark.parametrize("bundle", [BUNDLE, on_two_qubits()], ids=["all qubits", "a subset"])
def test_a_noiseless_sampler_gives_the_exact_scores_within_shot_noise(backend, bundle):
    text = random_qasm(bundle.num_qubits, 3) + "swap q[0],q[2];"
    prediction = Model(bundle, backend=backend).predict(text, shots=4000)
    assert (prediction.shots, prediction.circuits) == (4000, 3)
    assert_near_exact(prediction, bundle, text)


@pytest.mark.parametrize("seed", range(3))
def test_a_state_is_prepared_however_unequal_its_amplitudes(seed):
    generator = np.random.default_rng(seed)
    state = 10 ** generator.uniform(-12, 0, 64) * generator.choice([-1, 0, 1, 1], 64)
    state = (state / np.linalg.norm(state)).astype(np.complex64)
    plain = to_plain(replace(read_qasm("qreg q[6];"), initial=state))
    assert abs(np.vdot(simulate(plain), state)) == pytest.approx(1, abs=1e-5)
    assert sum(bool(operation.controls) for operation in plain) < 64


def test_a_given_state_is_prepared_on_the_device():
    state = np.array([3, 0, -1, 2, 0, 0, 1, 1], np.complex64) / 4
    circuit, options = replace(read_qasm("qreg q[3];"), initial=state), Options(20000, 0)
    (ours,) = Model(BUNDLE, backend="aer").score_batch([circuit], options)
    (exact,) = Model(BUNDLE).score_batch([circuit], Options(0))
    assert values(ours.scores) == pytest.approx(values(exact.scores), abs=0.03)


@pytest.mark.parametrize("route", ["target", "pass_manager", "its own back end"])
def test_circuits_fit_a_fake_device_and_feel_its_noise(route):
    fake = FakeManilaV2()
    sampler = Recording(SamplerV2.from_backend(fake, seed=0))
    if route == "its own back end":
        sampler.backend = lambda: fake
    given = {"target": fake.target, "pass_manager": generate_preset_pass_manager(1, fake)}
    device = Device(sampler, **{key: value for key, value in given.items() if key == route})
    text = TEXTS[0] + "cx q[0],q[2]; ccx q[2],q[0],q[1];"
    noisy = Model(BUNDLE, backend=device).predict(text, shots=20000)
    for circuit in sampler.jobs[0][0]:
        for step in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            assert fake.target.instruction_supported(step.name, qubits)
    gaps = abs(values(noisy.scores) - moments(BUNDLE, text)[0])
    assert (gaps / values(noisy.standard_errors)).max() > 4
    assert gaps.max() < 0.25


def test_a_seed_fixes_a_simulated_answer_alone_or_anywhere_in_a_batch():
    model = Model(BUNDLE, backend="fake_manila")
    batch = model.predict_batch(TEXTS[:3], shots=200, seed=5)
    assert model.predict(TEXTS[2], shots=200, seed=5) == batch[2]
    assert model.predict(TEXTS[2], shots=200, seed=6) != batch[2]


@pytest.mark.parametrize(
    ("settings", "sizes"),
    [
        ({}, [(21, 1000)]),
        ({"job_circuits": 10}, [(9, 1000), (9, 1000), (3, 1000)]),
        ({"job_circuits": 2}, [(2, 1000), (1, 1000)] * 7),
        ({"job_shots": 12500}, [(12, 1000), (9, 1000)]),
        ({"circuit_shots": 400}, [(21, 400), (21, 400), (21, 200)]),
    ],
)
def test_a_batch_becomes_few_jobs_within_the_limits(settings, sizes):
    sampler = Recording()
    answers = on(sampler, **settings).predict_batch([*TEXTS[:2], "qreg q[9];", *TEXTS[2:]])
    assert isinstance(answers.pop(2), QasmError)
    assert sampler.sizes == sizes
    for answer, text in zip(answers, TEXTS, strict=True):
        assert answer.shots == 1000
        assert_near_exact(answer, BUNDLE, text)


def test_a_batch_on_the_simulator_equals_single_predictions():
    model = Model(BUNDLE)
    assert model.predict_batch(TEXTS, seed=1) == [model.predict(text, seed=1) for text in TEXTS]


def test_a_batch_may_be_a_data_frame():
    encoder = FeatureEncoder("amplitude", np.ones(5), np.zeros(5), names=tuple("abcde"))
    model, rows = Model(replace(BUNDLE, encoder=encoder)), np.arange(10.0).reshape(2, 5)
    frame = pandas.DataFrame(rows[:, ::-1], columns=list("edcba"))
    assert model.predict_batch(frame, shots=0) == [model.predict(features=r, shots=0) for r in rows]


def test_confidence_runs_again_only_the_inputs_that_are_in_doubt():
    sampler = Recording(SamplerV2(seed=3))
    answers = on(sampler).predict_batch(TEXTS, shots=2048, confidence=0.99)
    assert len({answer.shots for answer in answers}) > 1
    assert all(answer.resolved or answer.shots == 2048 for answer in answers)
    assert sampler.total_shots == sum(answer.total_shots for answer in answers)
    assert len(sampler.jobs) == max(answer.rounds for answer in answers) <= 4


def test_what_a_device_cannot_do_costs_no_job():
    sampler = Recording()
    model = on(sampler, max_device_gates=20)
    model.warm_up()
    assert model.predict(TEXTS[0], method="kernel") == Model(BUNDLE).predict(
        TEXTS[0], method="kernel"
    )
    with pytest.raises(InputError, match="exact probabilities, which Recording cannot give"):
        model.predict_batch(TEXTS, shots=0)
    with pytest.raises(InputError, match="--max-device-shots"):
        model.predict(TEXTS[0], shots=10**9)
    with pytest.raises(InputError, match="about 25 gates on a device"):
        model.predict(random_qasm(3, 0, layers=5))
    assert sampler.jobs == []
    with pytest.raises(DeviceError, match="has 5 qubits, and the model needs 6"):
        Model(random_bundle(6), backend=FakeManilaV2())


def test_a_failed_job_is_a_clear_error():
    with pytest.raises(DeviceError, match="a job on Recording failed: RuntimeError: the fridge"):
        on(Recording(fails_at=0)).predict(TEXTS[0])
    short = Recording(SimpleNamespace(run=lambda pubs, shots: SamplerV2().run(pubs[1:])))
    with pytest.raises(DeviceError, match="2 results came for 3 circuits") as caught:
        on(short).predict(TEXTS[0])
    assert not isinstance(caught.value, DeviceTimeout)


def test_a_slow_job_is_cancelled():
    sampler = Stuck()
    with pytest.raises(DeviceTimeout, match=r"on Stuck did not finish in 0.2 s.*was cancelled"):
        on(sampler, job_timeout=0.2).predict(TEXTS[0])
    assert sampler.cancelled.is_set()


def test_a_caller_that_stops_waiting_cancels_the_job():
    sampler = Stuck()
    with pytest.raises(DeviceError, match="called off, and was cancelled"):
        on(sampler).score_batch([read_qasm(TEXTS[0])], Options(), cancel=sampler.submitted)
    assert sampler.cancelled.is_set()


def test_an_ibm_device_is_found_through_the_saved_account(monkeypatch):
    class Somewhere(FakeManilaV2):
        service = SimpleNamespace(job=lambda job_id: f"the job {job_id}")

    monkeypatch.setattr(qiskit_ibm_runtime, "IBMBackend", Somewhere)
    monkeypatch.setattr(qiskit_ibm_runtime.fake_provider.fake_backend, "FakeBackendV2", int)
    device = Somewhere()
    service, sampler = mock.Mock(), Recording()
    service.return_value.backend = {"ibm_somewhere": device}.__getitem__
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", service)
    monkeypatch.setattr(qiskit_ibm_runtime, "SamplerV2", lambda mode: {device: sampler}[mode])
    assert_near_exact(Model(BUNDLE, backend="ibm_somewhere").predict(TEXTS[0]), BUNDLE, TEXTS[0])
    assert sampler.jobs[0][0][0].num_qubits == 5
    assert open_backend("ibm_somewhere").retrieve("d-1") == "the job d-1"
    service.side_effect = RuntimeError("no account is saved")
    with pytest.raises(DeviceError, match=r"cannot open ibm_somewhere: .*no account is saved"):
        open_backend("ibm_somewhere")


@pytest.mark.parametrize(
    ("backend", "complaint"),
    [
        ("cirq", "must be one of tuned, qulacs, aer"),
        ("fake_manilla", "the nearest are fake_manila"),
        ("no_such_module:make", "No module named 'no_such_module'"),
        ("tests.devices:absent", "has no attribute 'absent'"),
        ("builtins:dict", "builtins:dict must return a Device"),
        (7, "backend must be a name or a Device"),
    ],
)
def test_a_bad_back_end_is_named(backend, complaint):
    with pytest.raises(EqsError, match=complaint):
        open_backend(backend)


@pytest.mark.parametrize("missing", ["qiskit", "qiskit_aer"])
def test_a_missing_extra_names_the_install_command(missing, monkeypatch):
    monkeypatch.setitem(sys.modules, missing, None)
    with pytest.raises(EqsError, match=r"pip install 'eqs-serve\[qiskit\]'"):
        open_backend("aer")


def test_serving_and_predicting_import_neither_extra():
    code = "import sys; from eqs_serve.cli.commands import predict, serve; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "eqs_serve.inference.backends.devices" in loaded
    assert not [name for name in loaded if name.startswith(("qiskit", "dask", "distributed"))]
