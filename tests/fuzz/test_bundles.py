"""A short, seeded run of the bundle fuzzer."""

from random import Random

import pytest

from tests.fuzz.bundles import SEEDS, check, mutate


@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_a_damaged_bundle_is_refused_or_gives_finite_scores(tmp_path, seed):
    random = Random(seed)
    assert check(SEEDS[seed], tmp_path / "1")
    accepted = [check(mutate(SEEDS[seed], random), tmp_path / "1") for _ in range(500)]
    assert 0 < sum(accepted) < len(accepted) / 2
