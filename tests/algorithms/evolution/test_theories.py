"""Ensembles, thermal states, complex parameters, static problems and growing ansätze."""

import cirq
import numpy as np
import pytest
import scipy.linalg
import sympy

import vqs_cirq as vqs
from tests import references, zoo
from tests.scheduler.samplers import willow
from tests.zoo import a, b, c, d, q

BLOCH = cirq.Circuit(cirq.ry(a)(q[0]), cirq.rz(b)(q[0]))
PRINCIPLES = ("mclachlan", "dirac_frenkel", "tdvp")


def test_an_ensemble_follows_the_von_neumann_equation():
    h = cirq.Z(q[0]) + 0.3 * cirq.X(q[0])
    members = [(0.3, BLOCH, [1, 0]), (0.7, BLOCH, [2, 1])]
    for backend in (None, willow(1e5)):
        result = vqs.evolve_ensemble(
            members,
            vqs.RealTime(h),
            duration=0.6,
            dt=0.05,
            observables={"y": "Y0"},
            backend=backend,
        )
        states = [
            (p, references.true_state(h, references.state(vqs.Ansatz(BLOCH), v), 0.6))
            for p, _, v in members
        ]
        expected = sum(p * np.vdot(s, cirq.unitary(cirq.Y) @ s).real for p, s in states)
        assert (
            abs(result.expectations["y"][-1] - expected)
            < 1e-4 + 4 * result.expectation_errors["y"][-1]
            < 0.05
        )
    with pytest.raises(vqs.VqsError, match="unitary evolution only"):
        vqs.evolve_ensemble(members, vqs.ImaginaryTime(h), duration=1, dt=1)
    with pytest.raises(vqs.VqsError, match="add up to"):
        vqs.evolve_ensemble(members[:1], vqs.RealTime(h), duration=1, dt=1)


def thermal_fidelity(found, hamiltonian):
    order = [*found.system, *found.environment]
    halves = found.circuit.final_state_vector(qubit_order=order, dtype=complex).reshape(
        2 ** len(found.system), -1
    )
    rho = halves @ halves.conj().T
    true = scipy.linalg.expm(-hamiltonian.matrix() / found.temperature)
    np.testing.assert_allclose(found.density_matrix(), rho, atol=1e-10)
    return cirq.fidelity(
        rho, true / np.trace(true), qid_shape=(2,) * len(found.system), validate=False
    )


@pytest.mark.parametrize("temperature", [2, 1, 0.5])
@pytest.mark.parametrize(
    "hamiltonian", [vqs.ising(3), vqs.heisenberg(2, field=0.4) + 0.3 * cirq.Y(q[0])]
)
def test_gibbs_states(hamiltonian, temperature):
    assert thermal_fidelity(vqs.gibbs_state(hamiltonian, temperature), hamiltonian) > 0.99


def test_a_gibbs_state_through_device_circuits():
    found = vqs.gibbs_state(vqs.ising(2), 1, layers=1, steps=8, backend=willow())
    assert (
        thermal_fidelity(found, vqs.ising(2)) > 0.99
        and found.result.expectation_errors["energy"][-1] > 0
    )


@pytest.mark.parametrize("kind", [vqs.RealTime, vqs.ImaginaryTime])
def test_complex_parameters_of_a_vector(kind):
    trial = vqs.TrialState([a, a * b, sympy.exp(c), d])
    h = zoo.random_hamiltonian(q[:2], 5)
    initial = [0.5 + 0.1j, -0.3j, -0.4, 0.6]
    rate = -1j if kind is vqs.RealTime else -1
    true = scipy.linalg.expm(0.3 * rate * h.matrix(q[:2])) @ trial.state(initial)
    first = vqs.equation(trial, kind(h), initial)
    for principle in PRINCIPLES:
        references.assert_system(
            vqs.equation(trial, kind(h), initial, principle=principle), (first.matrix, first.vector)
        )
        result = vqs.evolve(
            trial,
            kind(h),
            initial,
            duration=0.3,
            dt=0.1,
            principle=principle,
            observables={"z": "Z0"},
            reference=True,
        )
        found = trial.state(result.parameters[-1])
        np.testing.assert_allclose(
            found / np.linalg.norm(found), true / np.linalg.norm(true), atol=1e-4
        )
        z = np.average([1, 1, -1, -1], weights=abs(true) ** 2)
        assert result.expectations["z"][-1] == pytest.approx(z, abs=1e-4)
        assert result.exact["z"][-1] == pytest.approx(z, abs=1e-8)


@pytest.mark.parametrize("principle", PRINCIPLES)
def test_complex_parameters_of_a_matrix(principle, tmp_path):
    trial = vqs.TrialState(sympy.Matrix([[1 - a, b], [c, a]]))
    dynamics = vqs.Lindblad("Z0", ["0.5 X0 + 0.5j Y0"])
    result = vqs.evolve(trial, dynamics, [0.5, 0.5, 0.5], duration=1, dt=0.5, principle=principle)
    np.testing.assert_allclose(
        result.parameters[-1], np.exp([-1, -0.5 - 2j, -0.5 + 2j]) / 2, atol=1e-5
    )
    result.save(tmp_path)
    np.testing.assert_array_equal(vqs.load_result(tmp_path).parameters, result.parameters)
    rows = (tmp_path / "trajectory.csv").read_text(encoding="utf-8").splitlines()[1:]
    assert [float(row.split(",")[0]) for row in rows] == [0, 0.5, 1]


def test_trial_states_are_analytic_and_exact_only():
    with pytest.raises(vqs.VqsError, match="analytic"):
        vqs.TrialState([a, sympy.conjugate(a)])
    with pytest.raises(vqs.VqsError, match="exact backend"):
        vqs.equation(vqs.TrialState([1, a]), vqs.RealTime("X0"), [0], backend=willow())


@pytest.mark.parametrize("method", ["BFGS", "L-BFGS-B", "COBYLA"])
def test_rayleigh_ritz(method):
    ansatz = vqs.hardware_efficient_ansatz(2, 1, axes="Y")
    found = vqs.minimize_energy(ansatz, vqs.ising(2), zoo.random_values(ansatz), method=method)
    assert found.energy == pytest.approx(-np.sqrt(5), abs=1e-5)
    state = found.circuit.final_state_vector(dtype=complex)
    assert np.vdot(state, vqs.ising(2).matrix() @ state).real == pytest.approx(found.energy)


@pytest.mark.slow
def test_rayleigh_ritz_on_a_sampler():
    ansatz = vqs.hardware_efficient_ansatz(2, 1, axes="Y")
    found = vqs.minimize_energy(ansatz, vqs.ising(2), zoo.random_values(ansatz), backend=willow())
    assert (
        abs(found.energy + np.sqrt(5)) < 0.01 + 4 * found.energy_error < 0.04 and found.shots > 1e6
    )


@pytest.mark.parametrize("channel", [False, True])
def test_the_gradient_of_a_mixed_state(channel):
    mixed = zoo.mixed_ansatz(True)
    h = zoo.random_hamiltonian(q[:2], 5)
    circuit = mixed.circuit + cirq.Circuit([cirq.amplitude_damp(0.2)(q[0])] * channel)
    ansatz = vqs.Ansatz(circuit, environment=mixed.environment, postselect=mixed.postselect)
    values = zoo.random_values(ansatz)
    expected = references.derivatives(
        lambda v: np.trace(references.density(ansatz, v) @ h.matrix(q[:2])).real, values
    )
    for backend, atol in [(None, 1e-8), (willow(4e6), 0.03)][: 2 - channel]:
        found = vqs.minimize_energy(ansatz, h, values, options={"maxiter": 0}, backend=backend)
        np.testing.assert_allclose(found.optimizer.jac, expected, atol=atol)


def test_the_linear_form():
    h = zoo.random_hamiltonian(q[:3], 2)
    basis = [cirq.Circuit(zoo.fixed(3, seed)(*q[:3])) for seed in range(3)] + [
        cirq.Circuit(cirq.H(q[1]))
    ]
    kets = np.array([circuit.unitary(qubit_order=q[:3])[:, 0] for circuit in basis]).T
    matrix = kets.conj().T @ h.matrix(q[:3]) @ kets
    overlap = kets.conj().T @ kets
    found = vqs.subspace_spectrum(basis, h)
    np.testing.assert_allclose(found.energies, scipy.linalg.eigvalsh(matrix, overlap))
    np.testing.assert_allclose(
        matrix @ found.coefficients, overlap @ found.coefficients * found.energies, atol=1e-10
    )
    np.testing.assert_allclose(vqs.subspace_spectrum(basis + basis[:1], h).energies, found.energies)


@pytest.mark.slow
def test_an_ansatz_grows_from_nothing(tmp_path):
    dynamics = vqs.RealTime(vqs.ising(8))
    result = vqs.evolve_adaptive(cirq.Circuit(), dynamics, duration=2, dt=0.05)
    assert references.fidelities(result, vqs.ising(8)).min() > 0.99
    assert np.count_nonzero(result.parameters[2]) < result.parameters.shape[1] < 100
    result.save(tmp_path)
    assert vqs.compile(vqs.load_result(tmp_path).ansatz, dynamics, metric="diagonal").cost.circuits


@pytest.mark.parametrize("hamiltonian", [vqs.ising(4), zoo.random_hamiltonian(q[:3], 1, terms=9)])
def test_growth_in_imaginary_time(hamiltonian):
    options = {"observables": {"e": hamiltonian}, "reference": True}
    result = vqs.evolve_adaptive(
        cirq.Circuit(), vqs.ImaginaryTime(hamiltonian), duration=3, dt=0.1, **options
    )
    assert result.expectations["e"][-1] == pytest.approx(result.exact["e"][-1], abs=0.01)


def test_growth_keeps_to_a_devices_couplers():
    device = vqs.load_device(references.ROOT / "devices/line.toml")
    result = vqs.evolve_adaptive(
        cirq.Circuit(), vqs.ImaginaryTime(vqs.ising(4)), duration=1, dt=0.1, device=device
    )
    place = dict(result.metadata["layout"])
    pairs = [op.qubits for op in result.ansatz.circuit.all_operations() if len(op.qubits) > 1]
    assert pairs and all(abs(place[first.x] - place[second.x]) == 1 for first, second in pairs)
