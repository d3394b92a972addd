import cirq
import numpy as np
import pytest
import sympy

import vqs_cirq as vqs
from tests.zoo import DropsItsPhase, a, b, q

CIRCUIT = cirq.Circuit(cirq.rx(a)(q[0]), cirq.ry(b)(q[1]))
DYNAMICS = vqs.RealTime(cirq.X(q[0]))


class Opaque(DropsItsPhase):
    def _decompose_(self, qubits):
        return NotImplemented


def test_parameters_are_in_natural_order_unless_given():
    circuit = cirq.Circuit(cirq.rx(symbol)(q[0]) for symbol in sympy.symbols("t10 t2 s"))
    assert vqs.Ansatz(circuit).parameters == sympy.symbols("s t2 t10")
    assert vqs.Ansatz(CIRCUIT, parameters=[b, "a"]).parameters == (b, a)


def test_symbols_keep_their_assumptions():
    real = sympy.Symbol("a", real=True)
    ansatz = vqs.Ansatz(cirq.Circuit(cirq.rx(abs(real))(q[0])))
    assert ansatz.parameters == (real,)
    np.testing.assert_allclose(ansatz.resolved([-0.3]).unitary(), cirq.unitary(cirq.rx(0.3)))


def test_values_by_position_symbol_or_name():
    for values in ([1, 2], {b: 2, a: 1}, {"b": 2, "a": 1}, cirq.ParamResolver({"a": 1, "b": 2})):
        assert vqs.Ansatz(CIRCUIT).values(values).tolist() == [1, 2]


def test_a_changed_circuit_is_read_again():
    circuit = CIRCUIT.copy()
    assert vqs.equation(circuit, DYNAMICS, [0, 0]).matrix[0, 0] == pytest.approx(0.25)
    circuit.append(cirq.rx(a)(q[0]))
    assert vqs.equation(circuit, DYNAMICS, [0, 0]).matrix[0, 0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("circuit", "dynamics", "values", "cause"),
    [
        (cirq.Circuit(cirq.H(q[0])), DYNAMICS, [], "no parameters"),
        (CIRCUIT, vqs.RealTime(cirq.X(q[5])), [0, 0], r"LineQubit\(5\), which the ansatz lacks"),
        (CIRCUIT, DYNAMICS, {"a": 0}, "missing for b"),
        (CIRCUIT, DYNAMICS, [0], "missing"),
        (CIRCUIT, DYNAMICS, {"a": 0, "b": 0, "aa": 1}, "'aa' is no parameter. Valid: a, b"),
        (CIRCUIT, DYNAMICS, [0, np.inf], "b is not finite"),
        (CIRCUIT, DYNAMICS, [1j, 0], "complex"),
        (CIRCUIT, cirq.X(q[0]), [0, 0], "RealTime"),
        ("rx", DYNAMICS, [0], "cirq.Circuit"),
        (cirq.Circuit(cirq.rx(sympy.sqrt(a))(q[0])), DYNAMICS, [0], "not finite"),
        (cirq.Circuit(cirq.rx(sympy.floor(a))(q[0])), DYNAMICS, [0], "cannot be differentiated"),
        (cirq.Circuit(Opaque(a)(q[0], q[1])), DYNAMICS, [0], "cannot be differentiated"),
        (vqs.Ansatz(CIRCUIT, environment=[q[0]]), DYNAMICS, [0, 0], "traced out"),
    ],
)
def test_bad_input_names_its_cause(circuit, dynamics, values, cause):
    with pytest.raises(vqs.VqsError, match=cause):
        vqs.equation(circuit, dynamics, values)


@pytest.mark.parametrize(
    "options",
    [
        {"parameters": [a]},
        {"parameters": [a, a, b]},
        {"environment": [q[4]]},
        {"postselect": {q[0]: 2}},
    ],
)
def test_bad_roles(options):
    with pytest.raises(vqs.VqsError):
        vqs.Ansatz(CIRCUIT, **options)


def test_the_ising_ansatz_is_the_named_workload():
    t = sympy.symbols("t:7")
    bonds = zip([(0, 1), (2, 3), (1, 2)], t[4:], strict=True)
    expected = cirq.Circuit(
        [cirq.rx(t[k])(q[k]) for k in range(4)],
        [
            cirq.ZZPowGate(exponent=s / sympy.pi, global_shift=-0.5)(q[i], q[j])
            for (i, j), s in bonds
        ],
    )
    assert vqs.hamiltonian_ansatz(vqs.ising(4), 1).circuit == expected


@pytest.mark.parametrize(
    ("size", "lattice", "bonds"), [(5, "chain", 4), (5, "ring", 5), ((3, 4), "grid", 17)]
)
def test_lattices(size, lattice, bonds):
    assert len(vqs.heisenberg(size, lattice)) == 3 * bonds
