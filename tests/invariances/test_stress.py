"""A slice of `benchmarks.stress`, on seeds that neither the tuning nor the manual uses."""

import pytest

from benchmarks.stress.__main__ import FAMILIES, attempt


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_random_problems_are_right(family):
    records = [attempt(family, seed) for seed in range(15_000, 15_004)]
    assert [record.error for record in records if record.error] == []
    assert not any(record.trial.is_silently_wrong for record in records)
    assert sum(record.trial.is_right and not record.trial.warnings for record in records) >= 3
