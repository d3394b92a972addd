"""Forms that were misread: each is now read as it is meant, or warned of, or refused."""

import warnings

import cirq
import numpy as np
import openfermion
import pytest
import sympy
from qiskit.quantum_info import SparsePauliOp

import vqs_cirq as vqs
from tests import references
from tests.model.operators.test_operators import dense
from tests.zoo import a, b, q
from vqs_cirq.formats.circuits.qasm import read_qasm
from vqs_cirq.formats.problem import read_problem

LOWER = "0.5 X0 + 0.5j Y0"


@pytest.mark.parametrize(
    ("source", "meant"),
    [
        (("X0", 0.5), "0.5 X0"),
        ((0.5, "X0"), "0.5 X0"),
        ((cirq.X(q[0]), 0.5), "0.5 X0"),
        ([(0.5, "X0"), ["Z1", 2]], "0.5 X0 + 2 Z1"),
        (("X0", "Z1"), "X0 + Z1"),
        ("0.17+0.00j [Z0]", "0.17 Z0"),
        ("-0.17-0.5j [Z0] +\n1e-3 + 0j X1", "(-0.17-0.5j) Z0 + 0.001 X1"),
        ("Z0 + 2", "2 I + Z0"),
        ("1 + 0.5j Y0", "0.5j Y0 + 1"),
        ("X0 +\n2", "2 I + X0"),
    ],
)
def test_a_form_is_read_as_it_is_meant(source, meant):
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(dense(source), dense(meant))


@pytest.mark.parametrize(
    ("source", "kept"),
    [
        ("Z0 Z1 +0.17", "Z0 Z1 + 0.17"),
        ("Z0 Z1\n0.17", "Z0 Z1 + 0.17"),
        ("0.5 X0 + 0.25\nZ0 Z1", "0.5 X0 + 0.25 + Z0 Z1"),
        ("0.17+0.02j Z0", "0.17 + 0.02j Z0"),
        (["X0", 0.5], "X0 + 0.5"),
    ],
)
def test_a_form_that_can_be_meant_keeps_its_reading_and_warns(source, kept):
    with pytest.warns(vqs.InputWarning, match="read as"):
        np.testing.assert_allclose(dense(source), dense(kept))


@pytest.mark.parametrize("jumps", [[(LOWER, 0.5)], (LOWER, 0.5)])
def test_a_jump_with_its_factor(jumps):
    (jump,) = vqs.Lindblad(0, jumps).jump_operators
    np.testing.assert_allclose(dense(jump, q[:1]), [[0, 0.5], [0, 0]])


@pytest.mark.parametrize(
    "jump",
    [
        openfermion.QubitOperator("0.5 [X0] + 0.5j [Y0]"),
        SparsePauliOp(["X", "Y"], [0.5, 0.5j]),
        np.eye(2),
        [[0, 1], [0, 0]],
    ],
)
def test_one_jump_is_never_split_into_its_terms(jump):
    with pytest.raises(vqs.VqsError, match="must be a list"):
        vqs.Lindblad(0, jump)


def test_a_matrix_acts_on_the_systems_qubits_in_order():
    matrix = np.kron(np.eye(2), [[0, 1], [1, 0]])
    np.testing.assert_allclose(dense(matrix, q[1:3]), matrix)
    np.testing.assert_allclose(dense(matrix, q[:3]), np.kron(matrix, np.eye(2)))
    with pytest.raises(vqs.VqsError, match="ansatz lacks"):
        dense(matrix, q[1:4])
    for prepare in ((), cirq.X.on_each(q[1:3])):
        ansatz = vqs.hamiltonian_ansatz(matrix, 1, prepare=prepare)
        assert vqs.equation(ansatz, vqs.RealTime(matrix), [0]).vector == pytest.approx([0.5])


def problem(tmp_path, hamiltonian='"X0"', more=""):
    lines = [f"hamiltonian = {hamiltonian}", 'ansatz.gates = ["rx(a) 0", "i 1", "i 2"]']
    (tmp_path / "p.toml").write_text("\n".join([*lines, "evolve = { duration = 1, dt = 1 }", more]))
    return read_problem(tmp_path / "p.toml")


@pytest.mark.parametrize(
    "pairs", ['[["Z0 Z1", 0.25], ["X0", 0.5]]', '[[0.25, "Z0 Z1"], ["X0", "1/2"]]']
)
def test_pairs_in_a_problem_file(tmp_path, pairs):
    found = problem(tmp_path, pairs).dynamics.hamiltonian
    np.testing.assert_allclose(dense(found), dense("0.25 Z0 Z1 + 0.5 X0"))


@pytest.mark.parametrize(
    ("more", "slip"),
    [
        ('[observables]\nz = "Z0"\nshots = 1e6', r"move it under \[backend\]"),
        ('[observables]\nmetric = "diagonal"', r"move it under \[evolve\]"),
        ("[backend]\nshots = 100.000", "Write 100000"),
        ("[backend]\nbudget = 1.000.000", "Write 1000000"),
        ("[backend]\nshots = 1,000,000", "Write 1000000"),
    ],
)
def test_a_likely_slip_is_named(tmp_path, more, slip):
    with pytest.raises(vqs.VqsError, match=slip), problem(tmp_path, more=more).backend.opened():
        pass


@pytest.mark.parametrize(
    "line", ["barrier q", "barrier", "bit[2] c", "creg c[2]", "gate g a { barrier a\nx a; }"]
)
def test_a_missing_semicolon_swallows_no_gate(line):
    with pytest.raises(vqs.VqsError):
        read_qasm(f"OPENQASM 3; qubit[2] q; {line}\nx q[0];")


def test_a_gates_own_argument_hides_a_constant():
    circuit, _ = read_qasm(
        "OPENQASM 3; qubit[1] q; const float k=1; gate g(k) a {pow(k) @ x a;} g(2) q[0];"
    )
    np.testing.assert_allclose(circuit.unitary(), np.eye(2), atol=1e-12)


def test_a_gate_that_does_not_name_its_symbols():
    def circuit(first, second):
        gate = cirq.BooleanHamiltonianGate(["x", "y"], ["x ^ y"], first)
        return cirq.Circuit(cirq.H.on_each(q[:2]), gate(*q[:2]), cirq.ry(second)(q[0]))

    slopes = references.derivatives(
        lambda v: circuit(*v).final_state_vector(dtype=complex), [0.3, 0.7]
    )
    found = vqs.equation(
        circuit(a, b), vqs.RealTime("X0"), [0.3, 0.7], principle="mclachlan_uncorrected"
    )
    np.testing.assert_allclose(found.matrix, (slopes.conj() @ slopes.T).real, atol=1e-8)


@pytest.mark.parametrize(
    "gate",
    [
        openfermion.QuadraticFermionicSimulationGate((a, b)),
        openfermion.QuarticFermionicSimulationGate((a, b, 0.2)),
    ],
)
def test_a_gate_whose_own_code_fails_on_symbols(gate):
    qubits = q[: gate.num_qubits()]
    start = [cirq.ry(0.4 + k)(qubit) for k, qubit in enumerate(qubits)]
    ansatz, field = vqs.Ansatz(cirq.Circuit(start, gate.on(*qubits))), cirq.X(q[0])
    references.assert_system(
        vqs.equation(ansatz, vqs.RealTime(field), [0.1, 0.2]),
        references.pure_system(ansatz, field, [0.1, 0.2]),
    )


@pytest.mark.parametrize("build", [vqs.hamiltonian_ansatz, vqs.purified_ansatz])
def test_a_start_that_is_no_operation(build):
    with pytest.raises(vqs.VqsError, match="prepare must be"):
        build("X0", 1, prepare=sympy.Symbol("start"))
