import itertools

import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks.levels import hubbard_energy
from vqs_cirq.algorithms.ground.target import Target
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.simulators.tensors import dmrg, mpo, starts
from vqs_cirq.simulators.tensors.filling import Filling
from vqs_cirq.simulators.tensors.ground import GroundSearch
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

TOLERANCE = 2e-4


def searched(terms, sites, bond=128, tolerance=TOLERANCE):
    search = GroundSearch(terms, sites, bond, tolerance)
    list(search.rounds())
    return search


def exchange(couplings, axes="XYZ"):
    return {Pauli.of(dict.fromkeys(pair, a)): j for pair, j in couplings.items() for a in axes}


def fields(strengths, axis="Z"):
    return {Pauli.of({site: axis}): strength for site, strength in enumerate(strengths)}


def on_bonds(strengths):
    return {(site, site + 1): strength for site, strength in enumerate(strengths)}


def rotated(terms, sites):
    frames = np.linalg.qr(np.random.default_rng(1).normal(size=(sites, 3, 3)))[0]
    found = {}
    for pauli, weight in terms.items():
        for axes in itertools.product(range(3), repeat=len(pauli.letters)):
            pairs = list(zip(pauli.letters, axes, strict=True))
            string = Pauli.of({site: "XYZ"[axis] for site, axis in pairs})
            cosines = (frames[k, "XYZ".index(pauli.letter(k)), axis] for k, axis in pairs)
            found[string] = found.get(string, 0) + weight * np.prod(list(cosines))
    return found


def lowest_classical(couplings, strengths):
    """Viterbi's recursion over a chain of Ising spins."""
    signs = np.array([1, -1])
    best = strengths[0] * signs
    for coupling, strength in zip(couplings, strengths[1:], strict=True):
        best = (best[:, None] + coupling * np.outer(signs, signs)).min(axis=0) + strength * signs
    return best.min()


def classical_chain(kind):
    random = np.random.default_rng(3)
    if kind == "glass":
        return random.normal(size=29), 0.3 * random.normal(size=30)
    # The ends force a domain wall, whose places differ by a hundredth of a bond.
    return -1 + 0.01 * random.normal(size=29), np.array([3, *[0] * 28, -3])


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "unit"), [("glass", 1e-6), ("wall", 1e9)])
def test_a_classical_chain_is_solved_in_any_basis_and_unit(kind, unit):
    couplings, strengths = classical_chain(kind)
    terms = exchange(on_bonds(unit * couplings), "Z") | fields(unit * strengths)
    search = searched(rotated(terms, 30), 30, tolerance=unit * TOLERANCE)
    true = lowest_classical(couplings, strengths)
    assert search.energy / unit == pytest.approx(true, abs=TOLERANCE)
    assert search.is_confirmed


def test_a_state_with_no_variance_is_not_confirmed_by_one_start(monkeypatch):
    """Each start is a domain wall on its own bond, and only the first is on the weakest."""
    couplings = -np.ones(19)
    couplings[::2] = np.linspace(-0.2, -0.9, 10)
    terms = exchange(on_bonds(couplings), "Z") | fields([3, *[0] * 18, -3])
    walls = ([np.eye(2)[int(site <= bond)] for site in range(20)] for bond in (4, 8, 12, 16))
    states = [[Mps(np.reshape(wall, (20, 1, 2, 1, 1)), Truncation(8, 1e-9))] for wall in walls]
    monkeypatch.setattr(GroundSearch, "_starts", lambda _: iter(states))
    monkeypatch.setattr(dmrg, "_MIXING", ())
    search = searched(terms, 20)
    assert mpo.variance(search.state, search.operator) < 1e-10
    assert search.starts == 4 and not search.is_confirmed


def test_the_mixer_entangles_distant_sites():
    operator = mpo.operator_tensors(exchange({(0, 5): 1, (2, 6): 1}).items(), 7)
    up_or_down = [np.eye(2)[int(site > 3)].reshape(1, 2, 1, 1) for site in range(7)]
    *_, last = dmrg.sweeps(Mps(up_or_down, Truncation(16, 1e-12)), operator, 1e-9)
    assert last.energy == pytest.approx(-6)


def test_mean_field_orders_a_whole_chain_along_a_weak_field():
    terms = rotated(exchange(on_bonds([-1] * 39), "Z") | fields([0.01] * 40), 40)
    state = starts.mean_field_state(terms, 40, Truncation(1, 0), np.random.default_rng(0))
    assert mpo.mean(state, mpo.operator_tensors(terms.items(), 40)) == pytest.approx(-39.4)


def free_fermions(sites, potential):
    terms = exchange(on_bonds([0.5] * (sites - 1)), "XY") | fields([potential / 2] * sites)
    levels = 2 * np.cos(np.pi * np.arange(1, sites + 1) / (sites + 1)) - potential
    return terms, levels[levels < 0].sum() + sites * potential / 2


def test_the_right_number_of_particles_is_found():
    terms, true = free_fermions(16, potential=1.15)
    search = searched(terms, 16)
    assert search.energy == pytest.approx(true, abs=TOLERANCE / 10)
    assert search.is_confirmed and search.error < TOLERANCE / 10


@pytest.mark.slow
def test_a_widened_bond_gains_the_charges_that_a_long_hop_leads_to():
    hubbard = Target.of(vqs.fermi_hubbard(8), (3, 3), None, None)
    terms = {pauli: weight.real for pauli, weight in hubbard.terms.items()}
    filling = Filling.of(hubbard.filling, 16)
    state = starts.spread_state(filling, 1, Truncation(64, 1e-9), np.random.default_rng(0))
    operator = mpo.operator_tensors(terms.items(), 16)
    *_, last = dmrg.sweeps(state, operator, 1e-4, dmrg.Constraints(filling))
    assert last.energy == pytest.approx(hubbard_energy(8, (3, 3), coulomb=4), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("bond", [4, 8])
def test_the_error_of_a_small_bond_is_estimated_from_both_sides(bond):
    terms, true = free_fermions(14, potential=0.0)
    search = searched(terms, 14, bond=bond, tolerance=1e-6)
    assert 0.5 < search.error / (search.energy - true) < 2
