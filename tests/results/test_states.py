import cirq
import numpy as np
import openfermion
import pytest
import qutip

import vqs_cirq as vqs
from benchmarks import spectra
from tests.references import ROOT
from tests.scheduler.samplers import willow


@pytest.fixture(scope="module")
def quench():
    result = vqs.evolve_adaptive(
        "010", vqs.RealTime("X0 + X1 + Z0 Z1 + Y1 Y2"), duration=0.6, dt=0.3
    )
    return result, qutip.Qobj(
        result.circuit().final_state_vector(dtype=complex), dims=[[2] * 3, [1]]
    )


def test_the_state_its_parts_and_their_entropy(quench):
    result, true = quench
    assert abs(np.vdot(result.state(), true.full())) == pytest.approx(1)
    np.testing.assert_allclose(
        result.reduced_state([2, 0]), true.ptrace([0, 2]).permute([1, 0]).full(), atol=1e-9
    )
    assert result.entropy(cirq.LineQubit(1)) == pytest.approx(qutip.entropy_vn(true.ptrace(1)))
    assert result.entropy([0], time=0) == pytest.approx(0, abs=1e-9)
    assert result.overlap() == pytest.approx(abs(true[2, 0]) ** 2) and result.overlap(
        result, 0.3
    ) == pytest.approx(1)
    with pytest.raises(vqs.VqsError, match="not distinct qubits"):
        result.entropy([0, 7])


@pytest.mark.slow
def test_a_sampler_measures_them_with_error_bars(quench):
    result, true = quench
    part, backend = true.ptrace([0, 1]), willow(1e5)
    matrix, errors = result.reduced_state([0, 1], backend=backend)
    assert (abs(matrix - part.full()) < 4 * errors).all() and errors.max() < 0.01
    for (value, error), expected in (
        (result.entropy([0, 1], backend=backend), -np.log(part.purity())),
        (result.overlap(backend=backend), result.overlap()),
    ):
        assert abs(value - expected) < 4 * error < 0.1


def test_a_molecules_density_matrices_give_its_energy():
    source = f"{openfermion.config.DATA_DIRECTORY}/H2_sto-3g_singlet_0.7414"
    molecule = openfermion.MolecularData(filename=source)
    for taper in (False, True):
        result = vqs.ground_state(molecule, taper=taper).result
        one, two = result.density_matrix(1), result.density_matrix(2)
        true = molecule.get_molecular_rdm(use_fci=True)
        np.testing.assert_allclose(one, true.one_body_tensor, atol=1e-5)
        np.testing.assert_allclose(two, true.two_body_tensor, atol=1e-5)


@pytest.mark.parametrize(
    "H", [vqs.ising(4), vqs.heisenberg(4, anisotropy=0.5), "Y0 Y1 + Y1 Y2 + X0 + 0.3 X1 + Z2"]
)
def test_tapering_keeps_the_state_and_maps_observables(H):
    matrix = vqs.RealTime(H).hamiltonian.pauli_sum().matrix()
    width, energies = len(matrix).bit_length() - 1, np.linalg.eigvalsh(matrix)
    found = vqs.ground_state(H, taper=True, observables={"o": "Z0 Z1 + X1 + Y0"}, tolerance=1e-6)
    assert len(found.circuit.all_qubits()) <= width and found.energy == pytest.approx(
        energies[0], abs=1e-5
    )
    state = found.result.state()
    assert np.vdot(state, matrix @ state).real == pytest.approx(found.energy)
    true = np.vdot(state, spectra.matrix_of("Z0 Z1 + X1 + Y0", width) @ state).real
    measured = vqs.measure(found.result, {"o": "Z0 Z1 + X1 + Y0"}, backend=None)
    assert (
        found.result.expectations["o"][-1]
        == pytest.approx(true, abs=1e-9)
        == measured.expectations["o"][-1]
    )


@pytest.mark.parametrize("start", ["1001", np.eye(16)[[9, 6]].sum(axis=0) / 2**0.5])
def test_an_evolution_is_tapered_with_its_start(start, tmp_path):
    dynamics, options = (
        vqs.RealTime(vqs.fermi_hubbard(2)),
        {"duration": 1, "dt": 0.5, "observables": {"n": "Z2"}},
    )
    small, whole = (
        vqs.evolve_adaptive(start, dynamics, taper=taper, **options) for taper in (True, False)
    )
    np.testing.assert_allclose(small.expectations["n"], whole.expectations["n"], atol=0.01)
    small.save(tmp_path)
    assert len(small.ansatz.qubits) == 2 and vqs.load_result(tmp_path).overlap(whole) > 0.999


@pytest.mark.parametrize("start", ["100110", "10+110"])
def test_reordered_fermions_keep_their_meaning_with_fewer_gates(start):
    H = vqs.fermi_hubbard(3, "ring", coulomb=1)
    hop = openfermion.FermionOperator("0^ 4") + openfermion.FermionOperator("1^ 2")
    options = {"duration": 1, "dt": 0.5, "observables": {"hop": hop}}
    short, plain = (
        vqs.evolve_adaptive(start, vqs.RealTime(H), pool=pool, **options) for pool in (None, H)
    )
    np.testing.assert_allclose(short.expectations["hop"], plain.expectations["hop"], atol=0.02)
    assert short.overlap(plain) > 0.999 and spectra.cnots(short.circuit()) < 0.8 * spectra.cnots(
        plain.circuit()
    )


def test_hydrogen_takes_three_gates_or_none():
    hydrogen = vqs.load_operator(ROOT / "examples/hydrogen.txt")
    for taper, gates in ((False, 3), (True, 0)):
        found = vqs.ground_state(hydrogen, electrons=(1, 1), taper=taper)
        assert found.energy == pytest.approx(-1.13727, abs=1e-4)
        assert spectra.cnots(found.circuit) == gates and spectra.on_willow(found.result) <= gates


def test_shot_noise_does_not_pass_for_purity():
    ansatz = vqs.hardware_efficient_ansatz(3, 1)
    path = vqs.evolve(ansatz, vqs.RealTime("Z0"), np.zeros(len(ansatz.names)), duration=0, dt=1)
    backend = vqs.Sampled(cirq.Simulator(seed=1), shots=1000, mitigation=(), seed=1)
    found = path.entropy([0, 1, 2], backend=backend)
    assert abs(found.value) < 4 * found.error


def test_a_pure_states_entropy_needs_no_density_matrix():
    pairs = " + ".join(f"X{k} X{k + 10}" for k in range(10))
    result = vqs.evolve_adaptive("0" * 20, vqs.RealTime(pairs), duration=0.3, dt=0.3)
    weights = np.array([np.cos(0.3), np.sin(0.3)]) ** 2
    of_a_pair = -weights @ np.log(weights)
    assert result.entropy() == 0
    assert result.entropy(range(18)) == pytest.approx(2 * of_a_pair, abs=1e-4)
    with pytest.raises(vqs.VqsError, match="density matrix of 20 qubits takes 17.6 TB"):
        result.reduced_state(range(20))
