"""Operators as other packages hold, print and save them, against those packages' matrices."""

import contextlib

import cirq
import numpy as np
import openfermion
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

import vqs_cirq as vqs
from tests.zoo import q
from vqs_cirq.model.operators.forms import as_operator

X0, X1, Y1, Z0, Z1 = cirq.X(q[0]), cirq.X(q[1]), cirq.Y(q[1]), cirq.Z(q[0]), cirq.Z(q[1])
CIRQ = 0.5 * Z0 * Y1 - 1.25 * X0 + 2
QISKIT = SparsePauliOp(["YZ", "IX", "II"], [0.5, -1.25, 2])
OPENFERMION = openfermion.QubitOperator("0.5 [Z0 Y1] - 1.25 [X0] + 2 []")
FERMIONS = openfermion.FermionOperator("0.5 [1^ 0] + 0.5 [0^ 1] - 2 [1^ 1]")


def assert_same(source, expected, time=0.3):
    found = as_operator(source).pauli_sum(time).matrix(q[:2])
    np.testing.assert_allclose(found, cirq.PauliSum.wrap(expected).matrix(q[:2]), atol=1e-12)


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    path = tmp_path_factory.mktemp("operator") / "h.txt"

    def load(text, **options):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return vqs.load_operator(path, **options)

    return load


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-0.5*(X0 + X1)", -0.5 * (X0 + X1)),
        ("Z(0)", Z0),
        ("sin(2*t) X0", np.sin(0.6) * X0),
        ("Z0 + sin(2t)(X0 - 2Y1)", Z0 + np.sin(0.6) * (X0 - 2 * Y1)),
        ("2pi Z0Z1", 2 * np.pi * Z0 * Z1),
        ("1.0D-03 X0", 1e-3 * X0),
        ("(1 - Z0)(1 - Z1)/4", (1 - Z0) * (1 - Z1) / 4),
        ("(X0 + Z0 Z1)^2", (X0 + Z0 * Z1) ** 2),
        ("0.5 * (X0\n + X1)", 0.5 * (X0 + X1)),
    ],
)
def test_text(text, expected):
    assert_same(text, expected)


@pytest.mark.parametrize(
    "source",
    [
        *(str(CIRQ), repr(CIRQ), QISKIT, str(QISKIT), str(QISKIT.to_sparse_list())),
        *(OPENFERMION, str(OPENFERMION), qutip.Qobj(CIRQ.matrix(), dims=[[2, 2]] * 2)),
        str(SparseObservable(QISKIT)),
    ],
    ids=lambda source: str(source)[:20],
)
def test_objects_and_what_they_print(source):
    assert_same(source, CIRQ)


def test_single_strings():
    for source in (Pauli("-YZ"), repr(Pauli("-YZ")), repr(-Z0 * Y1), str(-Z0 * Y1)):
        assert_same(source, -Z0 * Y1)


def test_saved_files(tmp_path, loaded):
    assert_same(loaded(cirq.to_json(CIRQ)), CIRQ)
    fermionic = openfermion.qubit_operator_to_pauli_sum(openfermion.jordan_wigner(FERMIONS))
    for name, source, expected in (("a", OPENFERMION, CIRQ), ("b", FERMIONS, fermionic)):
        openfermion.save_operator(source, name, str(tmp_path), plain_text=True)
        assert_same(vqs.load_operator(tmp_path / f"{name}.data"), expected)
    assert_same(str(openfermion.get_interaction_operator(FERMIONS)), fermionic)
    openfermion.save_operator(OPENFERMION, "c", str(tmp_path))
    with pytest.raises(vqs.VqsError, match="plain_text=True"):
        vqs.load_operator(tmp_path / "c.data")


@pytest.mark.parametrize(
    "text",
    [
        "ZY 0.5\nXI -1.25\nII 2",
        "sep=,\nMy model,\n,\npauli,weight\nZY,0.5\nXI,-1.25\nII,2",
        "0.5 ZY\n-1.25 XI\n2 II",
        "0.5 * ZY - 1.25 * XI + 2 * II",
        'pauli,coefficient\r\n"ZY",0.5\r\n"XI",-1.25\r\n"II",2\r\n',
        "ZY\t(0.5+0j)\nXI\t(-1.25+0j)\nII\t(2+0j)",
        '{"ZY": 0.5, "XI": -1.25, "II": 2}',
        "[('ZY', np.complex128(0.5+0j)), ('XI', -1.25), ('II', 2)]",
    ],
)
def test_a_table_is_read_once_its_order_is_known(text, loaded):
    with pytest.raises(vqs.VqsError, match="is qubit 0 at the left.*qubit_zero"):
        loaded(text)
    assert_same(loaded(text, qubit_zero="left"), CIRQ)
    assert_same(loaded(f"qubit_zero = right\n{text}"), 0.5 * Z1 * cirq.Y(q[0]) - 1.25 * X1 + 2)


@pytest.mark.parametrize("row", ["XI,", ",XI", "XI,#DIV/0!", "XI,NaN", "XI,(1.25)", "XI,,checked"])
def test_a_doubtful_row_is_named(row, loaded):
    with pytest.raises(vqs.VqsError, match="Line 2 of the operator, .*(row|negative)"):
        loaded(f"ZY,0.5\n{row}\nII,2", qubit_zero="left")


def test_qutips_lists_evolve_as_in_qutip():
    hamiltonian = [qutip.sigmaz(), [qutip.sigmax(), "cos(2*t)"], [qutip.sigmay(), lambda t: t]]
    jumps = [[qutip.destroy(2), lambda t: np.sqrt(0.5 + t)], 0.3 * qutip.sigmaz()]
    options = {"duration": 1, "dt": 0.25, "observables": {"z": qutip.sigmaz()}}
    result = vqs.evolve_adaptive(qutip.basis(2, 1), vqs.Lindblad(hamiltonian, jumps), **options)
    hamiltonian[1][1] = lambda t: np.cos(2 * t)
    true = qutip.mesolve(hamiltonian, qutip.basis(2, 1), result.times, jumps, e_ops=qutip.sigmaz())
    np.testing.assert_allclose(result.expectations["z"], true.expect[0], atol=0.01)


def test_a_qobjevo_keeps_its_arguments():
    drive = qutip.tensor(qutip.sigmax(), qutip.qeye(2))
    assert_same(qutip.QobjEvo([[drive, lambda t, w: w * t]], args={"w": 2}), 0.6 * X0)


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (b"\x93NUMPY\x01", "NumPy array"),
        (b"\x80\x04\x95", "pickle"),
        (b"PK\x03\x04", "Save a sheet as CSV"),
        (b"QISKIT\x0d", "QPY"),
        ("OPENQASM 3;\nqubit q;", "load_circuit"),
        ("3\nwater\nO 0 0 0\nH 0 0.76 0.59\nH 0 -0.76 0.59", "FCIDUMP"),
        (str(qutip.sigmax()), "Qobj itself"),
    ],
)
def test_a_foreign_file_is_named(data, kind, loaded):
    with pytest.raises(vqs.VqsError, match=kind):
        loaded(data)


def test_only_a_near_miss_gets_a_guess():
    with pytest.raises(vqs.VqsError, match="Did you mean 'sin'"):
        as_operator("sinn(t) X0")
    for text in ("0.5 * IIZZ", "J Z0 Z1", "omega X0"):
        with pytest.raises(vqs.VqsError) as refusal:
            as_operator(text)
        assert "Did you mean" not in str(refusal.value)


SEEDS = [
    *map(str, (CIRQ, repr(CIRQ), QISKIT, OPENFERMION, FERMIONS, QISKIT.to_sparse_list())),
    *(cirq.to_json(CIRQ), "qubit_zero = left\nname,value\nZY,0.5\nXI,1", "sin(2t)(X0 + Z1)^2/4"),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.InputWarning")
@settings(max_examples=1500)
@given(
    st.sampled_from(SEEDS),
    st.floats(0, 1),
    st.integers(0, 6),
    st.text("XYZIt019 +-*/^[](){}.,:'\"ej\n", max_size=4),
)
def test_mangled_text_gives_no_traceback(loaded, text, share, length, insert):
    start = int(share * len(text))
    with contextlib.suppress(vqs.VqsError):
        found = loaded(text[:start] + insert + text[start + length :]).pauli_sum(0.3)
        assert np.isfinite([string.coefficient for string in found]).all()
