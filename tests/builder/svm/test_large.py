"""Training without the whole kernel matrix, and on a cluster."""

import threading
import tracemalloc

import numpy as np
import pytest

from eqs_builder import BuildSettings, Dataset, Sample, build
from eqs_builder.runtime import memory_estimate
from eqs_builder.runtime.memory_estimate import announce_memory
from eqs_builder.runtime.workers import Workers
from eqs_builder.states import DenseStates
from eqs_builder.svm import decomposition, machine
from eqs_builder.svm.gram import StreamedGram
from eqs_builder.svm.machine import fit_svm
from eqs_builder.tasks import Classification
from eqs_builder.tasks.machines import KernelRidge, OneClassMachine, SupportVectorRegressor
from eqs_serve import InputError, load_bundle
from tests.datasets import accuracy, clusters
from tests.server.harness import wait_for

pytest_plugins = ["tests.cluster"]
TASK = Classification(("a", "b", "c"))


def overlapping(number, size, dtype):
    generator = np.random.default_rng(0)
    classes = generator.integers(3, size=number)
    states = generator.normal(size=(3, size))[classes] + generator.normal(size=(number, size))
    if dtype == np.complex64:
        states = states + 1j * generator.normal(size=states.shape)
    states[:, -1] = 0
    return (states / np.linalg.norm(states, axis=1, keepdims=True)).astype(dtype), classes


def set_working_set(monkeypatch, size):
    for module in (decomposition, machine):
        monkeypatch.setattr(module, "WORKING_SET", size)


def dense(states):
    return np.abs(states.astype(complex) @ states.astype(complex).conj().T) ** 2


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("size", [4, 512])  # through the observables, and through the overlaps
def test_a_streamed_kernel_multiplies_as_the_matrix_does(dtype, size):
    states, _ = overlapping(300, size, dtype)
    coefficients, rows = np.random.default_rng(1).normal(size=(300, 2)), np.arange(5, 300, 2)
    coefficients[::3] = 0
    found = StreamedGram.of(DenseStates(states))[rows] @ coefficients
    np.testing.assert_allclose(found, dense(states)[rows] @ coefficients, atol=1e-4)


@pytest.mark.parametrize(
    "kind", [SupportVectorRegressor(3), KernelRidge(3), OneClassMachine(nu=0.3)], ids=str
)
def test_solving_for_a_value_in_parts_finds_the_whole_matrixs_machine(monkeypatch, kind):
    set_working_set(monkeypatch, 64)
    states = np.abs(overlapping(300, 4, np.float32)[0])
    matrix, targets = dense(states), np.sin(5 * states[:, :1].astype(float) ** 2)
    with Workers(1) as workers:
        ours, theirs = (
            fit_svm(gram, targets, kind, workers).scores(matrix)
            for gram in (StreamedGram.of(DenseStates(states)), matrix)
        )
    np.testing.assert_allclose(ours, theirs, atol=0.05 * theirs.std())


@pytest.mark.parametrize(("dtype", "penalty"), [(np.float32, 30), (np.complex64, 1)])
def test_solving_in_parts_finds_libsvms_machine(monkeypatch, dtype, penalty):
    set_working_set(monkeypatch, 64)  # fewer than the support vectors
    states, classes = overlapping(700, 8, dtype)
    matrix, rows, svc = dense(states), np.arange(40, 700), TASK.machines(penalty)[0]
    with Workers() as workers:
        ours, theirs = (
            fit_svm(
                given,
                np.eye(3)[classes],
                svc,
                workers,
                rows,
                TASK.weights(np.eye(3)[classes[rows]]),
            )
            for given in (StreamedGram.of(DenseStates(states)), matrix)
        )
    assert len(theirs.support) > 2 * 64
    np.testing.assert_allclose(ours.scores(matrix), theirs.scores(matrix), rtol=0.01, atol=0.02)


def test_a_large_set_is_solved_in_a_small_part_of_its_matrix(monkeypatch):
    set_working_set(monkeypatch, 512)
    states, classes = overlapping(8000, 16, np.float32)
    tracemalloc.start()
    with Workers(1) as workers:
        svm = fit_svm(
            StreamedGram.of(DenseStates(states)), np.eye(3)[classes], TASK.machines(1)[0], workers
        )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 8000**2 / 10
    assert np.mean(svm.scores(StreamedGram.of(DenseStates(states))).argmax(axis=1) == classes) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_both_presets_build_from_a_streamed_kernel(monkeypatch, tmp_path, preset):
    monkeypatch.setattr(memory_estimate, "MAX_DENSE_SAMPLES", 10)
    set_working_set(monkeypatch, 32)
    folder = build(clusters(), "m", tmp_path, BuildSettings(preset=preset, rank=2, baseline=True))
    for method in ("surrogate", "kernel"):
        assert accuracy(load_bundle(folder), clusters(seed=1), shots=0, method=method) > 0.9


def test_the_memory_need_is_stated_and_an_impossible_one_refused():
    samples = [Sample("a", "a", b""), Sample("b", "b", b"")]
    assert "100 samples of 4 qubits: the build needs up to about" in announce_memory(
        Dataset(samples * 50, 4), 2, 2, 16
    )
    with pytest.raises(InputError, match=r"and this machine has .* use fewer samples or qubits"):
        announce_memory(Dataset(samples * 500_000, 30), 2, 2, 2**30)


@pytest.mark.slow
def test_a_cluster_builds_the_same_bytes_though_a_worker_is_killed(cluster, tmp_path):
    data, settings = clusters((80, 80, 80), 4, spread=0.6), BuildSettings(max_gates=8)
    alone = build(data, "m", tmp_path / "alone", settings)
    checkpoints = []

    def kill_midway():
        wait_for(lambda: any(tmp_path.glob("spread/.resume-*/svm-*.npz")), "the first SVM")
        cluster.kill_worker()
        checkpoints.extend(path.stem for path in tmp_path.glob("spread/.resume-*/*.npz"))

    killer = threading.Thread(target=kill_midway)
    killer.start()
    with cluster.client() as client:
        client.get_task_stream()
        spread = build(data, "m", tmp_path / "spread", settings, scheduler=cluster.address)
        ran_there = len(client.get_task_stream())
    killer.join()
    assert checkpoints
    assert "tuned-final" not in checkpoints
    assert ran_there > 10
    assert (spread / "manifest.json").read_bytes() == (alone / "manifest.json").read_bytes()
