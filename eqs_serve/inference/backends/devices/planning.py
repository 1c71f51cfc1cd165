"""Cutting work into jobs. All circuits of a job get equal shots, as most providers demand."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from eqs_serve.engine.contract import Integers

_WASTE = 0.25  # the share of shots that a round may get beyond those that it wants
_SHORTFALL = 0.05  # the share of all its shots that a circuit may lack after the round


class Job(NamedTuple):
    places: list[int]  # of its circuits
    shots: int  # of each
    seed: int | None

    @property
    def total_shots(self) -> int:
        return self.shots * len(self.places)


def plan_jobs(
    wanted: Sequence[int],
    most_circuits: int,
    most_shots: int,
    job_shots: int,
    seeds: Iterator[int] | None,
) -> Iterator[Job]:
    """Jobs that give each circuit the shots that it wants, at most `most_shots` at a time."""
    most = min(most_shots, job_shots)
    for drawn in range(0, max(wanted, default=0), most):
        parts = {i: min(shots - drawn, most) for i, shots in enumerate(wanted) if shots > drawn}
        for shots, equal in groupby(sorted(parts, key=parts.__getitem__), parts.__getitem__):
            places, size = list(equal), min(most_circuits, job_shots // shots)
            for start in range(0, len(places), size):
                yield Job(places[start : start + size], shots, next(seeds) if seeds else None)


def equal_parts(wanted: Integers, had: Integers) -> tuple[int, Integers]:
    """One number of shots, and how often each circuit runs with it to get about what it wants.

    So a round needs one job, and not one for each number. No circuit ends with more shots than the
    one that wants to end with most, which keeps a caller's limit. The fewest repeats that will do
    are taken, since some providers charge for each.
    """
    goals, shots = had + wanted, int(wanted.max())
    room = np.maximum(goals[wanted > 0].max() - had, 0)
    while True:
        repeats = np.minimum(-(-wanted // shots), room // shots)
        is_enough = (had + shots * repeats >= (1 - _SHORTFALL) * goals).all()
        if is_enough and shots * repeats.sum() <= (1 + _WASTE) * wanted.sum():
            return shots, repeats
        shots //= 2


def seeds_from(generator: np.random.Generator | None) -> Iterator[int] | None:
    """One for each job of an input, without end."""
    return iter(lambda: int(generator.integers(1, 2**31)), None) if generator else None
