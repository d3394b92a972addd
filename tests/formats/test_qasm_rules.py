"""Random OpenQASM against Qiskit's importers, and version 3's arithmetic against its rules."""

import re

import cirq
import numpy as np
import pytest
import qiskit.qasm2
import qiskit.qasm3
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Operator

import vqs_cirq as vqs
from vqs_cirq.formats.circuits.qasm import read_qasm

HEADERS = {
    2: 'OPENQASM 2.0; include "qelib1.inc"; qreg q[3];',
    3: 'OPENQASM 3.0; include "stdgates.inc"; qubit[3] q;',
}
DEFINED = (
    "gate X a { h a; } gate RZ(Pi) a { ry(Pi / 2) a; } gate Cx a, b { RZ(1) b; cx b, a; X a; }"
)


def angles(version):
    more = ["sin({})", "({})^2", "2^-cos({})", "-{}^2"] if version == 2 else []
    return st.recursive(
        st.sampled_from(["1", "2", "7", "0.5", "pi", "1e-1", "7/2", "1/2"]),
        lambda inner: st.one_of(
            st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
            st.builds(str.format, st.sampled_from(["({})", "-({})", "({})/4.0", *more]), inner),
        ),
        max_leaves=4,
    )


def programs(version):
    modified = ["ctrl @ ry({2}) {0}, {1};", "inv @ Cx {0}, {1};", "pow(2) @ negctrl @ X {0}, {1};"]
    forms = [
        "X {0};",
        "x {0};",
        "RZ({2}) {0};",
        "rz({2}) {0};",
        "Cx {0}, {1};",
        "cx {0}, {1};",
        "CX {0}, {1};",
    ]
    forms += ["U({2}, 1, 2) {0};", "crz({2}) {0}, {1};", "h q;", *modified * (version == 3)]
    gates = st.builds(
        lambda form, qubits, angle: form.format(*qubits[:2], angle),
        st.sampled_from(forms),
        st.permutations(["q[0]", "q[1]", "q[2]"]),
        angles(version),
    )
    return st.lists(gates, min_size=1, max_size=6).map(
        lambda own: "\n".join([HEADERS[version], DEFINED, *own])
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.InputWarning")
@pytest.mark.parametrize("version", [2, 3])
@settings(max_examples=60)
@given(st.data())
def test_a_program_is_read_as_qiskit_reads_it(version, data):
    text = data.draw(programs(version))
    if version == 2:  # Its names begin with a small letter, but may differ by case after that.
        text = re.sub(
            r"\b(X|RZ|Cx|Pi)\b",
            lambda name: {"X": "sX", "RZ": "rZ", "Cx": "cX", "Pi": "pI"}[name[0]],
            text,
        )
    theirs = {2: qiskit.qasm2, 3: qiskit.qasm3}[version].loads(text)
    cirq.testing.assert_allclose_up_to_global_phase(
        read_qasm(text)[0].unitary(), Operator(theirs).reverse_qargs().data, atol=1e-7
    )


def turned(body):
    """The angle by which the statements turn one qubit about Y."""
    cos, sin = read_qasm(f"OPENQASM 3; qubit q; {body}")[0].unitary()[:, 0].real
    return 2 * np.arctan2(sin, cos)


INTEGERS = st.recursive(
    st.integers(0, 9).map(lambda n: (str(n), n)),
    lambda inner: st.builds(
        lambda left, rule, right: (
            f"({left[0]} {rule[0].format(right[0])})",
            rule[1](left[1], right[1]),
        ),
        inner,
        st.sampled_from(
            [
                ("- {}", lambda a, b: a - b),
                ("* {}", lambda a, b: a * b),
                ("^ {}", lambda a, b: a ^ b),
                ("& {} | 1", lambda a, b: a & b | 1),
                ("<< 1 >= {}", lambda a, b: int(2 * a >= b)),
                ("/ (1 + {0} * {0})", lambda a, b: int(a / (1 + b * b))),
                ("% (2 + {} ** 2)", lambda a, b: int(np.fmod(a, 2 + b * b))),
            ]
        ),
        inner,
    ),
    max_leaves=5,
)


@settings(max_examples=60)
@given(INTEGERS)
def test_integers_follow_c(expression):
    text, value = expression
    assert turned(f"int n = {text}; ry(n * 1e-5) q;") == pytest.approx(value * 1e-5, abs=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("body", "angle"),
    [
        ("ry(7 % 4) q;", 3),
        ("ry(1.0/2 + float(1)/4 + 4/2) q;", 2.75),
        ("const float n = 1; ry(n / 2) q;", 0.5),
        ("ry(int(2.9) + floor(-0.5) + mod(5, 3)) q;", 3),
        ("uint[2] n = 7; ry(n) q;", 3),
        ("angle[2] a = 1.4; ry(a) q;", np.pi / 2),
        ("pragma any words; here\nry(1) q;\n#pragma more\n@note this\nry(1) q;", 2),
        ("for int i in {1, 3, -2} { ry(i) q; } ry(1) q;", 3),
        ("for float x in {1, 2} ry(x / 4) q;", 0.75),
        ("for int i in [1:2] { float x = i * 0.5; ry(x) q; }", 1.5),
        ("float x = 1; for int i in [1:2] { float x = 0.25; ry(x) q; } ry(x) q;", 1.5),
        ("int n = 0; for int i in [0:3] { if (i % 2 == 1) { n += i; } else n -= 1; } ry(n) q;", 2),
        ("const float PI = 3; ry(PI) q;", 3),
        ("gate X a { ry(1) a; } x q; x q; X q;", 1),
    ],
)
def test_version_3_as_its_specification_has_it(body, angle):
    assert turned(body) == pytest.approx(angle)


@pytest.mark.parametrize(
    ("body", "angle"),
    [("ry(2^3) q;", 1), ("ry(1/2) q;", 0), ("angle a = -5; ry(a) q;", 2 * np.pi - 5)],
)
def test_a_surprise_of_version_3_is_warned_of(body, angle):
    with pytest.warns(vqs.InputWarning):
        assert turned(body) == pytest.approx(angle)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("ry(pi^2) q;", r"write \*\*"),
        ("ry(2**-1) q;", "write 2.0"),
        ("gate turn a { x a; } Turn q;", "case-sensitive"),
        ("for int i in [0:1] { int k = i; } ry(k) q;", "unknown"),
        ("const int n = 1; n = 2;", "constant"),
        ("input float a; ry(a % 2) q;", "slope"),
        ("bit c = measure q; if (c) x q;", "not supported"),
        ("\n#pragma braket noise bit_flip(0.1) q", "changes the state"),
    ],
)
def test_refusals(body, cause):
    with pytest.raises(vqs.VqsError, match=cause):
        turned(body)
