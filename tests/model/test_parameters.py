"""Parameter values that come in the tables of pandas."""

import cirq
import numpy as np
import pandas as pd
import pytest
import sympy

import vqs_cirq as vqs

A, B = sympy.symbols("a b")
Q = cirq.LineQubit.range(2)
CIRCUIT = cirq.Circuit(cirq.rx(A)(Q[0]), cirq.rx(B)(Q[1]))
Z = {"z": "Z0"}
# In each, a is 1 and b is 0.
TABLES = [
    pd.Series({"b": 0, "a": 1}),
    pd.Series({B: 0, A: 1}),
    pd.Series([1, 0]),
    pd.DataFrame({"b": [0], "a": [1]}),
    pd.DataFrame([[1, 0]]),
]


@pytest.mark.parametrize("values", TABLES)
def test_names_count_and_numbers_are_positions(values):
    assert vqs.measure(CIRCUIT, Z, values=values).expectations["z"] == pytest.approx([np.cos(1)])
    run = vqs.evolve(CIRCUIT, vqs.RealTime("X0"), values, duration=0.1, dt=0.1)
    assert run.parameters[0].tolist() == [1, 0]


def test_each_row_of_a_frame_is_a_state():
    frame = pd.DataFrame({"b": [0, 0], "a": [1, 2]})
    for values in (frame, [row for _, row in frame.iterrows()]):
        found = vqs.measure(CIRCUIT, Z, values=values).expectations["z"]
        assert found == pytest.approx(np.cos([1, 2]))


@pytest.mark.parametrize(
    ("labels", "message"), [(["a", "c"], "missing for b"), (["a", "a"], "twice")]
)
def test_wrong_names_are_refused(labels, message):
    for values in (pd.Series([1, 0], labels), pd.DataFrame([[1, 0]], columns=labels)):
        with pytest.raises(vqs.VqsError, match=message):
            vqs.measure(CIRCUIT, Z, values=values)


def test_the_checkpoint_of_a_scan_tells_series_apart(tmp_path):
    def scan(values):
        cases = {0: {"values": pd.Series(values)}}
        return vqs.scan(vqs.measure, cases, result=CIRCUIT, observables=Z, checkpoint=tmp_path)

    scan({"a": 1, "b": 0})
    with pytest.raises(vqs.VqsError, match="another problem"):
        scan({"b": 1, "a": 0})
