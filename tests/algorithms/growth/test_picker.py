"""Each rule of the picker, on gains whose right order is plain, and against least squares."""

import numpy as np
import pytest

import vqs_cirq as vqs
from vqs_cirq.algorithms.growth.picker import Gains, IndependentGains, Picker
from vqs_cirq.algorithms.growth.pool import Pool
from vqs_cirq.algorithms.growth.prices import Prices
from vqs_cirq.algorithms.growth.quadratic import Candidates
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis


def pool_of(*names):
    strings = [Pauli.of({int(part[1:]): part[0] for part in name.split()}) for name in names]
    return Pool.of(map(Axis.of, strings))


def independent(*gains):
    return IndependentGains(Gains(np.array(gains, float)))


SITES = pool_of("X0", "Y0", "X1", "X2")


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({}, [1, 0, 3, 2]),
        ({"most": 2}, [1, 0]),
        ({"least_gain": 2}, [1, 0]),
        ({"least_gain": np.array([9, 0, 0, 9])}, [1, 2]),
        ({"least_share": 0.3}, [1, 0, 3]),
        ({"excluded": np.array([False, True, False, False])}, [0, 3, 2]),
        ({"one_for_each_flip": True}, [1, 3, 2]),
        ({"disjoint_share": 0.5}, [1, 3, 0, 2]),
    ],
)
def test_each_rule(rules, expected):
    assert Picker(**rules).pick(SITES, independent(3, 4, 1, 2)) == expected


def test_a_larger_gain_loses_to_a_much_lower_price():
    assert Picker(most=1).pick(pool_of("X0 X1", "X0"), independent(5, 1)) == [1]


def test_rounding_does_not_decide_a_tie():
    gains = independent(1, 1 + 1e-13, 0, 0)
    assert Picker(most=1).pick(SITES, gains) == [0]
    assert Picker(most=1, tie=0).pick(SITES, gains) == [1]


def test_a_gradient_within_its_standard_errors_is_no_gain():
    gradients = np.array([-0.5, 0.9, 0.25, 0])
    errors = np.array([0.1, 0.5, 0.1, 0])
    model = IndependentGains(Gains(gradients**2, signals=gradients, variances=errors**2))
    assert Picker(sigmas=2).pick(SITES, model) == [0, 2]
    assert Picker(sigmas=3).pick(SITES, model) == [0]


def test_two_that_help_only_together_are_taken_if_there_is_room():
    system = vqs.Equation.exact(np.array([[1, 0.99], [0.99, 1]]), np.array([0.1, -0.1]))
    pool = pool_of("X0 X1", "Y0 Y1")
    model = Candidates.of(system, 0)
    assert Picker(least_gain=0.1).pick(pool, model) == []
    assert sorted(Picker(least_gain=0.1, tries_pairs=True).pick(pool, model)) == [0, 1]
    assert Picker(least_gain=0.1, tries_pairs=True, most=1).pick(pool, model) == []


@pytest.mark.parametrize("seed", range(5))
def test_a_quadratic_model_gives_the_order_of_forward_regression(seed):
    generator = np.random.default_rng(seed)
    tangents = generator.normal(size=(9, 4))
    target = generator.normal(size=9)
    expected = []

    def misfit_with(column):
        return np.linalg.lstsq(tangents[:, [*expected, column]], target)[1][0]

    for _ in range(4):
        expected.append(min(set(range(4)) - set(expected), key=misfit_with))
    system = vqs.Equation.exact(tangents.T @ tangents, tangents.T @ target)
    assert Picker().pick(SITES, Candidates.of(system, 0)) == expected


def test_an_empty_pool_gives_nothing():
    assert Picker(tries_pairs=True).pick(pool_of(), independent()) == []


def test_prices_follow_their_rotations():
    pool = pool_of("X0", "X0 X1 X2", "X0", "Z1 Z2")
    assert list(pool.without_repeats()) == [pool[0], pool[1], pool[3]]
    assert pool.subset([3, 1]).prices - pool.prices[0] == pytest.approx([2, 4])
    # After a rotation on the first two qubits, only one that touches them deepens the circuit.
    bonds = Pool.of(pool_of("Z1 Z2", "Z2 Z3"), Prices(depth_price=1)).after(pool_of("Z0 Z1"))
    assert bonds.prices[0] - bonds.prices[1] == pytest.approx(2)
