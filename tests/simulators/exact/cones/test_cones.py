import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import workloads
from tests import references, zoo
from tests.references import assert_system

WHOLE = vqs.Exact(method="state_vector")


def truncated(width):
    return vqs.Exact(method="truncated", cone_width=width)


@pytest.mark.parametrize("limit", [None, 6e5])
def test_a_lattice_in_one_piece_and_in_blocks(limit):
    lattice = workloads.lattice(3, 5, 2)
    whole = vqs.equation(*lattice, lattice.angles(), backend=WHOLE)
    found = vqs.equation(*lattice, lattice.angles(), backend=vqs.Exact(limit, "light_cone"))
    assert_system(found, (whole.matrix, whole.vector), atol=1e-10)


def test_a_sparse_run_takes_the_steps_of_dense_algebra():
    chain = workloads.ising(70, 2)
    system = vqs.equation(*chain, chain.angles())
    strength = 1e-6 * system.matrix.max() * np.eye(len(system.vector))
    step = 1e-3 * np.linalg.solve(system.matrix + strength, system.vector)
    for solver in (None, lambda matrix, vector: np.linalg.solve(matrix + strength, vector)):
        options = {"duration": 1e-3, "dt": 1e-3, "method": "euler", "residuals": False}
        result = vqs.evolve(*chain, chain.angles(), solver=solver, **options)
        np.testing.assert_allclose(np.diff(result.parameters, axis=0)[0], step, atol=1e-9)


@given(st.integers(0, 999), st.integers(3, 6))
def test_truncation_stays_within_what_it_reports(seed, width):
    chain = workloads.ising(10, 4)
    exact, found = (
        vqs.equation(*chain, chain.angles(seed), backend=b) for b in (WHOLE, truncated(width))
    )
    assert 0 < np.abs(found.matrix - exact.matrix).max() < found.matrix_error.max()
    assert (np.abs(found.vector - exact.vector) < found.vector_error).all()


@pytest.mark.slow
@given(zoo.circuits(width=5), st.integers(0, 99))
def test_a_cone_that_fits_is_not_cut(circuit, seed):
    ansatz, hamiltonian = vqs.Ansatz(circuit), zoo.random_hamiltonian(zoo.q[:5], seed)
    values = zoo.random_values(ansatz, seed)
    found = vqs.equation(ansatz, vqs.RealTime(hamiltonian), values, backend=truncated(5))
    assert_system(found, references.pure_system(ansatz, hamiltonian, values))
    assert not found.vector_error.any()


def test_a_correlation_from_beyond_the_cut_is_reported():
    qubits = cirq.LineQubit.range(60)
    circuit = cirq.Circuit(
        cirq.ry(sympy.Symbol("a"))(qubits[0]), map(cirq.CNOT, qubits, qubits[1:])
    )
    cooling = vqs.ImaginaryTime("Z59")
    found = vqs.equation(circuit, cooling, [1.0], backend=truncated(6))
    assert abs(found.vector[0] - np.sin(1) / 2) < found.vector_error[0]
    with pytest.raises(vqs.VqsError, match="method='truncated'"):
        vqs.equation(circuit, cooling, [1.0])


def test_a_run_names_cones_that_are_too_narrow():
    chain = workloads.ising(8, 3)
    options = {"duration": 0.3, "dt": 0.1, "method": "euler", "observables": {"z": "Z4"}}
    with pytest.warns(vqs.AnsatzWarning) as caught:
        result = vqs.evolve(*chain, chain.angles(), backend=truncated(2), **options)
    assert any("Raise cone_width" in str(warning.message) for warning in caught)
    assert result.expectation_errors["z"].all() and result.metadata["backend"] == {"cone_width": 2}


@pytest.mark.parametrize("principle", ["mclachlan", "dirac_frenkel"])
def test_imaginary_time_and_observables_by_cones(principle):
    ansatz, hamiltonian = vqs.hardware_efficient_ansatz(5, 2), vqs.heisenberg(5, field=0.3)
    values, cones = zoo.random_values(ansatz), vqs.Exact(method="light_cone")
    dynamics = vqs.ImaginaryTime(hamiltonian)
    found = vqs.equation(ansatz, dynamics, values, principle=principle, backend=cones)
    assert_system(found, references.pure_system(ansatz, hamiltonian, values, principle, True))
    options = {"duration": 0, "dt": 1, "observables": {"e": hamiltonian}, "backend": cones}
    ket = references.state(ansatz, values)
    energy = vqs.evolve(ansatz, dynamics, values, **options).expectations["e"][0]
    assert energy == pytest.approx(np.vdot(ket, hamiltonian.matrix() @ ket).real)
