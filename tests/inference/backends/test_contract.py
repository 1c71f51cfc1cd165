"""`Model` works with any engine that keeps the contract, whatever its states are."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Statevector

from eqs_serve import Model, Options
from eqs_serve.bundle import Baseline
from eqs_serve.engine import ENGINES, Engine
from eqs_serve.engine.multinomial import Multinomial
from eqs_serve.inference.backends.devices.translation import to_qiskit
from tests.inference.test_model import moments, on_two_qubits, values
from tests.samples import random_bundle, random_qasm


class DensityEngine(Engine):
    """Its state is a Qiskit density matrix, which no code for vectors could use."""

    is_compiled = False

    def seconds(self, circuit):
        return 1e-3

    def prepare(self, circuit):
        return DensityMatrix(to_qiskit(circuit))

    def listed(self, measurements):
        starts = np.cumsum([0, *(len(m.outcomes) for m in measurements)])

        def listed(state, circuit, outcomes, qubits, _):
            return state.evolve(to_qiskit(circuit)).probabilities(qubits and [*qubits])[outcomes]

        return lambda states: Multinomial(
            np.array([np.concatenate([listed(s, *m) for m in measurements]) for s in states]),
            starts,
        )

    def overlaps(self, stored):
        projectors = [Statevector(row).to_operator() for row in stored]
        return lambda states: np.real(
            [[s.expectation_value(p) for p in projectors] for s in states]
        )


@pytest.mark.parametrize("bundle", [random_bundle(), on_two_qubits()])
def test_a_new_engine_needs_no_change_to_the_model(bundle, monkeypatch):
    monkeypatch.setitem(ENGINES, "density", DensityEngine)
    model, text = Model(bundle, backend="density"), random_qasm(bundle.num_qubits, 3)
    model.warm_up()
    assert values(model.predict(text, shots=0).scores) == pytest.approx(moments(bundle, text)[0])
    for options in ({"seed": 1, "confidence": 0.9}, {"method": "kernel"}):
        ours, dense = model.predict(text, **options), Model(bundle).predict(text, **options)
        assert values(ours.scores) == pytest.approx(values(dense.scores), abs=1e-5)


@pytest.mark.parametrize("backend", ["tuned", "qulacs", "aer"])
def test_every_back_end_measures_and_answers_alike(backend):
    bundle, texts = random_bundle(), [random_qasm(3, seed) for seed in range(3)]
    model, options = Model(bundle, backend=backend), [Options(4000, 1), Options(method="kernel")]
    circuits = list(map(model.read, texts))
    weights = np.concatenate([circuit.weights for circuit in bundle.circuits])
    found = zip(model.measure(circuits, options[0]), model.answers(circuits, options), strict=True)
    for text, (frequencies, (surrogate, kernel)) in zip(texts, found, strict=True):
        mean, variance = moments(bundle, text)
        assert (
            abs(bundle.bias + frequencies @ weights - mean) < 5 * np.sqrt(variance / 4000)
        ).all()
        assert surrogate == model.predict(text, shots=4000, seed=1)
        assert kernel == model.predict(text, method="kernel")


@pytest.mark.parametrize("backend", ["qulacs", "aer"])
def test_a_projected_kernel_model_is_the_same_on_every_back_end(backend):
    reduced = np.random.default_rng(0).uniform(-0.5, 0.5, (4, 40)).astype(np.float32)
    baseline = Baseline(
        reduced.view(np.complex64), np.eye(4, 3), np.zeros(3), 1, None, ((0, 2), (1,))
    )
    bundle, text = replace(random_bundle(), baseline=baseline), random_qasm(3, 0)
    ours, dense = (
        Model(bundle, backend=b).predict(text, method="kernel") for b in (backend, "tuned")
    )
    assert values(ours.scores) == pytest.approx(values(dense.scores), abs=1e-5)
