"""TDVP and compressed operators, against dense matrices."""

import itertools

import cirq
import hypothesis
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from hypothesis import strategies

import vqs_cirq as vqs
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.simulators.tensors import mpo
from vqs_cirq.simulators.tensors.integrators import (
    ImaginaryTdvp,
    imaginary_time_integrator,
    real_time_integrator,
)
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.tdvp import Tdvp

SITES = 8
QUBITS = cirq.LineQubit.range(SITES)
WHOLE = Truncation(64, 1e-14)
NEEL = np.eye(2**SITES)[0b01010101]


def power_law(letters, exponent, qubits=QUBITS):
    pairs = itertools.combinations(qubits, 2)
    return sum(
        letter(a) * letter(b) / (b.x - a.x) ** exponent for a, b in pairs for letter in letters
    )


def field(letter, qubits=QUBITS):
    return sum(letter(qubit) * 1.0 for qubit in qubits)


def wired(hamiltonian, qubits=QUBITS):
    return vqs.RealTime(hamiltonian).hamiltonian.wired(qubits)


def distance(state, vector):
    fidelity = abs(np.vdot(state.dense()[:, 0], vector)) ** 2 / np.vdot(vector, vector).real
    return np.sqrt(max(1 - fidelity, 0))


def matrix_of(tensors):
    whole = np.ones((1, 1, 1))
    for tensor in tensors:
        whole = np.einsum("abl,lcdr->acbdr", whole, tensor).reshape(
            2 * len(whole), 2 * len(whole), -1
        )
    return whole[:, :, 0]


@hypothesis.settings(max_examples=8, deadline=None, derandomize=True)
@hypothesis.given(strategies.integers(0, 10**6))
def test_a_compressed_operator_is_the_sum_of_its_strings(seed):
    random = np.random.default_rng(seed)
    words = random.choice(list("IIXYZ"), size=(60, 6))
    terms = [(Pauli.of(dict(enumerate(word))), random.normal()) for word in words.tolist()]
    expected = sum(weight * pauli.matrix(range(6)) for pauli, weight in terms)
    assert np.allclose(matrix_of(mpo.operator_tensors(terms, 6)), expected, atol=1e-10)


def test_a_power_law_needs_a_small_bond_and_keeps_its_energies():
    pairs = list(itertools.combinations(range(40), 2))
    terms = [(Pauli.of({i: "Z", j: "Z"}), (j - i) ** -1.5) for i, j in pairs]
    operator = mpo.operator_tensors(terms, 40, tolerance=1e-4)
    assert max(map(len, operator)) <= 11
    for bits in np.random.default_rng(1).integers(2, size=(3, 40)):
        state = Mps([np.eye(2)[bit].reshape(1, 2, 1, 1) for bit in bits], WHOLE)
        energy = sum((-1) ** (bits[i] + bits[j]) * (j - i) ** -1.5 for i, j in pairs)
        assert mpo.mean(state, operator) == pytest.approx(energy, abs=1e-4)


@pytest.mark.parametrize(
    "hamiltonian",
    [
        power_law([cirq.X, cirq.Y], 1.1) / 2,
        field(cirq.X) - power_law([cirq.Z], 0.5) + 1e6,
        # Nothing but a distant term entangles the start, which the plain projection never sees.
        cirq.X(QUBITS[0]) * cirq.Y(QUBITS[7])
        + cirq.X(QUBITS[1]) * cirq.Y(QUBITS[3]) * cirq.X(QUBITS[6]),
    ],
)
def test_a_product_state_evolves_within_the_tolerance(hamiltonian):
    evolution = Tdvp(wired(hamiltonian), is_imaginary=False, tolerance_rate=1e-3)
    state = evolution.advance(Mps.of_vector(NEEL, WHOLE), 0, 0.4)
    energies, levels = np.linalg.eigh(hamiltonian.matrix(QUBITS))
    true = levels @ (np.exp(-0.4j * energies) * (levels.conj().T @ NEEL))
    assert distance(state, true) < 4e-4


def test_a_bond_that_binds_reports_about_what_it_loses():
    hamiltonian = power_law([cirq.X], 0.9) + 0.7 * field(cirq.Z)
    evolution = Tdvp(wired(hamiltonian), is_imaginary=False, tolerance_rate=1e-3)
    state = evolution.advance(Mps.of_vector(NEEL, Truncation(5, 1e-12)), 0, 0.5)
    true_distance = distance(state, scipy.linalg.expm(-0.5j * hamiltonian.matrix(QUBITS)) @ NEEL)
    assert true_distance > 0.01
    assert 0.9 < np.sqrt(state.lost) / true_distance < 2


@pytest.mark.slow
def test_drives_on_fields_and_on_couplings_are_followed():
    couplings = power_law([cirq.Z], 1.0)
    raising = (field(cirq.X) + 1j * field(cirq.Y)) / 2
    lowering = (field(cirq.X) - 1j * field(cirq.Y)) / 2
    parts = [
        (couplings, lambda t: 1 - t),
        (power_law([cirq.X], 3.0), lambda t: 0.3),
        (raising, lambda t: np.exp(4j * t)),
        (lowering, lambda t: np.exp(-4j * t)),
    ]
    hamiltonian = wired(parts)
    evolution = Tdvp(hamiltonian, is_imaginary=False, tolerance_rate=1e-3)
    state = evolution.advance(Mps.of_vector(NEEL, WHOLE), 0, 0.6)
    matrices = [(operator.matrix(QUBITS), drive) for operator, drive in parts]

    def slope(time, vector):
        return sum(-1j * drive(time) * (matrix @ vector) for matrix, drive in matrices)

    true = scipy.integrate.solve_ivp(slope, (0, 0.6), NEEL + 0j, rtol=1e-8, atol=1e-10).y[:, -1]
    assert distance(state, true) < 6e-4


@pytest.mark.slow
def test_imaginary_time_keeps_the_sector():
    hamiltonian = power_law([cirq.X, cirq.Y], 1.0) + 3 * field(cirq.Z)
    start = Mps.of_vector(NEEL, WHOLE)
    evolution = ImaginaryTdvp(wired(hamiltonian), 1e-3, start)
    state = evolution.advance(start, 0, 1)
    sector = [index for index in range(2**SITES) if index.bit_count() == 4]
    true = np.zeros(2**SITES, complex)
    true[sector] = (
        scipy.linalg.expm(-hamiltonian.matrix(QUBITS)[np.ix_(sector, sector)]) @ NEEL[sector]
    )
    assert distance(state, true) < 2e-3
    assert evolution.error < 1e-2


def test_only_terms_of_long_range_go_to_tdvp():
    qubits = cirq.LineQubit.range(14)
    far = wired(power_law([cirq.Z], 1.5, qubits) + field(cirq.X, qubits), qubits)
    assert isinstance(real_time_integrator(far, 14, 1e-3), Tdvp)
    assert isinstance(imaginary_time_integrator(far, Mps.blank(14, WHOLE), 1e-3), Tdvp)
    for near in (vqs.heisenberg(14, "ring"), vqs.fermi_hubbard(7)):
        assert not isinstance(real_time_integrator(wired(near, qubits), 14, 1e-3), Tdvp)


def test_an_operator_is_cooled_as_each_of_its_columns_is():
    qubits = QUBITS[:5]
    hamiltonian = power_law([cirq.Z], 1.0, qubits) + field(cirq.Y, qubits)
    evolution = Tdvp(wired(hamiltonian, qubits), is_imaginary=True, tolerance_rate=1e-3)
    cooled = evolution.advance(Mps.blank(5, WHOLE, is_operator=True), 0, 0.3).dense()
    true = scipy.linalg.expm(-0.3 * hamiltonian.matrix(qubits))
    assert abs(np.vdot(cooled, true)) / np.linalg.norm(true) == pytest.approx(1, abs=1e-6)
