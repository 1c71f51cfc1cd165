"""Our noisy simulator's speed, over that of Aer at its best settings.

    python -m benchmarks.noise.simulator [--device fake_marrakesh]

Both get rows of a `zz` map, routed for the chip, and 1,024 shots of each. Ours is timed from the
row to its answer, after the one routing. Aer is timed on circuits that are already routed and
bound, with a noise model of only their qubits, and with the best of several settings. Where it
simulates each shot anew, it is timed on fewer. Both have one core.
"""

import argparse
import time

import numpy as np
from qiskit_aer import AerSimulator

from benchmarks.http_tools import verdict
from eqs_serve import Model, Options
from eqs_serve.bundle import Bundle, LocalCircuit
from eqs_serve.encoders import FeatureEncoder
from eqs_serve.encoders.feature_maps import zz
from eqs_serve.engine.terms import Terms
from tests.aer_noise import AerJudge

SHOTS, ROWS = 1024, 64
MAPS = [(8, "full", "dense"), (8, "linear", "dense"), (64, "linear", "mps")]
FUSED = [
    {"fusion_enable": False},
    *({"fusion_threshold": 1, "fusion_max_qubit": k} for k in (1, 2)),
]
SETTINGS = {
    "dense": [
        ({"method": "density_matrix", "precision": "single"} | fusion, 8, SHOTS) for fusion in FUSED
    ]
    + [
        ({"method": "statevector", "precision": "single", "shot_branching_enable": b}, 1, SHOTS)
        for b in (False, True)
    ],
    "mps": [
        ({"method": "matrix_product_state", "mps_sample_measure_algorithm": how}, 1, 128)
        for how in ("mps_probabilities", "mps_apply_measure")
    ],
}


def model_of(width, entanglement, simulator, device):
    encoder = FeatureEncoder("zz", np.ones(width), np.full(width, np.pi), zz(width, entanglement))
    terms = Terms.of_neighbours(width)
    circuit = LocalCircuit(f"qreg q[{width}]; h q;", 0, terms, np.ones((len(terms), 2)))
    rest = np.zeros(2), (np.empty(0),) * 2, 0
    bundle = Bundle(
        ("a", "b"), width, SHOTS, (circuit,), *rest, encoder=encoder, simulator=simulator
    )
    return Model(bundle, noise=device)


def seconds(function):
    times = []
    while len(times) < 5 and sum(times) < 3:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def aer_seconds(circuits, noise, options, number, shots):
    simulator = AerSimulator(noise_model=noise, max_parallel_threads=1, **options)

    def run():
        assert simulator.run(circuits[:number], shots=shots).result().success

    return seconds(run) / number * SHOTS / shots


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--device", default="fake_marrakesh")
    device, judge, passed = parser.parse_args().device, None, []
    for width, entanglement, simulator in MAPS:
        model = model_of(width, entanglement, simulator, device)
        judge = judge or AerJudge(model.backend.device.target)
        rows = np.random.default_rng(0).normal(0, 0.3, (ROWS, width))
        routed = [model.backend.compile(model.encode(row))[0] for row in rows[:8]]
        circuits, (noise, *_) = zip(*map(judge.narrowed, routed), strict=True)
        model.score_batch(rows[:1], Options())
        ours = seconds(lambda model=model, rows=rows: model.score_batch(rows, Options())) / ROWS
        tried = [
            (aer_seconds(list(circuits), noise, *each), each[0]) for each in SETTINGS[simulator]
        ]
        theirs, best = min(tried, key=lambda pair: pair[0])
        print(
            f"{entanglement} zz on {width} qubits, {routed[0].num_nonlocal_gates()} routed gates: "
            f"{1e3 * ours:.2f} ms a row, and Aer {1e3 * theirs:,.0f} ms with {best}"
        )
        passed.append(verdict("times Aer's speed", theirs / ours, low=50))
    return not all(passed)


if __name__ == "__main__":
    raise SystemExit(main())
