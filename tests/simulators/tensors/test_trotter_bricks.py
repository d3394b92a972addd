import cirq
import numpy as np
import pytest
import scipy.linalg
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from tests.simulators.tensors.test_contraction import unitary_of
from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.trotter_bricks import (
    Formula,
    NeighbourTerms,
    TrotterBricks,
    formulas_within,
)


def random_chain(sites, words, seed):
    random = np.random.default_rng(seed)
    bonds = [f"{a}{k} {b}{k + 1}" for k in range(sites - 1) for a, b in words]
    fields = [f"{axis}{k}" for k in range(sites) for axis in "XYZ"]
    return " + ".join(f"{random.uniform(0.2, 1)} {string}" for string in bonds + fields)


def wired(hamiltonian, sites):
    return vqs.RealTime(hamiltonian).hamiltonian.wired(cirq.LineQubit.range(sites))


def trotter(hamiltonian, sites, formula, time, kind=LayerKind.GENERAL, parity=0, charge=None):
    idle = Bricks.idle(sites, [kind] * len(formula.bond_times), parity, charge)
    terms = NeighbourTerms(wired(hamiltonian, sites), sites, charge)
    return TrotterBricks(idle, terms, formula, time, first_layer=0)


def propagator(hamiltonian, time):
    matrix = vqs.RealTime(hamiltonian).hamiltonian.pauli_sum().matrix()
    return scipy.linalg.expm(-1j * time * matrix)


@pytest.mark.parametrize(("sites", "parity"), [(4, 0), (4, 1), (5, 0)])
@pytest.mark.parametrize(
    ("words", "orders"), [(["XX", "YZ", "ZY", "XZ"], [2, 4, 1, 1]), (["ZZ"], [2, 4, 2, 4])]
)
def test_each_formula_has_its_order(sites, parity, words, orders):
    hamiltonian = random_chain(sites, words, seed=sites)
    for formula, order in zip(formulas_within(11), orders, strict=True):
        errors = []
        for time in (0.1, 0.05):
            circuit = trotter(hamiltonian, sites, formula, time, parity=parity).plain
            errors.append(np.linalg.norm(unitary_of(circuit) - propagator(hamiltonian, time)))
        assert np.log2(errors[0] / errors[1]) > min(order + 0.8, 4.8)


def test_a_hamiltonian_that_changes_is_integrated_over_each_layer():
    time = sympy.Symbol("t")
    bonds = "X0 X1 + Z1 Z2"
    changing = [("Z0 + X1 + X2", sympy.cos(3 * time)), (bonds, 1 + time)]
    true = np.eye(8)
    for middle in np.arange(0.005, 1, 0.01):
        fields = " + ".join(f"{np.cos(3 * middle)} {string}" for string in ("Z0", "X1", "X2"))
        true = propagator(f"{fields} + {1 + middle} X0 X1 + {1 + middle} Z1 Z2", 0.01) @ true
    circuit = trotter(changing, 3, Formula.leapfrog([1 / 60] * 60), 1.0).plain
    assert np.abs(unitary_of(circuit) - true).max() < 3e-3


@pytest.mark.parametrize("words", [["XY"], ["XX", "ZZ"], ["XZ", "YX", "YY"]])
def test_planar_layers_hold_a_coupling_of_rank_two(words):
    hamiltonian = random_chain(4, words, seed=1)
    assert NeighbourTerms(wired(hamiltonian, 4), 4, None).are_planar(1.0)
    formula = Formula.leapfrog([0.5, 0.5])
    general = trotter(hamiltonian, 4, formula, 0.7).plain
    planar = trotter(hamiltonian, 4, formula, 0.7, LayerKind.PLANAR).plain
    assert np.allclose(general.gates, planar.gates)
    turned, _ = planar.rotate(np.random.default_rng(0).normal(size=planar.parameter_count))
    assert np.allclose(cirq.kak_vector(turned.gates)[:, 2], 0)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    st.integers(2, 5),
    st.integers(0, 1),
    st.sampled_from([LayerKind.GENERAL, LayerKind.PLANAR]),
    st.sampled_from([None, "number", "parity"]),
)
def test_the_chain_rule_is_the_derivative_and_a_charge_is_kept(sites, parity, kind, charge):
    hamiltonian = random_chain(sites, ["XX", "XY", "YY", "ZZ", "ZX"], seed=parity)
    circuit = trotter(hamiltonian, sites, Formula.leapfrog([0.4, 0.6]), 0.5, kind, parity, charge)
    random = np.random.default_rng(sites)
    angles, change = random.normal(size=(2, circuit.parameter_count))
    bricks, chain_rule = circuit.rotate(angles)
    slopes = random.normal(size=(*bricks.gates.shape, 2)) @ [1, 1j]
    ahead, behind = (circuit.rotate(angles + step * change)[0].gates for step in (1e-6, -1e-6))
    slope = np.sum(slopes * (ahead - behind)) / 2e-6
    assert chain_rule(slopes) @ change == pytest.approx(slope, abs=1e-6)
    if charge:
        turned, _ = bricks.rotate(random.normal(size=bricks.parameter_count))
        charges = np.diag([0, 1, 1, 2 if charge == "number" else 0])
        assert np.allclose(turned.gates @ charges, charges @ turned.gates)
