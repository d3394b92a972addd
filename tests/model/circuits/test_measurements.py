import cirq
import numpy as np
import pytest
import sympy

import vqs_cirq as vqs
from tests import references
from tests.scheduler.samplers import willow
from tests.zoo import a, b, q

H = cirq.X(q[0]) + cirq.Z(q[0]) * cirq.Y(q[1])
BODY = cirq.Circuit(cirq.ry(a)(q[0]), cirq.CNOT(*q[:2]), cirq.rx(b)(q[1]))


def assert_matches_cirq(circuit, backend=None):
    def state(values):
        bound = cirq.resolve_parameters(circuit, dict(zip("ab", values, strict=True)))
        return cirq.Simulator(dtype=np.complex128).simulate(bound).final_state_vector

    values, phi = [0.3, 0.7], state([0.3, 0.7])
    bras = references.derivatives(state, values).conj()
    overlaps, driven = bras @ phi, H.matrix() @ phi
    matrix = bras @ bras.conj().T - np.outer(overlaps, overlaps.conj())
    vector = bras @ driven - overlaps * (phi.conj() @ driven)
    exact = vqs.equation(circuit, vqs.RealTime(H), values)
    references.assert_system(exact, (matrix.real, vector.imag))
    if backend:
        measured = vqs.equation(circuit, vqs.RealTime(H), values, backend=backend)
        references.assert_within_errors(measured, exact, 0.2)


@pytest.mark.parametrize(
    "gate",
    [
        cirq.rx(sympy.pi / 2),
        cirq.rz(0.0 * a),
        cirq.FSimGate(a, sympy.pi / 6),
        cirq.inverse(cirq.PhasedXZGate(x_exponent=a, z_exponent=b, axis_phase_exponent=a * b)),
        cirq.PhasedFSimGate(a, b, b, 0.1, 0.2),
    ],
    ids=str,
)
def test_gates_that_cirq_runs(gate):
    circuit = BODY + gate.on(*q[: gate.num_qubits()])
    assert_matches_cirq(circuit, willow(noisy=False, shots=1e6))


def test_a_prepared_state_is_pure():
    start = cirq.StatePreparationChannel(cirq.testing.random_superposition(4, random_state=1))
    assert_matches_cirq(cirq.Circuit(start(*q[:2]), BODY), willow(noisy=False, shots=1e6))


def test_final_measurements_are_dropped_with_a_note():
    with pytest.warns(vqs.InputWarning, match="final measurements are dropped"):
        ansatz = vqs.Ansatz(BODY + cirq.measure(*q[:3]))
    assert ansatz.system == tuple(q[:3])
    expected = np.kron(references.state(vqs.Ansatz(BODY), [0.3, 0.7]), [1, 0])
    np.testing.assert_allclose(references.state(ansatz, [0.3, 0.7]), expected, atol=1e-12)


def test_an_earlier_measurement_is_averaged_over():
    fed = cirq.rx(b)(q[1]).with_classical_controls("m")
    with pytest.warns(vqs.InputWarning, match="mixed"):
        ansatz = vqs.Ansatz(cirq.Circuit(cirq.ry(a)(q[0]), cirq.measure(q[0], key="m"), fed))
    turned = np.array([0, 0, np.cos(0.35), -1j * np.sin(0.35)])
    expected = np.sin(0.15) ** 2 * np.outer(turned, turned.conj())
    expected[0, 0] = np.cos(0.15) ** 2
    np.testing.assert_allclose(references.density(ansatz, [0.3, 0.7]), expected, atol=1e-12)
