import functools

import cirq
import numpy as np
import pytest
import scipy.linalg

import vqs_cirq as vqs
from vqs_cirq.model.operators.forms import as_operator
from vqs_cirq.simulators.tensors.evolution import Tebd
from vqs_cirq.simulators.tensors.imaginary import ImaginaryEvolution
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.spectral import SpectralEvolution

q = cirq.LineQubit.range(4)
EXACT = Truncation(64, 1e-14)
ROTATION = functools.reduce(
    np.kron, [cirq.testing.random_unitary(2, random_state=k) for k in range(4)]
)


def ket(*strings, signs=(1, 1, 1, 1, 1, 1)):
    vector = sum(s * np.eye(16)[int(bits, 2)] for s, bits in zip(signs, strings, strict=False))
    return vector / np.linalg.norm(vector) + 0j


def cooled(matrix, start, time):
    """Evolve within the start's Krylov space, which has no other sector."""
    energies, levels = np.linalg.eigh(matrix)
    amplitudes = levels.conj().T @ start
    kept = abs(amplitudes) > 1e-10
    vector = levels[:, kept] @ (amplitudes * np.exp(-time * (energies - energies[0])))[kept]
    return vector / np.linalg.norm(vector)


def distance(state, vector):
    return np.sqrt(max(1 - abs(np.vdot(vector, state.dense())) ** 2, 0))


def evolve(method, matrix, start, time, tolerance=3e-4):
    wired = as_operator((matrix + matrix.conj().T) / 2, "H").wired(q)
    state = Mps.of_vector(start, EXACT)
    if method == "steps":
        evolution = ImaginaryEvolution(wired, tolerance / time, state)
    else:
        evolution = SpectralEvolution(wired, True, start, time)
    return evolution.advance(state, 0, time), evolution.error


HEISENBERG = vqs.heisenberg(4).matrix(q)
ISING = sum(cirq.X(a) * cirq.X(a + 1) for a in q[:3]) + 2 * sum(map(cirq.Z, q))
HELD = {
    "number": (HEISENBERG, ket("1000")),
    "parity": (ISING.matrix(q), ket("1000")),
    "parity of an entangled start": (ISING.matrix(q), ket("1000", "0111")),
    "singlet": (-HEISENBERG, ket("0101", "1010", "0110", "1001", signs=(1, 1, -1, -1))),
}
# The ground state is even under reflection, and a singlet.
UNHELD = {
    "reflection": (ISING.matrix(q), ket("1100", "0011", signs=(1, -1))),
    "total spin": (HEISENBERG, ket("0011", "0011", "0101", "1010", "0110", "1001")),
    "two numbers": (HEISENBERG, ket("0000", "1000")),
}


@pytest.mark.parametrize("basis", [np.eye(16), ROTATION], ids=["plain", "rotated"])
@pytest.mark.parametrize("kind", HELD | UNHELD)
def test_a_short_chain_keeps_any_sector(kind, basis):
    matrix, start = (HELD | UNHELD)[kind]
    true = cooled(matrix, start, 30)
    assert np.vdot(true, matrix @ true).real > np.linalg.eigvalsh(matrix)[0] + 0.5
    state, _ = evolve("levels", basis @ matrix @ basis.conj().T, basis @ start, 30)
    assert distance(state, basis @ true) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("kind", HELD)
def test_the_steps_hold_a_sector_in_a_rotated_basis(kind):
    matrix, start = HELD[kind]
    state, error = evolve("steps", ROTATION @ matrix @ ROTATION.conj().T, ROTATION @ start, 8, 3e-3)
    assert distance(state, ROTATION @ cooled(matrix, start, 8)) < 1e-3 and error < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("kind", UNHELD)
def test_the_steps_tell_of_a_sector_that_they_cannot_hold(kind):
    matrix, start = UNHELD[kind]
    assert evolve("steps", matrix, start, 10, 3e-3)[1] == 1


@pytest.mark.parametrize("method", ["steps", "levels"])
def test_a_weakly_broken_symmetry_is_not_held(method):
    matrix = HEISENBERG + 1e-5 * cirq.PauliSum.wrap(cirq.X(q[1])).matrix(q)
    state, _ = evolve(method, matrix, ket("1000"), 12)
    assert distance(state, np.linalg.eigh(matrix)[1][:, 0]) < 1e-3


@pytest.mark.parametrize("basis", [np.eye(16), ROTATION], ids=["plain", "rotated"])
@pytest.mark.parametrize("weak", [1e-7, 1e-9])
def test_a_weak_field_that_tilts_a_conserved_spin_still_flips_it(weak, basis):
    matrix = (sum(map(cirq.Z, q)) + weak * cirq.X(q[0])).matrix(q)
    state, _ = evolve("steps", basis @ matrix @ basis.conj().T, basis @ ket("0111"), 20)
    assert distance(state, basis @ ket("1111")) < 1e-4


def test_a_weak_term_that_tilts_a_parity_is_not_lost_in_silence():
    # The first two spins have the parity ZZ = 1, and the lowest level has −1 about a tilted axis.
    matrix = ((cirq.Z(q[0]) + 1e-7 * cirq.X(q[0])) * cirq.Z(q[1])).matrix(q)
    start = ket("0000", "1100")
    state, error = evolve("steps", matrix, start, 20)
    assert error == 1 or distance(state, cooled(matrix, start, 20)) < 1e-3


@pytest.mark.slow
def test_a_slow_instability_is_not_taken_for_rest():
    matrix = (0.02 * cirq.Z(q[0]) + 1e-9 * cirq.X(q[0]) + sum(map(cirq.Z, q[1:]))).matrix(q)
    state, _ = evolve("steps", matrix, ket("0111"), 700)
    assert distance(state, ket("1111")) < 1e-3


@pytest.mark.parametrize(("weak", "is_in_doubt"), [(1e-8, True), (0, False)])
def test_a_coupling_that_truncation_removes_puts_the_state_in_doubt(weak, is_in_doubt):
    chain = cirq.LineQubit.range(12)
    hamiltonian = sum(map(cirq.Z, chain)) + weak * cirq.X(chain[4]) * cirq.X(chain[5])
    state = Mps.blank(12, EXACT)
    evolution = ImaginaryEvolution(as_operator(hamiltonian, "H").wired(chain), 1e-5, state)
    evolution.advance(state, 0, 8)
    assert evolution.error == 1 if is_in_doubt else evolution.error < 1e-4


def test_a_tunnelling_amplitude_below_rounding_still_grows():
    bonds = sum(cirq.Z(a) * cirq.Z(a + 1) for a in q[:3])
    matrix = (-bonds + sum(0.2 * cirq.Z(a) - 1e-4 * cirq.X(a) for a in q)).matrix(q).real
    # All entries of this propagator are positive, so its powers lose no digits.
    step = scipy.linalg.expm(-0.1 * matrix)
    for time in (15, 23, 40):
        true = np.linalg.matrix_power(step, 10 * time)[:, 0]
        state, _ = evolve("levels", matrix, ket("0000"), time)
        assert distance(state, true / np.linalg.norm(true)) < 1e-4
    assert abs(true[-1]) > 1e3 * abs(true[0])


def test_a_state_at_rest_takes_no_more_steps(monkeypatch):
    calls = []
    stepped = Tebd._take_step
    monkeypatch.setattr(Tebd, "_take_step", lambda *a, **k: calls.append(0) or stepped(*a, **k))
    matrix = (10 * cirq.Z(q[0]) + sum(map(cirq.Z, q[1:]))).matrix(q)
    state, _ = evolve("steps", matrix, np.full(16, 0.25), 1000)
    assert distance(state, ket("1111")) < 1e-6 and len(calls) < 500


@pytest.mark.parametrize(("is_imaginary", "time"), [(True, 0.5), (True, 4), (False, 0.2)])
def test_the_steps_error_is_estimated_from_both_sides(is_imaginary, time):
    matrix = (vqs.ising(4) + 0.7 * cirq.Y(q[1]) * cirq.X(q[2])).matrix(q)
    if is_imaginary:
        state, error = evolve("steps", matrix, ket("0100"), time, tolerance=1e-3)
    else:
        evolution = Tebd(as_operator(matrix, "H").wired(q), False, 1e-3)
        state = evolution.advance(Mps.of_vector(ket("0100"), EXACT), 0, time)
        error = evolution.error
    true = scipy.linalg.expm((-1 if is_imaginary else -1j) * time * matrix) @ ket("0100")
    assert 0.7 < error / distance(state, true / np.linalg.norm(true)) < 2.5
