"""The echo of fitted circuits and its warnings, against SciPy's exponential and free fermions."""

import cirq
import numpy as np
import pytest
import scipy.sparse.linalg

import vqs_cirq as vqs
from vqs_cirq.algorithms.compression import echoes

BITS = "10" * 6
HAMILTONIAN = vqs.heisenberg(12, anisotropy=0.6)


def quench(start=BITS, **keywords):
    settings = {"duration": 0.5, "dt": 0.25, "depth": 9, "effort": 0.1} | keywords
    return vqs.evolve_compressed(start, vqs.RealTime(HAMILTONIAN), **settings)


def vector_of(circuit):
    return circuit.final_state_vector(qubit_order=cirq.LineQubit.range(12), dtype=complex)


def true_echo(start, time):
    matrix = HAMILTONIAN.sparse_matrix(cirq.LineQubit.range(12))
    return abs(np.vdot(start, scipy.sparse.linalg.expm_multiply(-1j * time * matrix, start))) ** 2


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

    monkeypatch.setattr(echoes, "_SLACK", np.inf)
    unmatched = quench()
    assert 1 - result.fidelities[-1] < 1.2 * (1 - unmatched.fidelities[-1])
    with pytest.warns(vqs.AnsatzWarning, match="the circuit's echo is"):
        assert unmatched.overlap() != pytest.approx(expected, rel=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fidelity falls", "ignore:The true state is held")
def test_an_echo_near_a_zero_warns_until_the_tolerance_resolves_it():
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
