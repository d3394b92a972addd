import concurrent.futures
import dataclasses

import cirq
import numpy as np
import openfermion
import pytest
import qiskit
import qutip
import scipy.linalg

import vqs_cirq as vqs
from benchmarks import spectra
from tests.scheduler.samplers import willow

SHORT = {"duration": 1, "dt": 0.25}


def test_spins_in_their_ground_state():
    H = vqs.heisenberg(4)
    late = {"z0": "Z0", "plus": "X2 + 1j Y2"}
    result = vqs.correlation(
        vqs.ground_state(H, tolerance=1e-6).circuit,
        vqs.RealTime(H),
        "Z1 - 0.5j X3",
        observables=late,
        **SHORT,
    )
    true = np.linalg.eigh(H.matrix())[1][:, 0]
    assert abs(spectra.misses(result, H, true, late, "Z1 - 0.5j X3")).max() < 5e-3


def test_a_greens_function_on_an_executor_with_a_checkpoint(tmp_path):
    H = vqs.fermi_hubbard(3)
    early = openfermion.FermionOperator("1^")
    late = {"c1": openfermion.FermionOperator("1"), "c5": openfermion.FermionOperator("5")}
    options = {"observables": late, "checkpoint": tmp_path} | SHORT
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        result = vqs.correlation("100110", vqs.RealTime(H), early, executor=executor, **options)
    assert abs(spectra.misses(result, H, np.eye(64)[0b100110], late, early)).max() < 5e-3
    again = vqs.correlation("100110", vqs.RealTime(H), early, **options)
    np.testing.assert_allclose(again.expectations["c5"], result.expectations["c5"])
    with pytest.raises(vqs.VqsError, match="another problem"):
        vqs.correlation("100110", vqs.RealTime(H), "Z0", **options)


@pytest.mark.parametrize("as_matrix", [False, True])
def test_a_thermal_start(as_matrix):
    H = vqs.ising(2)
    late = {"z": "Z1"}
    true = scipy.linalg.expm(-H.matrix())
    true /= np.trace(true)
    start = true if as_matrix else vqs.gibbs_state(H, 1)
    result = vqs.correlation(start, vqs.RealTime(H), "Z0", observables=late, **SHORT)
    assert abs(spectra.misses(result, H, true, late, "Z0")).max() < 0.01


def test_the_mollow_triplet():
    assert spectra.mollow_miss(duration=4) < 0.02


@pytest.mark.parametrize("evolved_on", [None, vqs.Exact()])
def test_a_noisy_device_gives_true_error_bars(evolved_on):
    H = vqs.ising(2)
    late = {"x0": "X0", "y1": "Y1"}
    options = {"observables": late, "duration": 0.4, "dt": 0.2, "backend": willow(2e5, noisy=True)}
    result = vqs.correlation("00", vqs.RealTime(H), "X1", evolved_on=evolved_on, **options)
    errors = abs(spectra.misses(result, H, np.eye(4)[0], late, "X1"))
    assert (errors < 3 * np.array(list(result.expectation_errors.values())) + 0.005).all()
    assert errors.max() < 0.05 and result.shots


def test_a_spectrum_has_its_peak_its_weight_and_its_error_bars():
    names = [f"x{k}" for k in range(4)]
    times = np.linspace(0, 20, 101)
    blank = vqs.evolve_adaptive("0", vqs.RealTime("Z0"), duration=20, dt=0.2)
    generator = np.random.default_rng(0)
    errors = dict.fromkeys(names, np.full(101, 0.1))

    def spectrum(noise):
        shots = noise * 0.1 * generator.normal(size=(4, 101, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]
        waves = np.exp(1j * (np.pi / 2 * (np.arange(4)[:, None] - 1) - 1.5 * times)) + shots
        fields = {"expectation_errors": errors, "measurement_errors": errors}
        shifted = dataclasses.replace(
            blank, expectations=dict(zip(names, waves, strict=True)), **fields
        )
        return shifted.spectrum(origin=1), shifted.spectrum("x1", window="gaussian")

    row, single = spectrum(0)
    momentum, frequency = np.unravel_index(row.values.argmax(), row.values.shape)
    assert (row.momenta[momentum], row.frequencies[frequency]) == pytest.approx(
        (np.pi / 2, 1.5), abs=0.03
    )
    assert row.values.max() == pytest.approx(4 * 20, rel=0.01)
    assert np.trapezoid(single.values, single.frequencies) == pytest.approx(2 * np.pi)
    scatter = np.std([spectrum(1)[0].values - row.values for _ in range(10)])
    assert scatter == pytest.approx(row.errors[0, 0], rel=0.1)
    assert row.plot().axes and single.plot().axes and len(row.to_frame()) == row.values.size


def test_a_steady_state_is_qutips():
    H, jumps, observables = spectra.driven_chain(2)
    result = vqs.steady_state(vqs.Lindblad(H, jumps), observables=observables)
    true = qutip.steadystate(H, jumps)
    assert abs(result.state() - true.full()).max() < 5e-3 and not result.warnings
    assert result.expectations["o0"][-1] == pytest.approx(
        qutip.expect(observables["o0"], true), abs=5e-3
    )


def test_a_steady_state_that_is_not_unique_says_so():
    with pytest.warns(vqs.AnsatzWarning, match="not unique"):
        result = vqs.steady_state(vqs.Lindblad("Z0", ["Z0"]), start=[0.6, 0.8])
    np.testing.assert_allclose(result.state(), np.diag([0.36, 0.64]), atol=5e-3)
    with pytest.raises(vqs.VqsError, match="depend on time"):
        vqs.steady_state(vqs.Lindblad("sin(t) X0", ["Z0"]))


def test_three_levels_are_put_on_qubits_and_the_spare_one_stays_empty():
    lower = qutip.destroy(3)
    H = lower + lower.dag()
    start = qutip.thermal_dm(3, 0.4)
    observables = {"n": qutip.num(3), "used": qutip.qeye(3)}
    times = np.arange(5) / 4
    true = qutip.mesolve(H, start, times, [lower], e_ops=[qutip.num(3)]).expect[0]
    for dynamics in (vqs.Lindblad(H, [lower]), vqs.Superoperator(qutip.liouvillian(H, [lower]))):
        result = vqs.evolve_adaptive(start, dynamics, observables=observables, **SHORT)
        np.testing.assert_allclose(result.expectations["n"], true, atol=0.01)
        np.testing.assert_allclose(result.expectations["used"], 1, atol=2e-3)
    steady = vqs.steady_state(vqs.Lindblad(H, [lower]), observables=observables)
    assert not steady.warnings
    assert steady.expectations["n"][-1] == pytest.approx(
        qutip.expect(qutip.num(3), qutip.steadystate(H, [lower])), abs=0.01
    )


def test_a_spin_one_beside_a_qubit():
    H = qutip.tensor(qutip.jmat(1, "x"), qutip.sigmaz()) + qutip.tensor(
        qutip.qeye(3), qutip.sigmax()
    )
    start = qutip.basis([3, 2], [2, 1])
    along = qutip.tensor(qutip.jmat(1, "z"), qutip.qeye(2))
    result = vqs.evolve_adaptive(start, vqs.RealTime(H), observables={"z": along}, **SHORT)
    true = qutip.sesolve(H, start, result.times, e_ops=[along]).expect[0]
    np.testing.assert_allclose(result.expectations["z"], true, atol=0.01)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_a_density_matrix_is_a_start_in_every_form(rank):
    columns = np.random.default_rng(rank).normal(size=(4, rank, 2)) @ [1, 1j]
    true = columns @ columns.conj().T / np.linalg.norm(columns) ** 2
    forms = (
        true,
        true.tolist(),
        qutip.Qobj(true, dims=[[2, 2]] * 2),
        qiskit.quantum_info.DensityMatrix(true).reverse_qargs(),
    )
    for form in forms:
        result = vqs.evolve_adaptive(form, vqs.RealTime("X0 Z1"), duration=0, dt=1)
        np.testing.assert_allclose(result.reduced_state([0, 1]), true, atol=1e-7)
    layered = vqs.hamiltonian_ansatz("X0 Z1", 1, prepare=true)
    result = vqs.evolve(layered, vqs.RealTime("X0 Z1"), [0], **SHORT)
    turn = scipy.linalg.expm(-1j * (cirq.X(cirq.q(0)) * cirq.Z(cirq.q(1))).matrix())
    np.testing.assert_allclose(result.reduced_state([0, 1]), turn @ true @ turn.conj().T, atol=1e-4)
    with pytest.raises(vqs.VqsError, match="density matrix"):
        vqs.Ansatz(2 * true)


@pytest.mark.parametrize("qubit", [cirq.GridQubit(1, 1), cirq.NamedQubit("a"), cirq.LineQubit(3)])
@pytest.mark.parametrize("is_open", [False, True])
def test_a_mixed_start_serves_on_any_type_of_qubit(qubit, is_open):
    H = 0.5 * cirq.Z(qubit)
    x = cirq.X(qubit)
    dynamics = vqs.Lindblad(H, [0.5 * cirq.Z(qubit)]) if is_open else vqs.RealTime(H)
    options = {"observables": {"x": x}, "duration": 0.8, "dt": 0.8}
    found = vqs.correlation(np.diag([0.7, 0.3]), dynamics, x, **options).expectations["x"][-1]
    true = (np.cos(0.8) + 0.4j * np.sin(0.8)) * np.exp(-0.4 * is_open)
    assert found == pytest.approx(true, abs=5e-3)
