"""The echo and entropies of fitted circuits, and their warnings, against SciPy and closed forms."""

import functools
import re
import warnings

import cirq
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
import scipy.special

import vqs_cirq as vqs
from vqs_cirq.algorithms.compression import matching

BITS = "10" * 6
HAMILTONIAN = vqs.heisenberg(12, anisotropy=0.6)


def quench(start=BITS, **keywords):
    settings = {"duration": 0.5, "dt": 0.25, "depth": 9, "effort": 0.1} | keywords
    return vqs.evolve_compressed(start, vqs.RealTime(HAMILTONIAN), **settings)


def vector_of(circuit):
    return circuit.final_state_vector(qubit_order=cirq.LineQubit.range(12), dtype=complex)


def evolved(start, time):
    matrix = HAMILTONIAN.sparse_matrix(cirq.LineQubit.range(12))
    return scipy.sparse.linalg.expm_multiply(-1j * time * matrix, start)


def true_echo(start, time):
    return abs(np.vdot(start, evolved(start, time))) ** 2


def largest_error_of_entropy(result):
    def entropies(vector):
        values = [scipy.linalg.svdvals(vector.reshape(2**cut, -1)) for cut in range(1, 12)]
        return np.array([scipy.special.entr(of_cut**2).sum() for of_cut in values])

    true = evolved(vector_of(result.circuit(0)), result.times[-1])
    return abs(entropies(vector_of(result.circuit())) - entropies(true)).max()


@pytest.mark.slow
def test_the_circuit_has_the_true_echo_at_little_cost_and_a_checkpoint_keeps_it(
    tmp_path, monkeypatch
):
    result = quench(checkpoint=tmp_path)
    start = vector_of(result.circuit(0))
    expected = true_echo(start, 0.5)
    of_circuit = abs(np.vdot(start, vector_of(result.circuit()))) ** 2
    assert of_circuit == pytest.approx(expected, rel=0.03)
    assert result.overlap() == pytest.approx(of_circuit, rel=1e-3)
    assert quench(checkpoint=tmp_path).circuit() == result.circuit()

    monkeypatch.setattr(matching, "_LEAST_FIDELITY", 2)
    unmatched = quench()
    assert 1 - result.fidelities[-1] < 1.2 * (1 - unmatched.fidelities[-1])
    unmatched.save(tmp_path / "saved")
    for version in (unmatched, vqs.load_result(tmp_path / "saved")):
        with pytest.warns(vqs.AnsatzWarning, match="the circuit's echo is"):
            assert version.overlap() != pytest.approx(expected, rel=0.1)


@pytest.mark.slow
def test_the_circuit_has_the_true_entropies_at_little_cost(monkeypatch):
    run = functools.partial(quench, duration=0.56, dt=0.56, depth=10)
    result = run()
    monkeypatch.setattr(matching, "_LEAST_FIDELITY", 2)
    unmatched = run()
    assert largest_error_of_entropy(result) < 0.026
    assert largest_error_of_entropy(unmatched) > 0.035
    assert 1 - result.fidelities[-1] < 1.2 * (1 - unmatched.fidelities[-1])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fidelity falls")
def test_an_echo_that_was_fitted_to_a_truncated_state_warns_with_a_range_that_holds_the_truth():
    result = quench(bond=5)
    with pytest.warns(vqs.AnsatzWarning, match="may be anything from") as caught:
        result.overlap()
    least, most = re.search(r"about (\S+) to (\S+),", str(caught[0].message)).groups()
    assert float(least) < true_echo(vector_of(result.circuit(0)), 0.5) < float(most)


@pytest.mark.filterwarnings("ignore:The fidelity falls")
def test_the_circuits_entropy_warns_only_where_it_is_not_the_true_one():
    result = quench(depth=0, duration=0.25)
    with pytest.warns(vqs.AnsatzWarning, match="the circuit's entropy is"):
        assert result.entropy(range(6)) == pytest.approx(0, abs=1e-9)
    with warnings.catch_warnings(action="error"):
        result.entropy(range(6), time=0)
        assert result.entropy(range(6), of="true") > 0.3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_a_level_starts_a_quench_as_its_circuit_or_as_its_true_state():
    qubits = cirq.LineQubit.range(6)
    before = vqs.ising(6, field=1.2)
    after = vqs.ising(6, field=0.4)
    ground = vqs.ground_state(before, depth=1)
    run = functools.partial(
        vqs.evolve_compressed, dynamics=vqs.RealTime(after), duration=0.5, dt=0.5, depth=1
    )
    vector = np.linalg.eigh(before.matrix(qubits)).eigenvectors[:, 0]
    expected = abs(vector.conj() @ scipy.linalg.expm(-0.5j * after.matrix(qubits)) @ vector) ** 2
    assert run(ground.to_state().true_state).overlap(of="true") == pytest.approx(expected, abs=1e-3)
    with pytest.warns(vqs.InputWarning, match="The start is a circuit"):
        assert run(ground).overlap(of="true") != pytest.approx(expected, abs=5e-3)
    with pytest.raises(vqs.VqsError, match="qubits that the true state lacks"):
        run(ground.to_state().true_state, dynamics=vqs.RealTime(vqs.ising(7)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_a_problem_file_keeps_each_warning_once_and_goes_on_without_lost_true_states(tmp_path):
    problem = tmp_path / "driven.toml"
    problem.write_text(
        """verb = "evolve_compressed"
        hamiltonian = [{ model = "ising", size = 11, envelope = "1 + t" }]
        arguments = { start = "00000000000", duration = 0.4, dt = 0.1, depth = 0, effort = 0.02 }
        states = { entropy = [0, 1, 2], overlap = true, of = "both" }"""
    )
    run = vqs.load_problem(problem).run
    fresh = run(checkpoint=tmp_path / "run")
    assert sum("the circuit's entropy is" in sentence for sentence in fresh.warnings) == 1
    resumed = run(checkpoint=tmp_path / "run")
    assert any("The true state is gone" in sentence for sentence in resumed.warnings)
    assert np.isnan(resumed.expectations["true_entropy"][1])
    assert resumed.expectations["true_entropy"][-1] == fresh.expectations["true_entropy"][-1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_an_echo_near_a_zero_warns_and_a_lower_tolerance_resolves_it():
    sites = 16
    # Each pair of modes with the energies ±ε returns with the amplitude cos(εt).
    energies = 4 * np.cos(np.pi * np.arange(1, sites // 2 + 1) / (sites + 1))
    time = 1.0005 * np.pi / (2 * energies[2])
    expected = np.prod(np.cos(energies * time)) ** 2

    def run(tolerance):
        hopping = vqs.RealTime(vqs.heisenberg(sites, anisotropy=0))
        times = {"duration": time, "dt": time}
        return vqs.evolve_compressed("10" * 8, hopping, depth=0, tolerance=tolerance, **times)

    with pytest.warns(vqs.AnsatzWarning, match="may be anything from"):
        assert run(tolerance=1e-2).overlap(of="true") != pytest.approx(expected, rel=0.1, abs=0)
    assert run(tolerance=1e-7).overlap(of="true") == pytest.approx(expected, rel=0.05, abs=0)
