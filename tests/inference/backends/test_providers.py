"""Back ends differ from Aer in all that Qiskit's interface leaves open, and some break it."""

import threading
from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.result import Result
from qiskit.transpiler import Target
from qiskit_aer.primitives import SamplerV2

from eqs_serve import Device, DeviceError, DeviceSettings, DeviceTimeout, Model
from eqs_serve.errors import device_error, for_clients
from eqs_serve.inference.backends.devices.planning import equal_parts
from eqs_serve.scrubbing import scrubbed
from tests.cli.conftest import command  # noqa: F401
from tests.devices import Recording
from tests.inference.backends.test_devices import BUNDLE, TEXTS, assert_near_exact
from tests.samples import value_bundle
from tests.server.harness import PATIENCE, wait_for


class Vendor(BackendV2):
    """Takes no option but shots. `change` edits each circuit's part of a result."""

    target = Target.from_configuration(["rz", "rx", "cz", "measure"], 4)
    max_circuits = 4

    def __init__(self, change=lambda part: None, is_stuck=False):
        super().__init__(name="vendor")
        self.change, self.is_stuck, self.jobs = change, is_stuck, {}

    @classmethod
    def _default_options(cls):
        return Options(shots=1)

    def run(self, circuits, *, shots):
        assert len(circuits) <= self.max_circuits
        generator, job_id, parts = np.random.default_rng(len(self.jobs)), f"v-{len(self.jobs)}", []
        for circuit in circuits:
            steps = [step for step in circuit.data if step.name == "measure"]
            read = sorted([circuit.find_bit(b).index for b in s.clbits + s.qubits] for s in steps)
            state = Statevector(circuit.remove_final_measurements(False))
            chances = state.probabilities([qubit for _, qubit in read])
            drawn = generator.choice(len(chances), shots, p=chances / chances.sum())
            counts = Counter(format(outcome, f"0{len(read)}b") for outcome in drawn)
            parts.append({"shots": shots, "success": True, "data": {"counts": dict(counts)}})
            self.change(parts[-1])
        result = Result.from_dict({"success": True, "results": parts})
        self.jobs[job_id] = Job(self, job_id, result=result, cancelled=threading.Event())
        return self.jobs[job_id]

    def retrieve_job(self, job_id):
        return self.jobs[job_id]


class Job(JobV1):
    def submit(self): ...

    def status(self):
        return JobStatus.QUEUED if self.backend().is_stuck else JobStatus.DONE

    def cancel(self):
        self.metadata["cancelled"].set()

    def result(self):
        if self.backend().is_stuck:
            self.metadata["cancelled"].wait(PATIENCE)
            raise RuntimeError("it was cancelled")
        return self.metadata["result"]


class VendorSampler(BackendSamplerV2):
    pass


ROUTES = {
    "back end": lambda backend: backend,
    "Qiskit's sampler": lambda backend: BackendSamplerV2(backend=backend),
    "a subclass": lambda backend: VendorSampler(backend=backend),
}
each_route = pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)


def respelled(spell, **more):
    def change(part):
        counts = part["data"]["counts"]
        part["data"]["counts"] = {spell(bits): times for bits, times in counts.items()}
        part.update(more)

    return change


def recounted(change):
    return lambda part: part["data"].update(
        counts={bits: change(times) for bits, times in part["data"]["counts"].items()}
    )


def in_hexadecimal(bits):
    return hex(int(bits, 2))


SPELLINGS = {
    "bits": respelled(str),
    "hexadecimal": respelled(in_hexadecimal),
    "with a header": respelled(in_hexadecimal, header={"memory_slots": 3}),
    "memory in bits": lambda p: p["data"].update(memory=[*Counter(p["data"]["counts"]).elements()]),
}


@each_route
@pytest.mark.parametrize("change", SPELLINGS.values(), ids=SPELLINGS)
def test_counts_are_right_however_they_are_spelled(route, change):
    answers = Model(BUNDLE, backend=route(Vendor(change))).predict_batch(TEXTS[:2], shots=3000)
    for number, (answer, text) in enumerate(zip(answers, TEXTS, strict=False)):
        assert_near_exact(answer, BUNDLE, text)
        assert (answer.backend, answer.job_ids) == ("vendor", (f"v-{number}",))


FAULTS = {
    "reports a failure: calibration was lost": lambda part: part.update(
        success=False, status="calibration was lost", data={}
    ),
    "No counts": lambda part: part.update(data={}),
    "was to get 1,000 shots, and 0 came": lambda part: part.update(data={"counts": {}}),
    "was to get 1,000 shots, and 4": recounted(lambda times: times // 2),
    "was to get 1,000 shots, and 2,000 came": recounted(lambda times: times * 2),
    "not whole numbers": recounted(lambda times: times / 1000),
    "measures 3 bits, and outcomes of 4 bits": respelled(lambda bits: bits + "0"),
    "measures 3 bits, and outcomes of 2 bits": respelled(lambda bits: bits[1:]),
    "outcomes of 5 bits": respelled(in_hexadecimal, header={"memory_slots": 5}),
    "outcomes of 6 bits": respelled(
        lambda bits: in_hexadecimal("100" + bits),
        header={"memory_slots": 3, "creg_sizes": [["c", 3]]},
    ),
    "only with their bits reversed": respelled(lambda bits: bits[::-1]),
}


@each_route
@pytest.mark.parametrize("complaint", FAULTS)
def test_a_result_that_is_not_what_was_asked_for_is_refused(route, complaint):
    with pytest.raises(DeviceError, match=f"^job v-0 on vendor .*{complaint}") as caught:
        Model(BUNDLE, backend=route(Vendor(FAULTS[complaint]))).predict(TEXTS[0])
    assert "cancelled" not in str(caught.value)
    wait_for(lambda: "sampler" not in [thread.name for thread in threading.enumerate()])


@each_route
def test_a_late_job_is_cancelled_at_the_provider(route):
    backend = Vendor(is_stuck=True)
    device = Device(route(backend), settings=DeviceSettings(job_timeout=0.3))
    with pytest.raises(DeviceTimeout, match=r"on vendor did not finish .* was cancelled"):
        Model(BUNDLE, backend=device).predict(TEXTS[0])
    assert backend.jobs["v-0"].metadata["cancelled"].is_set()


def test_a_vendors_sampler_still_does_its_own_work_before_and_after():
    class Mending(BackendSamplerV2):
        def run(self, pubs, *, shots=None):
            seen.append(len(pubs))
            return super().run(pubs, shots=shots)

        def _postprocess_pub(self, memories, *rest):
            mended = [[hex(int(f"{int(shot, 16):03b}"[::-1], 2)) for shot in memories[0]]]
            return super()._postprocess_pub(mended, *rest)

    seen, sampler = [], Mending(backend=Vendor(respelled(lambda bits: bits[::-1])))
    assert_near_exact(Model(BUNDLE, backend=sampler).predict(TEXTS[0]), BUNDLE, TEXTS[0])
    assert seen == [3]


@each_route
def test_a_back_ends_own_call_finds_its_jobs_again(route, command, monkeypatch):  # noqa: F811
    backend = Vendor(is_stuck=True)
    monkeypatch.setitem(globals(), "opened", lambda: route(backend))
    assert command(f"submit models/m data/0.qasm --backend {__name__}:opened --output j")[0] == 0
    wait_for(lambda: "sampler" not in [thread.name for thread in threading.enumerate()])
    assert command("collect j")[0] == 75
    backend.is_stuck = False
    assert '"job_ids": ["v-0"]' in command("collect j")[1]


def test_a_result_that_has_not_passed_its_samplers_own_steps_is_refused(command, monkeypatch):  # noqa: F811
    class Changing(BackendSamplerV2):
        def _postprocess_pub(self, *arguments):
            return super()._postprocess_pub(*arguments)

    backend = Vendor()
    monkeypatch.setitem(globals(), "opened", lambda: Changing(backend=backend))
    submit = f"submit models/m data/0.qasm --backend {__name__}:opened --output j"
    assert command(submit)[0] == 0
    status, text, said = command("collect j")
    assert (status, text, "return a Device with retrieve=" in said) == (1, "", True)
    assert (command(f"{submit} --resubmit")[0], len(backend.jobs)) == (1, 1)
    told = Device(Changing(backend=backend), retrieve=backend.retrieve_job)
    monkeypatch.setitem(globals(), "opened", lambda: told)
    assert command("collect j")[0] == 0


@pytest.mark.parametrize("with_target", [False, True])
def test_a_back_ends_own_transpiler_stages_run(with_target):
    class Timed(GenericBackendV2):
        def get_scheduling_stage_plugin(self):
            return "alap"

    backend = Timed(3, seed=1)
    device = Device(backend, backend.target if with_target else None)
    model = Model(BUNDLE, backend=device)
    assert all("delay" in c.count_ops() for c in model.backend.compile(model.read(TEXTS[0])))


@pytest.mark.parametrize(
    ("bundle", "asked"),
    [
        (BUNDLE, {"shots": 4096, "confidence": 0.999}),
        (value_bundle("regress"), {"standard_error": 0.02}),
    ],
    ids=["confidence", "standard_error"],
)
def test_a_round_is_one_job_of_equal_shots_and_costs_little_more_for_it(bundle, asked):
    sampler = Recording(SamplerV2(seed=0))
    answers = Model(bundle, backend=sampler).predict_batch(TEXTS, **asked)
    assert all(isinstance(pub, QuantumCircuit) for pubs, _ in sampler.jobs for pub in pubs)
    assert 1 < len(sampler.jobs) == max(answer.rounds for answer in answers)
    assert [len(answer.job_ids) for answer in answers] == [answer.rounds for answer in answers]
    assert sampler.total_shots == sum(answer.total_shots for answer in answers)
    assert max(answer.shots for answer in answers) <= asked.get("shots", 10**6)
    assert sum(answer.resolved for answer in answers) >= 4
    unequal = Model(bundle).predict_batch(TEXTS, seed=0, **asked)
    assert sampler.total_shots < 2 * sum(answer.total_shots for answer in unequal)


def test_equal_parts_give_about_what_is_wanted_and_pass_no_limit():
    generator = np.random.default_rng(0)
    for _ in range(300):
        had = generator.integers(0, 10 ** generator.integers(1, 5), (5, 3))
        wanted = (10 ** generator.uniform(0, 5, (5, 3))).astype(int) * generator.integers(
            0, 2, (5, 3)
        )
        wanted[0, 0] += 1
        shots, repeats = equal_parts(wanted, had)
        given = shots * repeats
        assert not given[wanted == 0].any()
        assert (had + given)[wanted > 0].max() <= (had + wanted)[wanted > 0].max()
        assert (had + given >= 0.95 * (had + wanted)).all()
        assert given.sum() <= 1.25 * wanted.sum()
        assert repeats.sum() <= 32 * np.count_nonzero(wanted)


@pytest.mark.parametrize(
    "text",
    [
        "401 for url: https://host.invalid/jobs?backend=b&k=HUSH",
        "cannot reach https://me:HUSH@host.invalid/jobs",
        "headers: {'Authorization': 'apiKey HUSH', 'Accept': 'text'}",
        'body: {"api_token": "a HUSH"}',
        "Authorization: Token HUSH",
        "sent Bearer HUSH, and got 403",
        "the API key HUSH has expired",
        "password=HUSH",
        "unknown account 0123456789abcdefHUSH0123",
        "nobody has a/HUSH/b",
    ],
)
def test_a_secret_is_taken_out_of_a_providers_text(text, monkeypatch):
    monkeypatch.setenv("VENDOR_API_KEY", "a/HUSH/b")
    error = device_error("job 7 failed", RuntimeError(text))
    assert "HUSH" not in str(error)
    assert (text.split()[0][:8] in str(error), for_clients(error)) == (True, "job 7 failed")


def test_a_text_without_a_secret_stays_whole():
    text = "The token has expired. Shots must be in the range [1, 2000]: is qubit 17 on ibm_torino?"
    assert scrubbed(text) == text
