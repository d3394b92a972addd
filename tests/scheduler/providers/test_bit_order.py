"""Counts with bit 0 on the other side are noticed, and noise raises no false alarm."""

import json
import warnings

import cirq
import numpy as np
import pytest
import sympy

import vqs_cirq as vqs
from vqs_cirq.cli.main import main
from vqs_cirq.hardware.device import CouplerData, QubitData
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.providers.bit_order import OrderTest

q = cirq.LineQubit.range(5)


def state_of(width):
    """Return a state with ⟨Z₀⟩ = 0.5, whose last qubit has −1."""
    return cirq.Circuit(cirq.X(q[0]) ** (1 / 3), cirq.X.on_each(q[1:width]), cirq.CZ(*q[:2]))


def answer(folder, side, only=""):
    """Write the counts of the waiting jobs whose names start so, with bit 0 on this side."""
    for job in json.loads((folder / "manifest.json").read_text())["jobs"]:
        if job["circuit"].startswith(only):
            circuit = cirq.read_json(folder / job["circuit"])
            bits = cirq.Simulator(seed=1).run(circuit, repetitions=job["shots"]).measurements["m"]
            rows, counts = np.unique(bits, axis=0, return_counts=True)
            strings = ["".join(map(str, row[:: 1 if side == "left" else -1])) for row in rows]
            table = dict(zip(strings, counts.tolist(), strict=True))
            (folder / job["counts"]).write_text(json.dumps(table))


def carried(folder, side, call):
    for _ in range(5):
        try:
            return call()
        except vqs.JobsPending:
            answer(folder, side)
    pytest.fail("The run does not end.")


def measuring(folder, width, bit_zero=None, mitigation=("readout",)):
    sampler = vqs.offline_sampler(folder, format="cirq", bit_zero=bit_zero)
    backend = vqs.Sampled(sampler, shots=4000, mitigation=mitigation, seed=1)
    observables = {"z": "Z0", "all": " ".join(f"Z{k}" for k in range(width))}
    return lambda: vqs.measure(
        state_of(width), observables, backend=backend, checkpoint=folder / "run"
    )


@pytest.mark.parametrize("width", [2, 3, 5])
def test_the_wrong_order_is_refused_and_its_remedy_works(tmp_path, width):
    with pytest.raises(vqs.VqsError, match='reverse order.*bit_zero="right"'):
        carried(tmp_path, "right", measuring(tmp_path, width))
    with warnings.catch_warnings(action="error", category=vqs.InputWarning):
        result = measuring(tmp_path, width, bit_zero="right")()
    assert result.expectations["z"][0] == pytest.approx(0.5, abs=0.06)


def test_no_counts_are_kept_before_their_order_is_tested(tmp_path):
    for only in ("observables", "calibration"):
        with pytest.raises(vqs.JobsPending):
            measuring(tmp_path, 3)()
        answer(tmp_path, "right", only)
    result = measuring(tmp_path, 3, bit_zero="right")()
    assert result.expectations["z"][0] == pytest.approx(0.5, abs=0.06)


def test_an_order_that_nothing_tests_is_warned_of_and_so_is_a_change(tmp_path):
    with pytest.warns(vqs.InputWarning, match='no circuit so far.*bit_zero="right"'):
        carried(tmp_path, "right", measuring(tmp_path, 3, mitigation=()))
    sampler = vqs.offline_sampler(tmp_path, format="cirq", bit_zero="right")
    circuit = cirq.Circuit(cirq.X(q[0]), cirq.measure(*q[:2], key="m"))
    with pytest.warns(vqs.InputWarning, match="delete the run's checkpoint"):
        carried(tmp_path, "right", lambda: sampler.run(circuit, repetitions=100))


@pytest.mark.parametrize("couplers", [[], [(0, 1), (1, 2)], [(0, 1), (1, 2), (0, 2)]])
def test_calibrate_notices_on_any_graph(tmp_path, couplers):
    pairs = {(q[first], q[second]): CouplerData() for first, second in couplers}
    device = vqs.Device("chip", dict.fromkeys(q[:3], QubitData()), pairs)
    sampler = vqs.offline_sampler(tmp_path, format="cirq")
    with pytest.raises(vqs.VqsError, match="reverse order"):
        carried(
            tmp_path,
            "right",
            lambda: vqs.calibrate(sampler, device, shots=1000, experiments="readout"),
        )


@pytest.mark.parametrize(
    ("misread", "verdicts"),
    [
        ([(0.3, 0.4)] * 3, (True, False)),
        ([(0, 1), (0, 0), (0.02, 0.02)], (True, False)),  # The first qubit always gives 0.
        ([(0.5, 0.5)] * 3, (None, None)),
        ([(0, 1), (0, 0), (1, 0)], (None, None)),
        ([(1, 1)] * 3, (None, None)),  # 0 and 1 are exchanged.
    ],
)
def test_noise_can_leave_the_test_open_but_cannot_fail_it(misread, verdicts):
    prepared = np.array([[0, 0, 0], [1, 1, 1], [0, 1, 1], [1, 0, 0]])
    names = ["a", "b", "c"]
    circuit = cirq.Circuit(
        cirq.X(qubit) ** sympy.Symbol(name) for qubit, name in zip(q, names, strict=False)
    )
    circuit.append(cirq.measure(*q[:3], key="m"))
    job = Job(circuit, names, prepared.astype(float), repetitions=1000, keys={"m": 3})
    chances = np.array(misread)[np.arange(3), prepared][:, None]
    bits = prepared[:, None] ^ (np.random.default_rng(1).random((4, 1000, 3)) < chances)
    for order, verdict in zip((1, -1), verdicts, strict=True):
        reply = [cirq.ResultDict(measurements={"m": row[:, ::order]}) for row in bits]
        assert OrderTest([job]).is_order_right([job.count(reply)]) is verdict


def test_a_problem_file_and_a_flag_state_the_order(tmp_path, capsys):
    problem = tmp_path / "problem.toml"
    problem.write_text(
        'hamiltonian = "X0 + 0.5 Z0 Z1"\n[ansatz]\nbuilder = "hamiltonian_variational"\n'
        "layers = 1\n[evolve]\nduration = 0\ndt = 0.1\n"
        '[observables]\nz = "Z0"\n[backend]\noffline = "."\nformat = "cirq"\ndevice = "none"\n'
        'shots = 4000\nmitigation = ["readout"]\nbit_zero = "right"\n'
    )
    command = ["run", str(problem), "--out", str(tmp_path / "run")]
    assert main(command) == 1
    answer(tmp_path, "left")
    assert main(command) == 2
    assert 'bit_zero="left"' in capsys.readouterr().err
    assert main([*command, "--bit-zero", "left"]) == 0


def test_an_unknown_side_is_refused(tmp_path):
    with pytest.raises(vqs.VqsError, match="bit_zero"):
        vqs.offline_sampler(tmp_path, bit_zero="middle")
