"""Fashion-MNIST as a table of pixels, amplitude-encoded, beside scikit-learn's SVM.

    python -m benchmarks.fashion [--images 5000] [--folder DIR] ['BUILD FLAGS']

The folder holds the four IDX files, as Debian's dataset-fashion-mnist installs them. The model
learns from the first so many training images, and is judged on all 10,000 test images.
"""

import argparse
import gzip
import tempfile
from pathlib import Path

import numpy as np
from sklearn.multiclass import OneVsRestClassifier
from sklearn.svm import SVC

from benchmarks.builds import assess, build
from eqs_builder import read_dataset
from eqs_serve import load_bundle

MAX_PEER_IMAGES = 10_000  # The peer holds the whole kernel matrix.


def read_part(folder: Path, part: str, size: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    pixels, labels = (
        np.frombuffer(gzip.decompress((folder / f"{part}-{name}-ubyte.gz").read_bytes()), np.uint8)
        for name in ("images-idx3", "labels-idx1")
    )
    return pixels[16:].reshape(-1, 784)[:size], labels[8:][:size]


def write_table(path: Path, pixels: np.ndarray, labels: np.ndarray) -> Path:
    header = ",".join(["label", *(f"pixel{index}" for index in range(784))])
    np.savetxt(path, np.column_stack([labels, pixels]), "%d", ",", header=header, comments="")
    return path


def peer_accuracy(train: tuple, test: tuple, penalty: float) -> float:
    a, b = (part[0] / np.linalg.norm(part[0], axis=1, keepdims=True) for part in (train, test))
    svm = OneVsRestClassifier(SVC(kernel="precomputed", C=penalty)).fit((a @ a.T) ** 2, train[1])
    return svm.score((b @ a.T) ** 2, test[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "flags", nargs="?", default="", help="further flags of the build, in quotes"
    )
    parser.add_argument("--images", type=int, default=5000)
    parser.add_argument("--folder", type=Path, default=Path("/usr/share/datasets/fashion-mnist"))
    options = parser.parse_args()
    train, test = (
        read_part(options.folder, "train", options.images),
        read_part(options.folder, "t10k"),
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        table = write_table(folder / "train.csv", *train)
        flags = f"--target label --encoder amplitude {options.flags}"
        seconds, memory = build(str(table), flags, folder)
        print(f"{len(train[1]):,} images: {seconds:.0f} s, {memory:.2f} GB")
        model = load_bundle(folder / "m")
        table = write_table(folder / "test.csv", *test)
        assess(model, read_dataset(table, encoder=model.bundle.encoder, target="label"))
    if options.images <= MAX_PEER_IMAGES:
        for penalty in sorted({1.0, model.bundle.settings["svm_c"]}):
            print(f"  scikit-learn at C = {penalty:g}: {peer_accuracy(train, test, penalty):.4f}")


if __name__ == "__main__":
    main()
