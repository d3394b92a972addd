"""Qiskit's circuit library, as objects and as files, against Qiskit's own state."""

import cirq
import numpy as np
import pytest
import qiskit
import qiskit.qasm2
import qiskit.qasm3
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit import Parameter, ParameterVector, library
from qiskit.quantum_info import SparsePauliOp, Statevector

import vqs_cirq as vqs
from tests import references
from tests.scheduler.samplers import willow

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::vqs_cirq.InputWarning", "ignore:spsolve|splu"
)
COST = SparsePauliOp(["ZZI", "IZZ", "ZII"], [1, -0.5, 0.3])
LIBRARY = {
    "efficient_su2": lambda: library.efficient_su2(3, reps=2),
    "real_amplitudes": lambda: library.real_amplitudes(3, "circular", reps=1, insert_barriers=True),
    "excitation_preserving": lambda: library.excitation_preserving(3, "fsim", reps=1),
    "n_local": lambda: library.n_local(3, ["u", "r"], ["crx", "ecr", "rzx"], reps=1),
    "pauli_two_design": lambda: library.pauli_two_design(3, reps=2, seed=1),
    "qaoa_ansatz": lambda: library.qaoa_ansatz(COST, reps=2),
    "evolved_operator": lambda: library.evolved_operator_ansatz([SparsePauliOp("XYI"), COST]),
    "variational": lambda: library.hamiltonian_variational_ansatz(COST + SparsePauliOp("IXX")),
    "zz_feature_map": lambda: library.zz_feature_map(3, reps=1),
    "pauli_feature_map": lambda: library.pauli_feature_map(3, 1, paulis=["Y", "XZ"]),
    "EfficientSU2": lambda: library.EfficientSU2(3, reps=1),
    "RealAmplitudes": lambda: library.RealAmplitudes(3, reps=1),
    "ExcitationPreserving": lambda: library.ExcitationPreserving(3, reps=1),
    "TwoLocal": lambda: library.TwoLocal(3, "ry", "cry", reps=1),
    "PauliTwoDesign": lambda: library.PauliTwoDesign(3, reps=1, seed=1),
    "QAOAAnsatz": lambda: library.QAOAAnsatz(COST, reps=2),
}
FORMS = {
    "plain": lambda circuit: circuit,
    "measured": lambda circuit: circuit.measure_all(inplace=False),
    "transpiled": lambda circuit: qiskit.transpile(
        circuit, basis_gates=["rz", "sx", "x", "cz"], optimization_level=1
    ),
    "on a chip": lambda circuit: qiskit.transpile(
        circuit.measure_all(inplace=False),
        basis_gates=["rz", "sx", "x", "ecr"],
        coupling_map=[[0, 1], [1, 2]],
        optimization_level=1,
        seed_transpiler=1,
    ),
}


def their_state(circuit, values):
    bound = circuit.remove_final_measurements(inplace=False).assign_parameters(values)
    return Statevector(bound).reverse_qargs().data


def our_state(ansatz, values):
    return ansatz.resolved(values).final_state_vector(qubit_order=ansatz.qubits, dtype=complex)


def started(name):
    """From a state that every gate moves."""
    start = qiskit.QuantumCircuit(3)
    for k in range(3):
        start.u(0.7 + k, 0.4, 0, k)
    return start.compose(LIBRARY[name]())


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", LIBRARY)
def test_the_library_gives_qiskits_state(name, form, tmp_path):
    circuit = FORMS[form](started(name))
    values = np.random.default_rng(1).uniform(-1, 1, circuit.num_parameters)
    expected = their_state(circuit, values)
    np.testing.assert_allclose(our_state(vqs.Ansatz(circuit), values), expected, atol=1e-9)
    # An export has no global phase, and version 2 has no parameters.
    for text, bound in [
        (qiskit.qasm3.dumps(circuit), values),
        (qiskit.qasm2.dumps(circuit.assign_parameters(values)), []),
    ]:
        (tmp_path / "c.qasm").write_text(text, encoding="utf-8")
        found = our_state(vqs.load_circuit(tmp_path / "c.qasm"), bound)
        cirq.testing.assert_allclose_up_to_global_phase(found, expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", LIBRARY)
def test_the_equation_of_each(name):
    circuit, hamiltonian = started(name), vqs.ising(3)
    values = np.random.default_rng(2).uniform(-1, 1, circuit.num_parameters)
    bras = references.derivatives(lambda v: their_state(circuit, v), values).conj()
    found = vqs.equation(
        circuit, vqs.RealTime(hamiltonian), values, principle="mclachlan_uncorrected"
    )
    driven = hamiltonian.matrix() @ their_state(circuit, values)
    references.assert_system(found, ((bras @ bras.conj().T).real, (bras @ driven).imag), 1e-7)


def test_parameters_keep_qiskits_order_through_a_device_and_a_file(tmp_path):
    circuit, angles = qiskit.QuantumCircuit(2), ParameterVector("θ", 11)
    circuit.rzz(Parameter("t2"), 0, 1)
    circuit.ry(Parameter("t10"), 1)
    for angle in angles:
        circuit.rx(angle, 0)
    options = {"duration": 0.1, "dt": 0.1, "observables": {"z": "Z0"}, "backend": willow()}
    vqs.evolve(circuit, vqs.RealTime("X0"), [0.0] * 13, **options).save(tmp_path)
    result = vqs.load_result(tmp_path)
    assert result.ansatz.names == tuple(parameter.name for parameter in circuit.parameters)
    miss = abs(result.expectations["z"][-1] - np.cos(0.2))
    assert miss < 4 * result.expectation_errors["z"][-1] < 0.1


def test_a_long_export_and_a_global_phase(tmp_path):
    circuit = library.EfficientSU2(12, reps=9)
    circuit.append(library.GlobalPhaseGate(0.3))
    (tmp_path / "c.qasm").write_text(qiskit.qasm3.dumps(circuit), encoding="utf-8")
    values = np.random.default_rng(3).uniform(-1, 1, circuit.num_parameters)
    found = our_state(vqs.load_circuit(tmp_path / "c.qasm"), values)
    np.testing.assert_allclose(found, their_state(circuit, values), atol=1e-9)


def test_only_qiskits_own_slip_is_put_right(tmp_path):
    text = qiskit.qasm3.dumps(library.QAOAAnsatz(COST, reps=1))
    (tmp_path / "a.qasm").write_text(text, encoding="utf-8")
    (tmp_path / "b.qasm").write_text(text.replace("_gate_q_", "q"), encoding="utf-8")
    with pytest.warns(vqs.InputWarning, match="matched by name"):
        mended = vqs.load_circuit(tmp_path / "a.qasm")
    literal = vqs.load_circuit(tmp_path / "b.qasm")
    np.testing.assert_allclose(our_state(mended, [0.3, 0.7]), our_state(literal, [0.7, 0.3]))


def test_control_flow_is_refused_with_a_remedy():
    circuit = qiskit.QuantumCircuit(1, 1)
    with circuit.while_loop((0, 0)):
        circuit.x(0)
    with pytest.raises(vqs.VqsError, match="Unroll a loop"):
        vqs.Ansatz(circuit)


def test_a_parameter_that_cancels_out():
    # Qiskit orders an expression's parameters by their random ids, so each try is another.
    for _ in range(20):
        first, second = map(Parameter, "ab")
        theirs = qiskit.QuantumCircuit(1)
        theirs.rx(first - first + second, 0)
        theirs.rx(second - second + 1, 0)
        found = vqs.Ansatz(theirs).resolved({"a": 5, "b": 0.3}).unitary()
        np.testing.assert_allclose(found, cirq.unitary(cirq.rx(1.3)), atol=1e-12)


ANGLES = st.recursive(
    st.sampled_from([*map(Parameter, "ab"), *ParameterVector("θ", 1)]),
    lambda inner: st.one_of(
        st.builds(lambda x, y: x + y, inner, inner),
        st.builds(lambda x, y: x - x + y, inner, inner),
        st.builds(lambda x, y: x * y, inner, inner | st.sampled_from([0, 1, 0.5])),
        st.builds(lambda x: 2 - x / 3, inner),
        st.builds(lambda x: x.sin(), inner),
    ),
    max_leaves=5,
)


@given(ANGLES)
def test_any_angle_is_the_one_that_qiskit_binds(angle):
    theirs = qiskit.QuantumCircuit(1)
    theirs.ry(angle, 0)
    values = np.array([0.3, 0.8, 1.7])[: theirs.num_parameters]
    found = our_state(vqs.Ansatz(theirs), values)
    np.testing.assert_allclose(found, their_state(theirs, values), atol=1e-9)
