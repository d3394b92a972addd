import cirq
import numpy as np
import pytest
import sympy

import vqs_cirq as vqs
from tests import references, zoo
from tests.zoo import a, b, q

POINT = {a: 0.37, b: -0.81}


def unitary(operation, values):
    resolved = cirq.resolve_parameters(operation, dict(zip("ab", values, strict=True)))
    return cirq.Circuit(resolved).unitary(qubit_order=q[:3])


@pytest.mark.slow
@pytest.mark.parametrize("name", zoo.GATES)
def test_expansion_matches_finite_differences(name):
    operation = zoo.GATES[name](a * b + a, sympy.sin(b), [q[2], q[0], q[1]])
    values = list(POINT.values())
    slopes = references.derivatives(lambda v: unitary(operation, v), values)
    for symbol, slope in zip(POINT, slopes, strict=True):
        terms = vqs.expand_derivative(operation, symbol)
        total = sum(complex(f.subs(POINT)) * sigma.matrix(q[:3]) for f, sigma in terms) + 0 * slope
        np.testing.assert_allclose(unitary(operation, values) @ total, slope, atol=1e-8)


def test_closed_forms():
    assert vqs.expand_derivative(cirq.rx(a)(q[0]), a) == [(-sympy.I / 2, cirq.X(q[0]))]
    assert vqs.expand_derivative(cirq.rx(a)(q[0]), b) == []
    phase = cirq.global_phase_operation(sympy.exp(3 * sympy.I * a))
    assert vqs.expand_derivative(phase, a) == [(3 * sympy.I, cirq.PauliString())]


def test_channel_expansion_matches_finite_differences():
    operation = cirq.PhasedFSimGate(a, b, a * b)(q[0], q[2])
    rho = cirq.testing.random_density_matrix(8, random_state=1)
    values = list(POINT.values())
    slope = references.derivatives(
        lambda v: (u := unitary(operation, v)) @ rho @ u.conj().T, values
    )[1]
    total = sum(
        complex(r.subs(POINT)) * s.matrix(q[:3]) @ rho @ t.matrix(q[:3])
        for r, s, t in vqs.expand_channel_derivative(operation, b)
    )
    gate = unitary(operation, values)
    np.testing.assert_allclose(gate @ total @ gate.conj().T, slope, atol=1e-8)


@pytest.mark.parametrize("kind", ["real", "lindblad", "superoperator"])
def test_generator_expansion(kind):
    dynamics, generator = zoo.mixed_dynamics()[kind]
    rho = cirq.testing.random_density_matrix(4, random_state=2)
    triples = vqs.expand_generator(dynamics, 0.3)
    total = sum(g * s.matrix(q[:2]) @ rho @ t.matrix(q[:2]) for g, s, t in triples)
    np.testing.assert_allclose(total, generator(rho), atol=1e-12)


def test_a_gate_that_hides_its_symbol():
    class Quiet(cirq.testing.SingleQubitGate):
        def _decompose_(self, qubits):
            yield cirq.ry(2 * a).on(*qubits)

    result = vqs.evolve(cirq.Circuit(Quiet()(q[0])), vqs.RealTime("Y0"), [0], duration=1, dt=1)
    np.testing.assert_allclose(
        result.circuit().final_state_vector(), [np.cos(1), np.sin(1)], atol=1e-5
    )


def test_a_wrong_decomposition_is_refused():
    class Wrong(zoo.DropsItsPhase):
        def _decompose_(self, qubits):
            yield cirq.rx(self.angle)(qubits[0])

    with pytest.raises(vqs.VqsError, match="differs from its unitary"):
        vqs.expand_derivative(Wrong(a)(q[0], q[1]), a)
