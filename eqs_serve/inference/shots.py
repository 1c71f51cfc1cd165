"""When to look at the counts, and where their randomness comes from."""

import os
import threading
import zlib

import numpy as np

from eqs_serve.inference.scoring import DEFAULT_CONFIDENCE, rounds
from eqs_serve.qasm import Circuit

_unseeded = threading.local()
if hasattr(os, "register_at_fork"):  # A child must not repeat its parent's shots.
    os.register_at_fork(after_in_child=lambda: vars(_unseeded).clear())


def plan_looks(shots: int, confidence: float | None) -> tuple[list[int], float]:
    """The shot totals at which to look at the counts, and the risk allowed at each."""
    looks = rounds(shots) if confidence else [shots]
    # Each look is a chance to be fooled, so each gets an equal share of the allowed risk.
    return looks, (1 - (confidence or DEFAULT_CONFIDENCE)) / len(looks)


def generator_for(seed: int | None, circuit: Circuit) -> np.random.Generator:
    if seed is None:
        if not hasattr(_unseeded, "generator"):
            _unseeded.generator = np.random.default_rng()
        generator: np.random.Generator = _unseeded.generator
        return generator
    # The gates join the seed, so different inputs get independent shots, and one input gets the
    # same alone or anywhere in a batch. Rounding keeps the last bits of a sine out of it.
    numbers = circuit.entries
    if circuit.initial is not None:
        numbers = np.concatenate([circuit.initial, numbers])
    gates = np.rint(numbers.view(np.float64) * 4096).astype(np.int16)
    return np.random.default_rng([int(seed), zlib.crc32(gates.data)])
