"""Tables of terms as pandas, R, PennyLane and HamLib write them."""

import warnings

import h5py
import numpy as np
import openfermion
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from tests.model.operators.test_operators import dense

MEANT = "0.5 X0 Z1 - 2 Y2"


def read(folder, text):
    (folder / "h.csv").write_text(text, encoding="utf-8")
    return dense(vqs.load_operator(folder / "h.csv", qubit_zero="left"))


@settings(max_examples=150)
@given(
    st.integers(0, 10**6), st.sampled_from(",;\t"), st.booleans(), st.booleans(), st.integers(0, 2)
)
def test_what_pandas_writes(tmp_path, seed, delimiter, index, as_factors, quoting):
    random = np.random.default_rng(seed)
    labels = ["".join(random.choice(list("IXYZ"), 3)) for _ in range(random.integers(1, 5))]
    factors = [" ".join(f"{a}{k}" for k, a in enumerate(own) if a != "I") or "I" for own in labels]
    numbers = random.integers(-9, 9, (2, len(labels))) * (1, 0.25, 1e-9)[random.integers(3)]
    columns = {"pauli": factors if as_factors else labels}
    columns |= [
        {"coefficient": numbers[0]},
        {"re": numbers[0], "im": numbers[1]},
        {"weight": [1, 1j] @ numbers},
    ][seed % 3]
    if random.integers(2):
        remarks = [
            "",
            "bond",
            'the "weak" one, of run #3',
            "a; b",
            "see\ttable 2",
            "X0 + Y1",
            "two\nlines",
        ]
        columns["remark"] = random.choice(remarks, len(labels))
    table = pd.DataFrame(columns)[random.permutation(list(columns))]
    weights = numbers[0] + 1j * numbers[1] * bool(seed % 3)
    expected = sum(weight * dense(term) for weight, term in zip(weights, factors, strict=True))
    with warnings.catch_warnings(action="error"):
        found = read(tmp_path, table.to_csv(sep=delimiter, index=index, quoting=quoting))
    np.testing.assert_allclose(found + np.zeros((8, 8)), expected, rtol=1e-12, atol=1e-20)


@pytest.mark.parametrize(
    "text",
    [
        '"","pauli","coeff"\n"1","XZI",0.5\n"2","IIY",-2',
        '"pauli"\t"coeff"\n"1"\t"XZI"\t0.5+0i\n"2"\t"IIY"\t-2+0i',
        "X0 Z1,0.5\n,,\nY2,-2",
        "0.5\tX0\tZ1\n-2\tY2",
        "XZI,0.5,0\nIIY,-2,0",
        *(
            f"term,coefficient\n{units}\nXZI,0.5\nIIY,-2"
            for units in ("-,-", ",-", "-,Ha", "[-],[cm^-1]", "-")
        ),
        "term   coefficient\n-      -\nXZI 0.5\nIIY -2",
        "Run 3 of the model\n| term | weight |\n|---|---|\n| XZI | 0.5 |\n| IIY | -2 |",
        "H = 0.5 X0 Z1 - 2 Y2",
        "0.5 * (X(0) @ Z(1)) + -2 * Y(2)",
        "(\n    0.5 * (X(0) @ Z(1))\n  + -2.0 * Y(2)\n  + 0.0 * I([0, 1])\n)",
        "0.5 * qml.PauliX(wires=[0]) @ qml.PauliZ(1) - 2 * PauliY(wires=2) @ Identity(wires=[0])",
        "  (0.5) [X0 Z1]\n+ (-2) [Y2]",
    ],
)
def test_a_form_is_read_as_it_is_meant(text, tmp_path):
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(read(tmp_path, text), dense(MEANT))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("term,value,error\nXZI,0.5,0.01", "imag"),
        ("term,value\nXZI,0,5", "decimal comma"),
        ("0,0.5,XZI\n1,2,IIY", "number the rows"),
        ("term,value\n,1.5\nX0,2", "Write I"),
        ("XZI,0.5\n-,-\nIIY,2", "Remove this one"),
        ("J = 0.5\nX0", "unknown"),
        ("X0 Z1,NaN,0\nY2,2,0", "Line 1.*a row has"),
    ],
)
def test_a_doubtful_table_is_refused(text, cause, tmp_path):
    with pytest.raises(vqs.VqsError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "0.5 X0\nZ1",
        "X0 + Z0\nZ1",
        "cos(t)\nX0",
        "0.5 (X0\nZ1)",
        "0.5\n(X0 + X1)",
        "0.5\nsin(t) X0",
        "XZI,0,5",
    ],
)
def test_a_doubtful_reading_is_shown(text, tmp_path):
    with pytest.warns(vqs.InputWarning, match="read as"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text", ["X0\nZ0 Z1", "X0\n0.5 Z1", "0.5 X0 +\nZ1", "0.5 X0\n- Z1", "X0\nsin(t) Z1"]
)
def test_a_term_on_each_line_is_plain(text, tmp_path):
    with warnings.catch_warnings(action="error"):
        read(tmp_path, text)


def table(rows, delimiter):
    return "\n".join(delimiter.join(row) for row in rows)


@pytest.mark.parametrize("delimiter", "\t,;|")
@pytest.mark.parametrize("terms", [("X0 Z1", "Y2"), ("XZI", "IIY")])
@pytest.mark.parametrize("cell", ["", "-", "?", "#N/A", "#DIV/0!", "####", "n/a", "1 000", "1.2.3"])
def test_a_row_with_no_readable_coefficient_is_refused(delimiter, terms, cell, tmp_path):
    rows = [[terms[0], "0.5"], [terms[1], cell]]
    header = [["term", "coefficient"]]
    remarked = [[*row, "a remark"] for row in header + rows]
    for listed in (rows, rows[::-1], header + rows, header + rows[1:], remarked):
        for order in (1, -1):
            with pytest.raises(vqs.VqsError):
                read(tmp_path, table([row[::order] for row in listed], delimiter))


@pytest.mark.parametrize(
    "text",
    [
        *("X0 Z1\t0.5\nY2", "X0 Z1,0.5\nY2", "XZI 0.5\nIIY", "X0\t0.5\n\t2", "X0,0.5\n,2"),
        *("X0\t1/2\nY2\t", "X0\t0.5\nI\t-\nY2\t2"),
    ],
)
def test_a_row_with_one_cell_is_refused(text, tmp_path):
    with pytest.raises(vqs.VqsError, match="Line 2"):
        read(tmp_path, text)


@pytest.mark.parametrize("delimiter", "\t,;|")
@pytest.mark.parametrize("terms", [("X0 Z1", "Y2"), ("XZI", "IIY")])
@pytest.mark.parametrize(
    ("name", "remarks"),
    [
        ("remark", ["coupling", "field"]),
        ("note", ["", "from run #3; a^ b, or X(0)"]),
        ("comment", ["ZZ", "2019"]),
        ("Erläuterung", ["nearest neighbours", ""]),
        ("unit", ["MHz", "MHz"]),
        ("unit", ["Kelvin", "Kelvin"]),
        (None, ["MHz", "MHz"]),
    ],
)
def test_a_column_of_remarks_is_left_out(delimiter, terms, name, remarks, tmp_path):
    frame = pd.DataFrame({"term": terms, "coefficient": [0.5, -2], name: remarks})
    for order in ([0, 1, 2], [1, 0, 2], [2, 0, 1]):
        for index in {False, bool(name)}:
            text = frame.iloc[:, order].to_csv(sep=delimiter, index=index, header=bool(name))
            with warnings.catch_warnings(action="error"):
                np.testing.assert_allclose(read(tmp_path, text), dense(MEANT))


@pytest.mark.parametrize(
    "text",
    [
        "term,value,unit\nX0,0.5,MHz\nY2,2,GHz",
        "term,value,unit\nX0,0.5,megahertz\nY2,2,gigahertz",
        "term,value,active\nX0,0.5,no\nY2,2,yes",
        "X0,0.5,sin(t)\nY2,2,cos(t)",
        ",term,coefficient\n0,X0,alpha\n1,Y2,beta",
        "0,X0,alpha\n1,Y2,beta",
        "term,real,imag\nX0,0.5,unknown",
    ],
)
def test_a_column_that_could_change_the_operator_is_no_remark(text, tmp_path):
    with pytest.raises(vqs.VqsError):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text", ["1/2\tX0 Z1\n-2\tY2", "sin(pi/6)\tX0 Z1\n-2\tY2", "0.5\tX0 Z1\t# bond\n-\t2\tY2"]
)
def test_tabs_may_stand_for_spaces(text, tmp_path):
    np.testing.assert_allclose(read(tmp_path, text), dense(MEANT))


@pytest.mark.parametrize("delimiter", "\t,;|")
@pytest.mark.parametrize(
    ("name", "cells"),
    [
        (None, ["meV", "Kelvin"]),
        (None, ["megahertz", "gigahertz"]),
        (None, ["bond 0 to 1", "field"]),
        ("status", ["kept", "dropped"]),
        ("active", ["never", "never"]),
        ("unit name", ["Kelvin", "Joule"]),
        ("note", ["MHz", "GHz"]),
    ],
)
def test_a_column_that_may_be_no_remarks_is_left_out_with_a_warning(
    delimiter, name, cells, tmp_path
):
    frame = pd.DataFrame({"term": ["X0 Z1", "Y2"], "coefficient": [0.5, -2], name: cells})
    with pytest.warns(vqs.InputWarning, match=f"Column 3 .*left out: '{cells[0]}'"):
        found = read(tmp_path, frame.to_csv(sep=delimiter, index=False, header=bool(name)))
    np.testing.assert_allclose(found, dense(MEANT))


@pytest.mark.parametrize("text", ["X0\t\nZ0\t", "X0\t\r\nZ0\t\r\n", "\tXZ\n\tZZ\n", "X0 Z1\t\n"])
def test_a_column_of_coefficients_that_is_all_empty_warns(text, tmp_path):
    with pytest.warns(vqs.InputWarning, match="Line 1 .*coefficient 1"):
        read(tmp_path, text)


def test_hamlibs_files(tmp_path):
    path, hop = tmp_path / "h.hdf5", openfermion.FermionOperator("1^ 0", 2)
    with h5py.File(path, "w") as file:
        file["ham_JW-4"] = str(openfermion.QubitOperator("0.5 [X0 Z1] - 2 [Y2]"))
    np.testing.assert_allclose(dense(vqs.load_operator(path)), dense(MEANT))
    with h5py.File(path, "a") as file:
        file["molecule/ham_molec-4"] = str(hop)
    np.testing.assert_allclose(
        dense(vqs.load_operator(path, key="/molecule/ham_molec-4")), dense(hop)
    )
    for key in (None, "ham_BK-4"):
        with pytest.raises(vqs.VqsError, match="ham_JW-4"):
            vqs.load_operator(path, key=key)
