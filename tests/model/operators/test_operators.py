import cirq
import numpy as np
import openfermion
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

import vqs_cirq as vqs
from tests.zoo import q
from vqs_cirq.model.operators.forms import as_operator
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.text import parse_operator

H = 0.5 * cirq.X(q[0]) * cirq.Z(q[1]) - 1e-3 * cirq.Y(q[2]) + 2
FERMION = openfermion.QubitOperator("0.5 [X0 Z1] - 1e-3 [Y2] + 2 []")


def dense(source, qubits=q[:3], time=0.0):
    wired = as_operator(source).wired(qubits)
    terms = zip(wired.coefficients(time), wired.paulis, strict=True)
    return sum(c * pauli.matrix(range(len(qubits))) for c, pauli in terms)


@pytest.mark.parametrize(
    "source",
    [
        H,
        "0.5 X0 Z1 - 1e-3 Y2 + 2",
        "# comment\n\n(0.5+0j)*x0*z1\n\u22121E-3y2 -\n -4/2 I",
        FERMION,
        str(FERMION),
        SparsePauliOp(["IZX", "YII", "III"], [0.5, -1e-3, 2]),
        H.matrix(q[:3]),
        H.matrix(q[:3]).tolist(),
        [H - 2, "2"],
    ],
)
def test_every_form_is_the_same_operator(source):
    np.testing.assert_allclose(dense(source), H.matrix(q[:3]), atol=1e-14)


def test_numbers_name_the_sorted_qubits_of_another_type():
    np.testing.assert_allclose(dense("Z1", cirq.GridQubit.rect(1, 2)), np.diag([1, -1, 1, -1]))


@pytest.mark.parametrize("factor", [np.sin, sympy.sin(sympy.Symbol("t"))])
def test_time_dependence(factor):
    expected = (H + np.sin(0.4) * cirq.Z(q[0])).matrix(q[:3])
    np.testing.assert_allclose(dense([H, (cirq.Z(q[0]), factor)], time=0.4), expected)


@given(*[st.builds(Pauli, st.integers(0, 7), st.integers(0, 7))] * 2)
def test_pauli_algebra_matches_matrices(first, second):
    one, two = (pauli.matrix([2, 1, 0]) for pauli in (first, second))
    phase, product = first.times(second)
    np.testing.assert_allclose(phase * product.matrix([2, 1, 0]), one @ two)
    np.testing.assert_allclose(first.apply(two), one @ two)
    assert first.commutes(second) == np.allclose(one @ two, two @ one)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (1j * cirq.X(q[0]), "not Hermitian"),
        ("X0 Z0", "not Hermitian"),
        (cirq.PauliString(cirq.X(q[0]), coefficient=sympy.Symbol("g")), "symbolic"),
        ([(cirq.X(q[0]), sympy.Symbol("s"))], "no symbol but t"),
        (cirq.H(q[0]), "must be a Pauli sum"),
        (cirq.X(q[0]) * float("nan"), "not finite"),
        (np.eye(3), "matrix"),
        ("0,5 X0", "decimal comma"),
        ("0.5 X0 0.2 Z1", "between terms"),
        ("X0 +", "cut short"),
        ("0.5i X0", "ambiguous"),
        ("X99999999999", "limit"),
        ("0.5 W1", "W1"),
    ],
)
def test_bad_hamiltonians(source, cause):
    with pytest.raises(vqs.VqsError, match=cause):
        vqs.RealTime(source)


def test_a_lone_jump_operator_is_not_split_into_strings():
    with pytest.raises(vqs.VqsError, match="must be a list"):
        vqs.Lindblad(H, cirq.X(q[0]) + 1j * cirq.Y(q[0]))


@pytest.mark.slow
@settings(max_examples=500)
@given(st.one_of(st.text(), st.text("XYZI012 +-*/[]().ej\n#,")))
def test_any_text_gives_terms_or_a_clear_error(text):
    try:
        assert np.isfinite(list(parse_operator(text).values())).all()
    except vqs.VqsError as error:
        assert "operator" in str(error)


def test_nested_envelopes_multiply():
    dynamics = vqs.RealTime([([("X0", np.cos)], np.sin)])
    circuit = cirq.Circuit(cirq.rx(sympy.Symbol("a"))(cirq.LineQubit(0)))
    result = vqs.evolve(circuit, dynamics, [0], duration=1, dt=0.5)
    np.testing.assert_allclose(result.parameters[:, 0], np.sin(result.times) ** 2, atol=1e-4)


def test_the_levels_of_an_anisotropic_bond():
    found = np.linalg.eigvalsh(vqs.heisenberg(2, coupling=2, anisotropy=0.3, field=0.1).matrix())
    np.testing.assert_allclose(found, [-0.6 - 4, 0.6 - 0.2, 0.6 + 0.2, -0.6 + 4])
