"""The inference service, through a transport that has nothing of HTTP."""

import asyncio
import contextlib
from types import SimpleNamespace

import pytest

from eqs_serve.inference import Device, Model, Options
from eqs_serve.limits import DEFAULT_LIMITS
from eqs_serve.server import ServerSettings, errors
from eqs_serve.server.call import Call
from eqs_serve.server.request import InferenceRequest
from eqs_serve.server.scheduling import job, scheduler, shadow
from eqs_serve.server.service import InferenceService
from eqs_serve.server.telemetry.counters import CounterTable, allocate
from tests.devices import Recording
from tests.samples import random_qasm

QASM = random_qasm(3, seed=0)


class DirectCall(Call):
    is_complete = True

    def __init__(self, service, name, text=QASM, seed=1):
        super().__init__()
        self.target, self.outcome = (name, None), asyncio.get_running_loop().create_future()
        self._request = InferenceRequest([text.encode()], Options(seed=seed), is_batch=False)
        service.admit(self)
        if not self.is_answered:
            service.submit(self)

    def decode(self, model):
        return self._request

    def encode(self, model, request, results):
        return results[0]

    def reply(self, answer):
        self.outcome.set_result(answer)
        return 0

    refuse = reply


def test_each_call_ends_in_a_prediction_or_a_typed_error(models, model):
    async def outcomes():
        settings = ServerSettings(models, only="small", max_queue=3)
        service = InferenceService(settings, DEFAULT_LIMITS, "tuned", CounterTable(allocate(1), 0))
        await service.start()
        with contextlib.closing(service):
            asked = [("absent",), ("small",), ("small", "nonsense"), ("small",), ("small",)]
            calls = [DirectCall(service, *arguments) for arguments in asked]
            service.calls.fail(calls[3], errors.Abandoned())
            return await asyncio.gather(*(call.outcome for call in calls))

    missing, prediction, bad, cancelled, shed = asyncio.run(outcomes())
    assert prediction == model.predict(QASM, seed=1)
    reasons = [error.reason for error in (missing, bad, cancelled, shed)]
    assert reasons == ["not_found", "bad_input", "abandoned", "overloaded"]


def answers_at_once(models, backend, asked):
    """The outcomes of calls that all arrive in one turn of the event loop."""

    async def outcomes():
        settings = ServerSettings(models, only="small", shadow=0)
        service = InferenceService(settings, DEFAULT_LIMITS, backend, CounterTable(allocate(1), 0))
        await service.start()
        with contextlib.closing(service):
            calls = [DirectCall(service, "small", text, seed) for text, seed in asked]
            return await asyncio.gather(*(call.outcome for call in calls))

    return asyncio.run(outcomes())


def test_requests_that_are_scored_together_get_the_answers_that_they_get_alone(
    models, model, monkeypatch
):
    asked, sizes = [(random_qasm(3, seed % 4), seed) for seed in range(24)], []
    expected, estimate = [model.predict(text, seed=seed) for text, seed in asked], Model.estimate

    def noted(self, group, *rest):
        sizes.append(len(group.places))
        return estimate(self, group, *rest)

    monkeypatch.setattr(Model, "estimate", noted)
    found = answers_at_once(models, "tuned", [*asked[:5], ("qreg q[4];", 0), *asked[5:]])
    assert found.pop(5).reason == "bad_input"
    assert found == expected
    assert max(sizes) > 1


def test_requests_that_wait_for_a_device_share_its_jobs(models, model):
    sampler, texts = Recording(), [random_qasm(3, seed) for seed in range(12)]
    found = answers_at_once(models, Device(sampler), [(text, None) for text in texts])
    assert sum(circuits for circuits, _ in sampler.sizes) == 3 * len(texts) > 6 * len(sampler.jobs)
    for text, answer in zip(texts, found, strict=True):
        assert answer.scores == pytest.approx(model.predict(text, shots=0).scores, abs=0.35)


def test_shadow_inputs_are_scored_together_even_if_their_group_never_fills(models, monkeypatch):
    draws, sizes, estimate = iter([0, 0, *[1] * 22]), [], Model.estimate
    monkeypatch.setattr(shadow, "random", SimpleNamespace(random=lambda: next(draws)))

    def noted(self, group, options, *rest):
        sizes.append((options.method, len(group.places)))
        return estimate(self, group, options, *rest)

    async def comparisons():
        settings, table = ServerSettings(models, only="small"), CounterTable(allocate(1), 0)
        service = InferenceService(settings, DEFAULT_LIMITS, "tuned", table)
        await service.start()
        monkeypatch.setattr(Model, "estimate", noted)
        with contextlib.closing(service):
            await asyncio.gather(*(DirectCall(service, "small").outcome for _ in range(24)))
            while not (count := next(table.versions())[2]["shadow_comparisons"].sum()):
                await asyncio.sleep(0.05)
            return count

    for module in (scheduler, job):  # A slow machine pools them too.
        monkeypatch.setattr(module, "INLINE_SECONDS", 60)
    assert asyncio.run(asyncio.wait_for(comparisons(), 60)) == 2
    assert sizes == [("surrogate", 24), ("kernel", 2)]
