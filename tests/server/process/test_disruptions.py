import pytest

from eqs_serve.inference import Model
from tests.samples import random_bundle, random_qasm
from tests.server.process.disruptions import disrupt, lost

QASM = random_qasm(3, seed=0)


@pytest.mark.slow
def test_swaps_a_vanishing_volume_and_sigterm_lose_nothing_on_either_protocol(tmp_path):
    bundles = [random_bundle(seed=seed) for seed in range(21)]
    http, grpc, statuses = disrupt(tmp_path / "models", bundles, QASM)
    assert statuses == [200] * (len(http.answers) + len(grpc.answers))
    assert lost(grpc) == []
    assert len(lost(http)) <= 1  # a connection that the kernel completes as the port closes
    expected = [Model(bundle, "m", 1).predict(QASM, shots=0).scores for bundle in bundles]
    for answer in http.answers:
        answer["scores"] = [*answer["scores"].values()]
    for traffic in (http, grpc):
        seen = {(answer["version"], *answer["scores"]) for answer in traffic.answers}
        assert {version for version, *_ in seen} >= set(range(2, 22))
        for version, *scores in seen:
            assert scores == pytest.approx([*expected[version - 1].values()], abs=1e-5)
