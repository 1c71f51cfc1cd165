"""Build projected-kernel models, and set their scores beside those of an independent SVM.

    python -m benchmarks.projected DATA [SUBSYSTEMS]...

The independent route is Qulacs in double precision, Qiskit's partial trace, and scikit-learn at
the C that the build chose. Figures are on the test part. The default subsystems come first.
"""

import argparse
import tempfile

import numpy as np
from qiskit.quantum_info import Statevector, partial_trace
from sklearn.svm import SVC

from benchmarks.qulacs_route import qulacs_state
from eqs_builder import BuildSettings, build, read_dataset
from eqs_builder.circuits.subsystems import parse_subsystems
from eqs_serve import load_bundle


def features(states: list[Statevector], subsystems: str) -> np.ndarray:
    qubits, parts = set(range(states[0].num_qubits)), parse_subsystems(subsystems)
    rows = [
        np.concatenate(
            [partial_trace(state, list(qubits - {*part})).data.ravel() for part in parts]
        )
        for state in states
    ]
    # Their mean is taken out for libsvm's sake. That moves no score.
    return (rows - np.mean(rows, axis=0)).view(float) / len(parts) ** 0.25


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("subsystems", nargs="*")
    arguments = parser.parse_args()
    train, test = (read_dataset(arguments.data, split=part) for part in ("train", "test"))
    samples, size = train.samples + test.samples, len(train.samples)
    states = [Statevector(qulacs_state(sample.text.decode())) for sample in samples]
    labels = np.array([sample.label for sample in samples])
    for subsystems in [None, *arguments.subsystems]:
        with tempfile.TemporaryDirectory() as models:
            settings = BuildSettings(kernel="projected", subsystems=subsystems, baseline=True)
            model = load_bundle(build(train, "m", models, settings))
        bundle, chosen = model.bundle, model.bundle.settings
        rows = features(states, chosen["subsystems"])
        # The cap is for a label that cannot be separated, where libsvm stalls near the optimum.
        svm = SVC(kernel="precomputed", C=chosen["svm_c"], tol=1e-6, max_iter=200 * size)
        kernel = rows @ rows[:size].T
        expected = np.transpose(
            [
                svm.fit(kernel[:size], labels[:size] == name).decision_function(kernel[size:])
                for name in model.labels
            ]
        )
        exact, own, drawn = (
            np.array([list(model.predict(s.text, **how).scores.values()) for s in test.samples])
            for how in ({"shots": 0}, {"method": "kernel"}, {"seed": 0})
        )
        right = [np.take(model.labels, s.argmax(axis=1)) == labels[size:] for s in (exact, drawn)]
        print(
            f"{chosen['subsystems']}: C = {chosen['svm_c']:g}, {len(bundle.circuits)} circuits of "
            f"{bundle.circuits[0].qasm.count('cx ')} cx; accuracy {right[0].mean():.4f}, and "
            f"{right[1].mean():.4f} at {bundle.default_shots:,} shots; largest difference from "
            f"method=kernel {np.abs(exact - own).max():.1e}, and from the independent SVM "
            f"{np.abs(exact - expected).max():.1e}",
            flush=True,
        )


if __name__ == "__main__":
    main()
