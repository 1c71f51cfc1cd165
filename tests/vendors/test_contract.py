"""One model through each vendor's own package, offline. `scripts/test-vendors` runs this folder."""

import json
import uuid
from dataclasses import replace
from types import SimpleNamespace

import aqt_connector
import httpx
import numpy as np
import pytest
from aqt_connector.models.arnica.response_bodies.jobs import RRFinished, RRQueued
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_aqt_provider import AQTProvider
from qiskit_aqt_provider._cloud.resource import CloudResource
from qiskit_aqt_provider.primitives import AQTSampler
from qiskit_braket_provider import BraketLocalBackend, BraketQuantumTask, BraketSampler
from qiskit_ibm_runtime import SamplerV2 as IbmSampler

from eqs_serve import Device, Model
from eqs_serve.bundle import publish
from eqs_serve.cli import main
from tests.samples import random_bundle, random_qasm, value_bundle

VENDORS = {
    "Aer": AerSimulator,
    "Aer's sampler": AerSampler,
    "IBM's sampler": lambda: IbmSampler(mode=AerSimulator()),
    "Braket": BraketLocalBackend,
    "Braket's sampler": lambda: BraketSampler(BraketLocalBackend()),
    "AQT": lambda: AQTProvider().offline.ideal(),
    "AQT's sampler": lambda: AQTSampler(backend=AQTProvider().offline.ideal()),
}
each_vendor = pytest.mark.parametrize("vendor", VENDORS.values(), ids=VENDORS)
# A transpiler drops the swap and relabels, and one input leaves most qubits idle.
TEXTS = [random_qasm(4, 0) + "swap q[0],q[2];", random_qasm(4, 1), "qreg q[4]; x q[1];"]
SHOTS = 5000  # more than one of AQT's jobs takes


def bundle_of_four():
    """Its circuits read all qubits, two of them, and all in another order. One has no gate."""
    bundle = random_bundle(4, rank=4)
    first, second, third = bundle.circuits
    second = replace(second, measured=(3, 1), outcomes=np.arange(4))
    third = replace(
        third, measured=(2, 0, 3, 1), qasm="qreg q[4];", outcomes=np.array([8, 1, 2, 4])
    )
    return replace(bundle, circuits=(first, second, third))


def state_of(text):
    whole = text if "OPENQASM" in text else f'OPENQASM 2.0; include "qelib1.inc"; {text}'
    return qasm2.loads(whole, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


def assert_within_shot_noise(scores, bundle, text, shots):
    mean, variance = bundle.bias.copy(), 1e-12
    for circuit in bundle.circuits:
        state = Statevector(state_of(text)).evolve(state_of(circuit.qasm))
        listed = state.probabilities(circuit.measured and [*circuit.measured])[circuit.outcomes]
        mean += listed @ circuit.weights
        variance += listed @ circuit.weights**2 - (listed @ circuit.weights) ** 2
    assert (abs([*scores.values()] - mean) < 6 * np.sqrt(variance / shots)).all()


@each_vendor
def test_scores_agree_with_exact_probabilities_within_shot_noise(vendor):
    bundle = bundle_of_four()
    answers = Model(bundle, backend=vendor()).predict_batch(TEXTS, shots=SHOTS)
    for answer, text in zip(answers, TEXTS, strict=True):
        assert_within_shot_noise(answer.scores, bundle, text, SHOTS)
        assert answer.total_shots == 3 * SHOTS
        assert answer.backend
        assert answer.job_ids


@each_vendor
def test_rounds_of_unequal_wants_run(vendor):
    texts, bundle = [random_qasm(3, seed) for seed in range(4)], value_bundle("regress")
    answers = Model(bundle, backend=vendor()).predict_batch(texts, standard_error=0.03)
    assert len({answer.shots for answer in answers}) > 1
    for answer, text in zip(answers, texts, strict=True):
        assert answer.standard_error < 0.036
        assert_within_shot_noise(answer.scores, bundle, text, answer.shots)
    raced = Model(random_bundle(), backend=vendor()).predict_batch(
        texts, shots=2000, confidence=1 - 1e-12
    )
    assert max(answer.rounds for answer in raced) > 1


def test_the_manuals_way_to_find_a_braket_program_set_again(tmp_path, monkeypatch, capsys):
    class Remembering(BraketSampler):
        def run(self, pubs, *, shots):
            job = super().run(pubs, shots=shots)
            (tasks[job.job_id()],) = job.tasks
            return job

    backend, tasks = BraketLocalBackend(), {}
    device = Device(
        Remembering(backend), retrieve=lambda arn: BraketQuantumTask(arn, backend, tasks[arn])
    )
    monkeypatch.setitem(globals(), "opened", lambda: device)
    monkeypatch.chdir(tmp_path)
    publish(bundle := bundle_of_four(), tmp_path, "m")
    (tmp_path / "x.qasm").write_text(TEXTS[0])
    assert main(["submit", "m", "x.qasm", "--backend", f"{__name__}:opened", "--output", "j"]) == 0
    assert main(["collect", "j"]) == 0
    answer = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert_within_shot_noise(answer["scores"], bundle, TEXTS[0], 1000)


class AqtCloud:
    """AQT's real client, with this in place of its service."""

    def __init__(self):
        self.results, self.is_ready = {}, True

    def backend(self):
        client = httpx.Client(
            base_url="https://aqt.invalid", transport=httpx.MockTransport(self.take)
        )
        return CloudResource(None, client, "w", SimpleNamespace(id="ibex", available_qubits=4))

    def take(self, request):
        job_id, programs = str(uuid.uuid4()), json.loads(request.content)["payload"]["circuits"]
        self.results[job_id] = dict(enumerate(map(self.shots_of, programs)))
        job = {
            "job_id": job_id,
            "job_type": "quantum_circuit",
            "resource_id": "ibex",
            "workspace_id": "w",
        }
        return httpx.Response(200, json={"job": job, "response": {"status": "queued"}})

    def shots_of(self, program):
        circuit = QuantumCircuit(program["number_of_qubits"])
        for gate in program["quantum_circuit"][:-1]:
            angles = [np.pi * gate[name] for name in ("theta", "phi") if name in gate]
            getattr(circuit, gate["operation"].lower())(
                *angles, *gate.get("qubits") or [gate["qubit"]]
            )
        return [
            [*map(int, bits[::-1])]
            for bits in Statevector(circuit).sample_memory(program["repetitions"])
        ]

    def state(self, _, job_id):
        return RRFinished(result=self.results[str(job_id)]) if self.is_ready else RRQueued()


@pytest.fixture
def cloud(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "XDG_CACHE_HOME", "XDG_DATA_HOME"):  # where AQT saves jobs
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setattr(aqt_connector, "fetch_job_state", (service := AqtCloud()).state)
    monkeypatch.setitem(globals(), "opened", service.backend)
    return service


def test_aqts_sampler_is_right_although_its_cloud_spells_memory_in_bits(cloud):
    bundle = bundle_of_four()
    answer = Model(bundle, backend=AQTSampler(backend=cloud.backend())).predict(TEXTS[0])
    assert_within_shot_noise(answer.scores, bundle, TEXTS[0], 1000)
    assert answer.job_ids == tuple(cloud.results)


def test_aqts_client_finds_a_submitted_job_again(cloud, tmp_path, capsys):
    publish(bundle := bundle_of_four(), tmp_path, "m")
    (tmp_path / "x.qasm").write_text(TEXTS[0])
    cloud.is_ready = False
    assert main(["submit", "m", "x.qasm", "--backend", f"{__name__}:opened", "--output", "j"]) == 0
    assert main(["collect", "j"]) == 75
    cloud.is_ready = True
    assert main(["collect", "j"]) == 0
    answer = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert_within_shot_noise(answer["scores"], bundle, TEXTS[0], 1000)
    assert answer["job_ids"] == list(cloud.results)
