"""Counts are read as libraries write them. Braket and IQM themselves run in benchmarks/."""

import json
import warnings

import cirq
import numpy as np
import pytest
from qiskit import qasm2
from qiskit_aer import AerSimulator

import vqs_cirq as vqs
from vqs_cirq.scheduler.providers.count_files import Expected, read_counts

q = cirq.LineQubit.range(6)
# Three shots in four give the bits 1, 1, 0 on the qubits 5, 2, 3, and the rest 1, 0, 0.
EXPECTED = Expected(shots=100, keys={"m": 3}, qubits=[5, 2, 3], bit_zero=None, usual_side="right")
TRUE = {(1, 1, 0): 75, (1, 0, 0): 25}
SHOTS = 75 * [[1, 1, 0]] + 25 * [[1, 0, 0]]


def read(folder, content, **changes):
    path = folder / "counts.json"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return read_counts(path, EXPECTED._replace(**changes), np.random.default_rng(0))


def table_of(reading):
    _, bits, counts = reading.counts
    return dict(zip(map(tuple, bits.tolist()), counts.tolist(), strict=True))


@pytest.mark.parametrize(
    "content",
    [
        {"011": 75, "001": 25, "111": 0},
        {"0 11": 75.0, "0 01": 25.0},
        {"011": "75", "001": "25"},
        {"0x3": 75, "0x1": 25},
        {"0b11": 75, "0b1": 25},
        {"3": 75, "1": 25},
        {"(1, 1, 0)": 75, "(1, 0, 0)": 25},
        {"[1, 1, 0]": 75, "[1, 0, 0]": 25},
        [[[1, 1, 0], 75], [[1, 0, 0], 25]],
        "Counter({(np.uint8(1), 1, 0): np.int64(75), (1, 0, 0): 25})",
        "{'011': 75, '001': 25}",
        {"counts": {"011": 75, "001": 25}, "shots": 100, "backend": "ours"},
        {"probabilities": {"011": 0.75, "001": 0.25}, "shots": 100},
        75 * ["011"] + 25 * ["001"],
        SHOTS,
        [list(map(bool, shot)) for shot in SHOTS],
        {"(True, True, False)": 75, "(True, False, False)": 25},
        {
            "measurements": [[shot[1], shot[2], 0, shot[0]] for shot in SHOTS],
            "measurementProbabilities": None,
            "measuredQubits": [2, 3, 4, 5],
        },
        {
            "measurementProbabilities": {"101": 0.75, "001": 0.25},
            "measuredQubits": [2, 3, 5],
            "taskMetadata": {"shots": 100},
        },
        {"measurement_counts": {"110": 75, "100": 25}},
        {"measurement_keys": ["c_3_0_1", "c_3_0_2", "c_3_0_0"], "counts": {"101": 75, "001": 25}},
        [{"measurement_keys": ["m"], "counts": {"110": 75, "100": 25}}],
        {"measurements": [{f"c_3_0_{k}": [[shot[k]] for shot in SHOTS] for k in (2, 0, 1)}]},
        {"m": SHOTS},
    ],
    ids=lambda content: str(content)[:40],
)
def test_every_form_gives_the_same_counts(tmp_path, content):
    reading = read(tmp_path, content)
    assert (table_of(reading), reading.doubts) == (TRUE, {})


def test_qiskit_and_cirq_write_their_own_results(tmp_path):
    circuit = cirq.Circuit(cirq.X(q[5]), cirq.H(q[2]), cirq.measure(q[5], q[2], q[3], key="m"))
    in_cirq = cirq.Simulator(seed=1).run(circuit, repetitions=100)
    true = in_cirq.histogram(key="m", fold_func=lambda bits: tuple(bits.tolist()))
    assert table_of(read(tmp_path, cirq.to_json(in_cirq))) == true
    assert table_of(read(tmp_path, str(in_cirq.histogram(key="m")), usual_side="left")) == true

    in_qiskit = AerSimulator(seed_simulator=1).run(qasm2.loads(cirq.qasm(circuit)), shots=100)
    result = in_qiskit.result()
    true = {tuple(map(int, bits[::-1])): count for bits, count in result.get_counts().items()}
    assert table_of(read(tmp_path, json.dumps(result.to_dict(), default=str))) == true
    assert table_of(read(tmp_path, result.get_counts().hex_outcomes())) == true


def test_bit_zero_decides_for_a_bare_table_and_is_warned_of_elsewhere(tmp_path):
    assert table_of(read(tmp_path, {"110": 75, "100": 25}, bit_zero="left")) == TRUE
    assert table_of(read(tmp_path, {"0x6": 75, "0x4": 25}, bit_zero="left")) == TRUE
    assert table_of(read(tmp_path, {"0,1,1": 75, "0,0,1": 25}, bit_zero="right")) == TRUE
    reading = read(tmp_path, {"m": SHOTS}, bit_zero="right")
    assert table_of(reading) == TRUE and "no effect" in reading.doubts["order"]


def test_probabilities_of_unknown_shots_are_doubted(tmp_path):
    reading = read(tmp_path, {"011": 0.7499, "001": 0.25})
    assert table_of(reading) == TRUE and "error bars" in reading.doubts["probabilities"]


@pytest.mark.parametrize("total", [950, 999, 1001, 1024, 4096])
@pytest.mark.parametrize("ones", [0, 300, 950])
def test_a_few_shots_more_or_less_leave_the_mean(tmp_path, total, ones):
    content = {"001": ones, "000": total - ones}
    reading = read(tmp_path, content, shots=1000)
    table = table_of(reading)
    assert sum(table.values()) == 1000
    assert abs(table.get((1, 0, 0), 0) - 1000 * ones / total) <= 2 * abs(total - 1000) ** 0.5
    assert bool(reading.doubts) == (abs(total - 1000) > 10)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"011": 90}, "90 shots, and the job has 100"),
        ({"11": 75, "10": 25}, "the job has 3 bits"),
        ({"0x8": 100}, "the job has 3 bits"),
        ({"011": 1.1, "001": -0.1}, "from 0 upwards"),
        ({"011": 0.5, "001": 0.25}, "sum to 0.75"),
        ({"probabilities": {"011": 1}, "shots": 50}, "50 shots"),
        ([{"011": 100}, {"001": 100}], "2 circuits"),
        ({"measurements": SHOTS, "measuredQubits": [0, 1, 2]}, "measures the qubits"),
        ({"a": [[0]] * 100, "b": [[0, 1]] * 100}, "which bit"),
        ({"m": [[0, 1, 2]] * 100}, "other than 0 and 1"),
        ({"m": [[0, 1]] * 100}, "the job has 3 bits"),
        ({"status": "failed"}, "whole numbers"),
        ({}, "no table"),
    ],
)
def test_unfit_counts_are_refused(tmp_path, content, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, content)


def test_a_doubt_names_its_file(tmp_path):
    sampler = vqs.offline_sampler(tmp_path)
    circuit = cirq.Circuit(cirq.measure(q[0], key="m"))
    with pytest.raises(vqs.JobsPending):
        sampler.run(circuit, repetitions=1000)
    (job,) = json.loads((tmp_path / "manifest.json").read_text())["jobs"]
    (tmp_path / job["counts"]).write_text('{"0": 999}')
    with warnings.catch_warnings(action="error"):
        assert sampler.run(circuit, repetitions=1000).histogram(key="m") == {0: 1000}
    (tmp_path / job["counts"]).write_text('{"0": 1024}')
    with pytest.warns(vqs.InputWarning, match=f"{job['counts']} has 1,024 shots"):
        sampler.run(circuit, repetitions=1000)
