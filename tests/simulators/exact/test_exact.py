import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import workloads
from tests import references, zoo
from tests.references import assert_system
from tests.zoo import a, b, q

PRINCIPLES = ["mclachlan", "mclachlan_uncorrected", "dirac_frenkel", "tdvp"]
CASES = [(p, imaginary) for p in PRINCIPLES for imaginary in (False, True)][:-1]


def kind(imaginary):
    return vqs.ImaginaryTime if imaginary else vqs.RealTime


@pytest.mark.slow
@settings(max_examples=40)
@given(
    zoo.circuits(width=5),
    st.integers(0, 99),
    st.sampled_from(CASES),
    st.sampled_from(["auto", "light_cone"]),
)
def test_random_circuits_match_finite_differences(circuit, seed, case, method):
    ansatz, hamiltonian = vqs.Ansatz(circuit), zoo.random_hamiltonian(q[:5], seed)
    values = zoo.random_values(ansatz, seed)
    dynamics, backend = kind(case[1])(hamiltonian), vqs.Exact(method=method)
    found = vqs.equation(ansatz, dynamics, values, principle=case[0], backend=backend)
    assert_system(found, references.pure_system(ansatz, hamiltonian, values, *case))
    assert not found.matrix_error.any() and not found.vector_error.any()


@pytest.mark.parametrize("case", CASES)
def test_postselection(case):
    ansatz, hamiltonian = zoo.postselected_ansatz(), zoo.random_hamiltonian(q[:2], 1)
    values = zoo.random_values(ansatz)
    found = vqs.equation(ansatz, kind(case[1])(hamiltonian), values, principle=case[0])
    assert_system(found, references.pure_system(ansatz, hamiltonian, values, *case))
    whole = references.resolve(ansatz, values).final_state_vector(dtype=complex)
    assert found.success_probability == pytest.approx(np.linalg.norm(whole[::2]) ** 2)


def test_a_vanishing_success_probability():
    ansatz = vqs.Ansatz(cirq.Circuit(cirq.rx(a)(q[0]), cirq.rx(b)(q[1])), postselect={q[1]: 1})
    sampled = vqs.Sampled(cirq.Simulator(seed=1), shots=10_000)
    for backend in (None, sampled):
        with pytest.raises(vqs.VqsError, match="success probability"):
            vqs.equation(ansatz, vqs.RealTime("X0"), [0, 0], backend=backend)


@pytest.mark.slow
@pytest.mark.parametrize("name", zoo.mixed_dynamics())
@pytest.mark.parametrize("postselect", [False, True])
@pytest.mark.parametrize("channel", [False, True])
def test_mixed_states(name, postselect, channel):
    ansatz = zoo.mixed_ansatz(postselect)
    if channel:
        noise = [
            cirq.amplitude_damp(0.3)(q[0]),
            cirq.Y(q[0]) ** a,
            cirq.depolarize(0.1, 2)(q[1], q[2]),
        ]
        circuit = ansatz.circuit + cirq.Circuit(noise, cirq.S(q[1]), cirq.ry(0.3)(q[0]))
        ansatz = vqs.Ansatz(circuit, environment=ansatz.environment, postselect=ansatz.postselect)
    dynamics, generator = zoo.mixed_dynamics()[name]
    values = zoo.random_values(ansatz)
    expected = references.mixed_system(ansatz, generator, values)
    for principle in ("mclachlan", "dirac_frenkel"):
        assert_system(
            vqs.equation(ansatz, dynamics, values, time=0.3, principle=principle), expected
        )


@pytest.mark.parametrize("environment", [0, 3])
def test_environments_smaller_and_larger_than_the_system(environment):
    ansatz = vqs.Ansatz(
        zoo.random_rotations(q[: 2 + environment], 3), environment=q[2 : 2 + environment]
    )
    dynamics, generator = zoo.mixed_dynamics()["lindblad"]
    values = zoo.random_values(ansatz)
    found = vqs.equation(ansatz, dynamics, values, time=0.3)
    assert_system(found, references.mixed_system(ansatz, generator, values))


@pytest.mark.slow
def test_a_wide_state_through_every_kernel():
    """Thirteen qubits reach the cache blocking, the threads and gates across cells."""
    qubits = cirq.LineQubit.range(13)
    circuit = zoo.random_rotations(qubits, 1, count=14)
    wide = [zoo.fixed(3, 1)(*qubits[12:0:-5]), zoo.fixed(4, 2)(*qubits[1:9:2])]
    circuit += cirq.Circuit(wide) + zoo.random_rotations(qubits, 2, count=14)
    circuit.append(
        cirq.rx(s)(qubit) for s, qubit in zip(sympy.symbols("x:8"), qubits[5:], strict=True)
    )
    ansatz = vqs.Ansatz(circuit)
    values = zoo.random_values(ansatz)
    tangents = references.derivatives(lambda v: references.state(ansatz, v), values)
    found = vqs.equation(ansatz, vqs.RealTime("X12"), values, principle="dirac_frenkel")
    np.testing.assert_allclose(found.matrix, tangents.conj() @ tangents.T, atol=1e-8)


@pytest.mark.parametrize("principle", ["mclachlan", "dirac_frenkel"])
@pytest.mark.parametrize(
    "backend",
    [
        vqs.Exact(method="light_cone"),
        vqs.Exact(2e6, "state_vector"),
        vqs.Exact(8e6, "state_vector"),
    ],
)
def test_cones_and_blocks_give_the_same_answer(backend, principle):
    workload = workloads.ising(14, 2)
    whole = vqs.equation(
        *workload, workload.angles(), principle=principle, backend=vqs.Exact(method="state_vector")
    )
    found = vqs.equation(*workload, workload.angles(), principle=principle, backend=backend)
    assert_system(found, (whole.matrix, whole.vector), atol=1e-10)


def test_a_long_chain_has_the_edge_of_a_short_one():
    runs = []
    for sites, method in ((100, "auto"), (14, "state_vector")):
        workload = workloads.ising(sites, 2)
        options = {
            "observables": {"z": "Z0"},
            "backend": vqs.Exact(method=method),
            "method": "euler",
        }
        runs.append(vqs.evolve(*workload, workload.zeros, duration=0.1, dt=0.05, **options))
    np.testing.assert_allclose(runs[0].expectations["z"], runs[1].expectations["z"], atol=1e-5)


def test_cones_give_the_same_observables_and_residual():
    workload = workloads.ising(9, 1)
    options = {"duration": 0, "dt": 1, "observables": {"a": "X0 Y8 + 2", "b": "Z3 - Z4 Z5"}}
    cones, whole = (
        vqs.evolve(*workload, workload.angles(), backend=vqs.Exact(method=method), **options)
        for method in ("light_cone", "state_vector")
    )
    np.testing.assert_allclose(cones.to_frame(), whole.to_frame(), atol=1e-10)


@pytest.mark.parametrize("environment", [0, 20])
def test_a_problem_that_fits_no_way_is_refused_with_its_size(environment):
    qubits = cirq.LineQubit.range(60)
    circuit = cirq.Circuit(cirq.ry(a)(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]))
    with pytest.raises(vqs.VqsError, match="larger than memory.*60 qubits need"):
        vqs.equation(
            vqs.Ansatz(circuit, environment=qubits[:environment]), vqs.RealTime("Z59"), [0]
        )


def test_approximations_keep_their_blocks():
    workload = workloads.ising(3, 2)
    full, block, diagonal = (
        vqs.equation(*workload, workload.angles(), metric=metric).matrix
        for metric in ("full", "block_diagonal", "diagonal")
    )
    layers = np.repeat(range(4), [3, 2, 3, 2])
    np.testing.assert_allclose(block, full * (layers[:, None] == layers))
    np.testing.assert_allclose(diagonal, np.diag(full.diagonal()))


def test_no_sympy_in_the_time_loop(monkeypatch):
    ansatz = vqs.Ansatz(cirq.Circuit(cirq.rx(sympy.sin(a))(q[0]), cirq.rz(a * b)(q[0])))
    dynamics = vqs.RealTime([("X0", sympy.cos(sympy.Symbol("t")))])
    first = vqs.equation(ansatz, dynamics, [0.1, 0.2])
    for name in ("subs", "xreplace", "evalf", "diff"):
        monkeypatch.setattr(sympy.Expr, name, None)
    assert not np.allclose(vqs.equation(ansatz, dynamics, [0.3, 0.4], time=1).vector, first.vector)
