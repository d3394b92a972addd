import json

import cirq
import numpy as np
import pytest
import qiskit
import qiskit.qasm3
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit.library import efficient_su2, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

import vqs_cirq as vqs
from tests import references, zoo
from tests.zoo import a, b, q
from vqs_cirq.formats.circuits.cirq_json import read_cirq_json
from vqs_cirq.formats.circuits.gates import read_gate_list
from vqs_cirq.formats.circuits.qasm import read_qasm
from vqs_cirq.model.circuits.named import GATES

THEIRS = get_standard_gate_name_mapping()
QASM = """OPENQASM 3.0;
include "stdgates.inc";
input angle a; /* a
comment */ const float k = pi / 4;
gate pair(x) c, t { ry(x + k) t; cx c, t; gphase(x); }
qubit[2] r; qubit s;
h r;
negctrl @ inv @ pow(2) @ pair(a) s, r[0], r[1];  // all three
"""


@pytest.mark.parametrize("name", sorted(GATES.keys() & THEIRS.keys()))
def test_named_gates_match_qiskit(name):
    angles, width = [0.3, -0.8, 1.1, 0.5][: GATES[name].angles], GATES[name].qubits
    circuit = read_gate_list(
        [f"{name}({', '.join(map(str, angles))}) {' '.join(map(str, range(width)))}"]
    )
    expected = Operator(THEIRS[name].base_class(*angles)).reverse_qargs().data
    np.testing.assert_allclose(circuit.unitary(), expected, atol=1e-12)


def test_qasm_as_qiskit_writes_it():
    theirs, alpha = efficient_su2(3, reps=1), qiskit.circuit.Parameter("α")
    theirs.rzz(alpha / 2, 0, 2)
    theirs.ryy(2 * alpha + 1, 1, 0)
    theirs.barrier()
    theirs.crx(alpha.sin(), 2, 1)
    circuit, names = read_qasm(qiskit.qasm3.dumps(theirs))
    ansatz = vqs.Ansatz(circuit, parameters=names)
    values = zoo.random_values(ansatz)
    expected = Operator(theirs.assign_parameters(values)).reverse_qargs().data
    cirq.testing.assert_allclose_up_to_global_phase(
        ansatz.resolved(values).unitary(), expected, atol=1e-10
    )


def test_qasm_modifiers_and_definitions():
    pair = np.exp(0.3j) * cirq.Circuit(cirq.ry(0.3 + np.pi / 4)(q[1]), cirq.CNOT(*q[:2])).unitary()
    controlled = cirq.MatrixGate(np.linalg.matrix_power(pair, -2)).controlled(control_values=[0])
    expected = cirq.Circuit(cirq.H.on_each(q[:2]), controlled(q[2], q[0], q[1])).unitary()
    np.testing.assert_allclose(
        vqs.Ansatz(read_qasm(QASM)[0]).resolved([0.3]).unitary(), expected, atol=1e-12
    )


def doubling(body):
    return "gate g0(x) t { rx(x) t; }" + "".join(
        f"gate g{k + 1}(x) t {{ {body.format(k)} }}" for k in range(30)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("bit c; while (c) { x s; }", "line 9.*not supported"),
        ("for int i in [0:99999] { for int j in [0:99999] { barrier; } }", "limit"),
        ("x s", "; is missing"),
        ("x r[2];", "index"),
        ("rx(b) s;", "unknown"),
        ("rx(0,5) s;", "decimal comma"),
        ("qubit[999999999] big;", "size"),
        ("pow(9999) @ pow(9999) @ x s;", "limit"),
        (doubling("g{0}(x) t; g{0}(x) t;"), "limit"),
        (doubling("g{0}(sin(x)*cos(x)) t;") + "g30(a) s;", "more parts"),
        ("gate loop t { loop t; }", "Unknown gate"),
    ],
)
def test_qasm_refusals(extra, cause):
    with pytest.raises(vqs.VqsError, match=cause):
        read_qasm(QASM + extra)


@pytest.mark.filterwarnings("ignore::vqs_cirq.InputWarning")
@pytest.mark.parametrize(
    "text",
    [
        'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; creg c[2]; ry(pi/2) q[1]; measure q -> c;',
        "qubit[2] q; bit[2] c; ry(tau/4) q[-1]; delay[100ns] q; c = measure q;",
        "OPENQASM 3; id $0; ry(π/2) $1;",
        "const int n = 2; qubit[n] q; for int i in [1:n] { ry(pi/4) q[n - 1]; }",
    ],
)
def test_qasm_as_people_write_it(text, tmp_path):
    (tmp_path / "c.qasm").write_text(text, encoding="utf-8")
    state = references.state(vqs.load_circuit(tmp_path / "c.qasm"), [])
    np.testing.assert_allclose(state, np.sqrt([0.5, 0.5, 0, 0]), atol=1e-12)


def test_an_unused_input_keeps_its_place():
    with pytest.warns(vqs.InputWarning, match="used by no gate"):
        circuit, names = read_qasm(QASM + "input float b;")
    assert vqs.Ansatz(circuit, parameters=names).names == ("a", "b")


def test_an_empty_qasm_file():
    with pytest.raises(vqs.VqsError, match="empty"):
        read_qasm("")


@settings(max_examples=400)
@given(st.integers(0, len(QASM)), st.integers(0, 6), st.text("a sr;{}()[]@,0/*-\n", max_size=4))
def test_mangled_qasm_gives_no_traceback(start, length, text):
    try:
        assert isinstance(read_qasm(QASM[:start] + text + QASM[start + length :])[0], cirq.Circuit)
    except vqs.VqsError as error:
        assert str(error)


def plain(circuit):
    return json.loads(cirq.to_json(circuit))


@pytest.mark.parametrize(
    "name", [name for name in zoo.GATES if "own" not in name and name != "PauliInteraction"]
)
def test_cirq_json_round_trips(name):
    circuit = cirq.Circuit(zoo.GATES[name](a**2 / 3 + sympy.pi, a * b, q[:3]), cirq.ry(a + b)(q[0]))
    ours, theirs = (
        vqs.Ansatz(c).resolved([0.3, 0.7]).unitary()
        for c in (read_cirq_json(plain(circuit)), circuit)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-10)


def with_exponent(exponent):
    data = plain(cirq.Circuit(cirq.X(q[0]) ** a))
    data["moments"][0]["operations"][0]["gate"]["exponent"] = exponent
    return data


def test_cirq_json_runs_no_code(tmp_path):
    code = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    for exponent in (
        code,
        {"cirq_type": "sympy.Add", "args": [code, 1]},
        {"cirq_type": "sympy.Float", "approx": code},
        {"cirq_type": "sympy.Mul", "args": [{"cirq_type": "NamedQubit", "name": code}, 2]},
        {
            "cirq_type": "BooleanHamiltonianGate",
            "parameter_names": ["x"],
            "boolean_strs": [code],
            "theta": 1,
        },
    ):
        with pytest.raises(vqs.VqsError):
            read_cirq_json(with_exponent(exponent))
    assert not list(tmp_path.iterdir())


def test_cirq_json_limits():
    nested = cirq.FrozenCircuit(cirq.X(q[0]) ** a)
    for _ in range(3):
        nested = cirq.FrozenCircuit(cirq.CircuitOperation(nested, repetitions=1000))
    for data in (plain(nested), with_exponent({"cirq_type": "sympy.Pow", "args": [9, 10**9]})):
        with pytest.raises(vqs.VqsError, match="limit"):
            read_cirq_json(data)


def places(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from places(value)


@pytest.mark.slow
@settings(max_examples=400)
@given(
    st.integers(0, 10**6),
    st.sampled_from(
        [None, -1, 3, 0.5, 1e99, "a", [], {}, [[1]], True, {"cirq_type": "REF", "key": 0}]
    ),
)
def test_mangled_json_gives_no_traceback(number, value):
    gates = ("rx", "FSim", "phasor", "subcircuit", "controlled on 0", "tagged")
    data = plain(cirq.Circuit(zoo.GATES[name](a / 2, b, q[:3]) for name in gates))
    options = list(places(data))
    node, key = options[number % len(options)]
    node[key] = value
    try:
        ansatz = vqs.Ansatz(read_cirq_json(data))
        assert np.isfinite(
            vqs.equation(ansatz, vqs.RealTime(1), zoo.random_values(ansatz)).matrix
        ).all()
    except vqs.VqsError as error:
        assert str(error)
