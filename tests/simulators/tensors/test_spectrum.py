import itertools

import numpy as np
import pytest

from tests.simulators.tensors.test_ground import exchange, fields, on_bonds, rotated
from vqs_cirq.simulators.tensors import spectrum
from vqs_cirq.simulators.tensors.filling import Filling
from vqs_cirq.simulators.tensors.spectrum import LevelSearch

TOLERANCE = 1e-3


def lowest(terms, sites, count, **options):
    search = LevelSearch(terms, sites, bond=64, tolerance=TOLERANCE, **options)
    for _ in range(count):
        list(search.find_next())
    assert all(level.is_confirmed for level in search.searches)
    for first, second in itertools.combinations(search.searches, 2):
        assert abs(first.state.overlap(second.state)) < 0.01
    return [level.energy for level in search.searches]


@pytest.mark.slow
@pytest.mark.parametrize("field", [0, 0.02])
def test_the_other_branch_of_an_ordered_chain_comes_before_a_domain_wall(field):
    terms = rotated(exchange(on_bonds([-1] * 11), "Z") | fields([field] * 12), 12)
    true = [-11 - 12 * field, -11 + 12 * field, -9 - 10 * field]
    assert lowest(terms, 12, 3) == pytest.approx(true, abs=TOLERANCE)


@pytest.mark.slow
def test_the_levels_of_a_filling_are_those_of_free_fermions():
    modes = 2 * np.cos(np.pi * np.arange(1, 13) / 13)
    true = sorted(map(sum, itertools.combinations(modes, 3)))[:3]
    terms = exchange(on_bonds([0.5] * 11), "XY")
    found = lowest(terms, 12, 3, filling=Filling.of({2**12 - 1: 3}, 12))
    assert found == pytest.approx(true, abs=TOLERANCE)


def test_a_penalty_that_is_too_weak_is_raised(monkeypatch):
    monkeypatch.setattr(spectrum, "_HEADROOM", 0.1)
    assert lowest(exchange({(0, 1): 1}), 2, 4) == pytest.approx([-3, 1, 1, 1])
