import warnings

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import spectra
from tests import zoo
from tests.references import ROOT
from tests.scheduler.samplers import willow
from vqs_cirq.algorithms.ground.sectors.pool import pool_of
from vqs_cirq.algorithms.ground.sectors.synthesis import Writing
from vqs_cirq.algorithms.ground.target import Target


@pytest.mark.parametrize(
    ("H", "count"),
    [
        (vqs.heisenberg(4, "ring"), 7),
        (vqs.ising(3), 8),
        (zoo.random_hamiltonian(cirq.LineQubit.range(3), 1), 4),
    ],
)
def test_each_level_comes_as_often_as_it_occurs(H, count):
    levels = vqs.lowest_states(H, count)
    np.testing.assert_allclose(
        [own.energy for own in levels], np.linalg.eigvalsh(H.matrix())[:count], atol=1e-3
    )
    states = np.array([own.circuit.final_state_vector(dtype=complex) for own in levels])
    np.testing.assert_allclose(abs(states.conj() @ states.T), np.eye(count), atol=0.05)


def test_a_level_that_is_not_reached_is_named():
    with pytest.warns(vqs.AnsatzWarning) as caught:
        levels = vqs.lowest_states(vqs.heisenberg(4), 2, max_parameters=1)
    assert any("is missing" in str(own.message) for own in caught) and not levels[0].converged
    with pytest.raises(vqs.VqsError, match="only 4 states"):
        vqs.lowest_states(vqs.ising(2), 5)


def test_a_sampler_keeps_levels_apart_by_their_measured_states():
    H = vqs.ising(2, field=0.7)
    levels = vqs.lowest_states(H, 4, backend=willow(1e5), taper=True)
    for level, true in zip(levels, np.linalg.eigvalsh(H.matrix()), strict=True):
        assert abs(level.energy - true) < 4 * level.energy_error + 2e-3 and level.shots


MODELS = [
    (vqs.fermi_hubbard(3, "ring"), (2, 1)),
    (vqs.heisenberg(5), None),
    (vqs.ising(4), None),
    ("X0 Y1 + Y1 Y2 + Z0 X2 + Y3 X0", None),
]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.sampled_from(MODELS), st.booleans(), st.integers(0, 10**6))
def test_the_short_circuit_makes_the_state_of_its_rotations(model, tapers, seed):
    target, generator = Target.of(*model, None, None), np.random.default_rng(seed)
    space = target.space(0)
    pool, angles = pool_of(space, True), generator.normal(size=6).tolist()
    axes = [pool[k] for k in generator.integers(len(pool), size=6)]
    writing = Writing(space, target.qubits, int(generator.integers(2**space.width)), tapers)
    qubits = sorted(writing.start.all_qubits())
    moved = writing.move_to_circuit(axes)
    turns = (axis.operations(angle, qubits) for axis, angle in zip(moved, angles, strict=True))
    true, short = (
        own.final_state_vector(dtype=complex)
        for own in (writing.start + cirq.Circuit(turns), writing.circuit(axes, angles))
    )
    assert abs(np.vdot(true, short)) == pytest.approx(1)


def test_lithium_hydride_is_short_and_its_circuit_has_its_energy():
    H = vqs.load_operator(ROOT / "examples/lih.fcidump", frozen=[0])
    found = vqs.ground_state(H, tolerance=1.6e-3)
    state, matrix = found.circuit.final_state_vector(dtype=complex), H.pauli_sum().sparse_matrix()
    assert np.vdot(state, matrix @ state).real == pytest.approx(found.energy, abs=1e-8)
    assert spectra.cnots(found.circuit) < 40
    assert len(vqs.ground_state(H, taper=True).circuit.all_qubits()) == 6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_level_of_a_given_spin_is_too_low(seed):
    couplings = np.random.default_rng(seed).uniform(0.3, 2, 4) if seed else [2, 1.425, 0.665, 1]
    qubits = cirq.LineQubit.range(5)

    def exchange(a, b):
        return sum(pauli(qubits[a]) * pauli(qubits[b]) for pauli in (cirq.X, cirq.Y, cirq.Z))

    H = sum(coupling * exchange(k, k + 1) for k, coupling in enumerate(couplings))
    spin_squared = sum(exchange(a, b) for a in range(5) for b in range(5)) / 4
    values, vectors = np.linalg.eigh(spin_squared.matrix(qubits))
    doublets = vectors[:, np.isclose(values, 0.75)]
    true = np.linalg.eigvalsh(doublets.conj().T @ H.matrix(qubits) @ doublets)[::2]
    levels = vqs.lowest_states(H, 5, spin=0.5)
    tolerance = levels[0].result.metadata["tolerance"]
    assert [level.energy for level in levels] == pytest.approx(true, abs=tolerance)
    assert all(level.converged for level in levels)
    with pytest.raises(vqs.VqsError, match="only 5 states"):
        vqs.lowest_states(H, 6, spin=0.5)


def test_too_many_levels_are_refused_and_hours_of_work_are_announced():
    with pytest.raises(vqs.VqsError, match="1,000 are the most"):
        vqs.lowest_states(vqs.heisenberg(14), 10**4)
    for verb, arguments in [
        (vqs.lowest_states, [vqs.heisenberg(14), 900]),
        (vqs.ground_state, [vqs.heisenberg((4, 5), "grid")]),
    ]:
        with (
            warnings.catch_warnings(action="error"),
            pytest.raises(vqs.InputWarning, match="hours"),
        ):
            verb(*arguments)


def test_a_degeneracy_that_no_parity_shows_is_found():
    levels = vqs.lowest_states("0.5 Y0 Z1 - 0.03 Y1 Y2 - Y0 Z2", 2)
    assert [level.energy for level in levels] == pytest.approx([-1.5003] * 2, abs=5e-4)
