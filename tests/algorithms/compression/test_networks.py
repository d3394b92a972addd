import functools

import cirq
import numpy as np
import pytest
import quimb.tensor as qtn
from tenpy.algorithms.exact_diag import get_full_wavefunction
from tenpy.linalg import np_conserved
from tenpy.networks.mps import MPS
from tenpy.networks.purification_mps import PurificationMPS
from tenpy.networks.site import FermionSite, SpinHalfSite, SpinSite

import vqs_cirq as vqs
from vqs_cirq.algorithms.compression.networks import read_network
from vqs_cirq.simulators.tensors.mps import Mps


def assert_same(state, vector):
    vector = np.asarray(vector).ravel()
    assert abs(np.vdot(vector, state.dense())) == pytest.approx(np.linalg.norm(vector), rel=1e-10)


def random_gates(seed, sites=6, count=7):
    random = np.random.default_rng(seed)
    for _ in range(count):
        where = tuple(random.permutation(sites)[: random.integers(1, 3)].tolist())
        yield cirq.testing.random_unitary(2 ** len(where), random_state=seed), where


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("contract", [False, True, "split-gate", "swap-split-gate", "swap+split"])
def test_quimbs_state_after_gates(contract, seed):
    state = qtn.MPS_rand_state(6, 3, dtype="complex128", seed=seed)
    for matrix, where in random_gates(seed):
        state = state.gate(matrix, where, contract=contract)
    assert_same(read_network(state), state.to_dense())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [qtn.Circuit, qtn.CircuitMPS, qtn.CircuitPermMPS])
def test_quimbs_circuits(kind, seed):
    circuit = kind(6)
    qubits = cirq.LineQubit.range(6)
    same = cirq.Circuit(cirq.I.on_each(qubits))
    for matrix, where in random_gates(seed):
        circuit.apply_gate_raw(matrix, where)
        same.append(cirq.MatrixGate(matrix)(*(qubits[k] for k in where)))
    for given in (circuit, circuit.psi):
        assert_same(read_network(given), same.final_state_vector(dtype=complex))


@pytest.mark.parametrize(
    "make",
    [
        lambda: qtn.MPS_computational_state("0110+").squeeze(),
        lambda: qtn.MPS_rand_state(5, 1, seed=1).squeeze().gate(cirq.unitary(cirq.CZ), (3, 1)),
        lambda: qtn.MPS_rand_state(5, 3, cyclic=True, seed=1),
        lambda: qtn.MPS_rand_state(5, 3, seed=1, site_ind_id="s{}", site_tag_id="T{}") * 1e-30,
        lambda: qtn.MPS_rand_state(5, 2, seed=1) + qtn.MPS_ghz_state(5),
        lambda: qtn.Dense1D(cirq.testing.random_superposition(32, random_state=1)),
    ],
)
def test_quimbs_other_states(make):
    state = make()
    assert_same(read_network(state), state.to_dense())


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1, 1e200])
def test_a_long_chains_norm_neither_underflows_nor_overflows(factor):
    state = qtn.MPS_rand_state(200, 64, seed=1)
    state.left_canonize()
    true = state.magnetization(199, "Z")
    for tensor in state:
        tensor.modify(data=factor * tensor.data)
    last = read_network(state).tensors[-1]
    assert np.sum(abs(last[:, 0]) ** 2) - 0.5 == pytest.approx(true)


@pytest.mark.parametrize("kind", [qtn.Circuit, qtn.CircuitPermMPS])
def test_a_long_network_is_read_with_no_state_vector(kind):
    circuit = kind(40)
    for first in range(0, 40, 4):
        circuit.h(first)
        circuit.cx(first, first + 3)
    found = read_network(circuit.psi)
    pair = Mps.of_vector(np.eye(16)[0b0000] + np.eye(16)[0b1001], found.truncation)
    assert abs(found.overlap(Mps(pair.tensors * 10, found.truncation))) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("form", [None, "A", "B", "C"])
def test_tenpys_forms(form, seed):
    random = np.random.default_rng(seed)
    bonds = [1, 2, 3, 2, 1]
    arrays = [random.normal(size=(bonds[k], 2, bonds[k + 1], 2)) @ [1, 1j] for k in range(4)]
    sites = [SpinHalfSite(None)] * 4
    state = MPS.from_product_state(sites, ["up"] * 4, dtype=complex, unit_cell_width=4)
    for site, array in enumerate(arrays):
        tensor = np_conserved.Array.from_ndarray_trivial(array, labels=["vL", "p", "vR"])
        tensor.legs[2] = tensor.legs[2].conj()
        state.set_B(site, tensor, form=None)
    if form:
        state.canonical_form()
        state.convert_form(form)
    assert_same(read_network(state), functools.reduce(lambda a, b: np.tensordot(a, b, 1), arrays))


@pytest.mark.parametrize(
    ("site", "names"),
    [
        (SpinHalfSite("Sz"), ("up", "down")),
        (SpinHalfSite("parity"), ("up", "down")),
        (SpinSite(0.5, None), ("up", "down")),
        (FermionSite("N"), ("empty", "full")),
    ],
)
def test_tenpys_sites_have_up_or_empty_for_zero(site, names):
    state = MPS.from_product_state([site] * 3, [names[k] for k in (0, 1, 1)], unit_cell_width=3)
    assert_same(read_network(state), np.eye(8)[0b011])


@pytest.mark.parametrize("charge", [None, "Sz"])
def test_a_purification_has_each_site_beside_its_ancilla(charge):
    state = PurificationMPS.from_infiniteT([SpinHalfSite(charge)] * 2, unit_cell_width=2)
    site = state.sites[0]
    state.apply_local_op(0, site.Id + site.Sz, unitary=False, renormalize=True)
    state.apply_local_op(1, site.Sp, unitary=False, renormalize=True)
    assert_same(read_network(state), np.kron([1.5, 0, 0, 0.5], [0, 1, 0, 0]))


def test_a_random_state_of_tenpy():
    state = MPS.from_desired_bond_dimension([SpinHalfSite(None)] * 6, 4, unit_cell_width=6)
    assert_same(read_network(state), get_full_wavefunction(state))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: qtn.MPO_rand(4, 2), "no state"),
        (lambda: qtn.MPS_rand_state(4, 2, phys_dim=3), "3 levels"),
        (lambda: qtn.MPS_product_state([np.zeros(2)] * 3), "zero"),
        (lambda: qtn.PEPS.rand(14, 14, 4, seed=1), "too many bonds"),
    ],
)
def test_what_is_no_state_of_qubits_is_refused(make, words):
    with pytest.raises(vqs.VqsError, match=words):
        vqs.compress(make(), depth=4)
