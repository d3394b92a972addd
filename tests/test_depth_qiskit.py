"""The benchmark beside Qiskit's estimator gives it our noise, and reports our losses."""

import cirq
import numpy as np
import pandas as pd
import pytest

from benchmarks.depth import draw_case
from benchmarks.noisy_chips import noisy_chip

pytest.importorskip("qiskit_ibm_runtime.executor_estimator")

from benchmarks.depth_qiskit import compare, compile_case, estimate_case
from benchmarks.qiskit_estimator import Setting, estimate

# Seeds of small cases.
GOOGLE = 12
IBM_WITH_ECR = 1
CIRQ = 14


def means_of_strings(bits):
    """The mean of Z on each wire, and of ZZ on each pair."""
    signs = 1.0 - 2 * bits
    return np.concatenate([signs.mean(axis=0), (signs.T @ signs).ravel() / len(signs)])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [GOOGLE, IBM_WITH_ECR, CIRQ])
def test_a_chip_has_the_noise_of_the_sampler_that_we_run_on(seed):
    case = draw_case(seed)
    plan, chip = compile_case(case)
    qubits = plan.qubits
    moments = [moment for moment in plan.circuits()[0][:-1] if len(moment.operations[0].qubits) > 1]
    layers = [tuple(tuple(map(qubits.index, gate.qubits)) for gate in moment) for moment in moments]
    generator = np.random.default_rng(seed)
    # Small tilts keep a signal on which the noise shows.
    angles = generator.uniform(-np.pi, np.pi, (len(layers) + 1, len(qubits), 3))
    angles[..., 1] = np.pi + 0.05 * angles[..., 1]
    circuit = cirq.Circuit()
    for row, moment in zip(angles, [*moments, cirq.measure(qubits, key="m")], strict=True):
        gates = []
        for first, middle, last in row:
            steps = cirq.rz(first), cirq.X**0.5, cirq.rz(middle), cirq.X**0.5, cirq.rz(last)
            matrix = np.linalg.multi_dot([cirq.unitary(step) for step in reversed(steps)])
            gates.append(cirq.PhasedXZGate.from_matrix(matrix))
        circuit.append([cirq.Moment(map(cirq.Gate.on, gates, qubits)), cirq.Moment(moment)])

    shots = 200_000
    sampler, _ = noisy_chip(case.noise, *case.size, seed)
    expected = means_of_strings(sampler.run(circuit, repetitions=shots).measurements["m"])
    found = means_of_strings(chip.sample(layers, angles[None], shots, generator)[0])
    ideal = cirq.Simulator(seed=1).run(circuit, repetitions=shots).measurements["m"]
    tolerance = 4 * np.sqrt(2 / shots)
    assert found == pytest.approx(expected, abs=tolerance)
    assert abs(means_of_strings(ideal) - expected).max() > 3 * tolerance


@pytest.mark.slow
def test_the_mean_over_all_twirls_is_what_qiskits_random_circuits_give():
    case = draw_case(CIRQ)
    plan, chip = compile_case(case)
    mean, drawn = (
        estimate(plan, case.readings, chip, Setting("pea", (1, 2, 3), rows), shots=400_000, seed=1)
        for rows in (None, 8000)
    )
    for name, reading in drawn.readings.items():
        gaps = reading["evs_noise_factors"] - mean.readings[name]["evs_noise_factors"]
        bars = np.hypot(reading["stds_noise_factors"], 0.005)
        assert np.all(abs(gaps) < 4 * bars), name
    assert drawn.rows == 8000 and drawn.shots == mean.shots == 400_000


@pytest.mark.slow
@pytest.mark.parametrize("amplifier, factors", [("pea", (1, 1.5, 2)), ("gate_folding", (1, 1, 3))])
def test_the_estimator_removes_most_of_the_error(amplifier, factors):
    frame = estimate_case(draw_case(CIRQ), Setting(amplifier, factors, rows=None))
    error = np.linalg.norm(frame.value - frame.true)
    assert error < np.linalg.norm(frame.unmitigated - frame.true) / 5


def test_only_the_case_with_our_larger_error_is_listed_as_lost(capsys):
    facts = {"noise": "Cirq", "model": "XY", "depth": 9, "shape": "chain", "reading": "site"}
    ours = pd.DataFrame({"seed": [1, 2], "true": 0.5, "unmitigated": 0.4} | facts)
    theirs = ours.assign(value=[0.52, 0.54], bar=[0.03, 0.06])
    compare("Two cases", ours.assign(value=[0.53, 0.51], bar=[0.03, 0.01]), theirs)
    _, lost = capsys.readouterr().out.split("Where we lose:")
    assert lost.strip() == "- case 1 (Cirq, XY, 9 layers): error 0.0300 : 0.0200"
